"""Markov chain Monte Carlo, and the Mallows–Hamming distribution on arrangements."""

from desim.mcmc._chain import Chain
from desim.mcmc._mallows import MallowsHamming
from desim.mcmc._metropolis import metropolis_hastings

__all__ = ["Chain", "MallowsHamming", "metropolis_hastings"]
