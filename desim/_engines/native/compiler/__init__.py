"""Turns Python bytecode into machine code, one function at a time."""
