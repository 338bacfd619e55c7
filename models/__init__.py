"""Ready-made models. They use only desim's public names, so each also serves as an example."""

from ._queue import SingleServerQueue

__all__ = ["SingleServerQueue"]
