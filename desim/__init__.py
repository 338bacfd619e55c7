"""Discrete-event simulation: a model says what is random; an estimator decides how to sample it."""

import lazy_loader

from desim import _checkout

__version__ = "1.1.0"

_checkout.expose_models()

# The public names stand in __init__.pyi and load on first use, which keeps start-up short.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
