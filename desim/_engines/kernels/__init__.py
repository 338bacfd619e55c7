"""The compiled engine: translates a kernel for Numba, and draws and weighs for it."""
