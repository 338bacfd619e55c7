"""Models, and the runs through which they draw on SimPy."""
