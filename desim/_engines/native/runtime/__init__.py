"""Python's built-in types, written in the Python that the compiler takes.

Python never runs these modules' functions. The compiler trusts their annotations: an `int` is a
machine integer, and a field is read at a fixed offset. Whatever they leave out is done by a
library call, or makes the replication give up, so they need to be exact but not complete.
"""
