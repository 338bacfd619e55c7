"""Ready-made models. They use only desim's public names, so each also serves as an example."""

from ._bank import Bank
from ._cantilever import Cantilever
from ._coupons import CouponCollector
from ._inventory import Inventory
from ._markov import MarkovChain
from ._network import ActivityNetwork
from ._queue import SingleServerQueue
from ._sum import Sum
from ._walk import RandomWalk

__all__ = [
    "ActivityNetwork",
    "Bank",
    "Cantilever",
    "CouponCollector",
    "Inventory",
    "MarkovChain",
    "RandomWalk",
    "SingleServerQueue",
    "Sum",
]
