"""The Python side of compiled code: its memory, its view of Python objects, and its requests."""
