"""Markov chain Monte Carlo, and the Mallows–Hamming law on arrangements."""

from desim.mcmc._mallows import MallowsHamming
from desim.mcmc._metropolis import metropolis_hastings

__all__ = ["MallowsHamming", "metropolis_hastings"]
