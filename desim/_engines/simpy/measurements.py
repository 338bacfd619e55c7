"""Moved: kept until the kernels import `desim._engines.messages`."""

from desim._engines.messages import nan_level as nan_level
