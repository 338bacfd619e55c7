"""Small generators to study, and ways to clean biased bits. Simulate with `desim.MRG32k3a`."""

from desim.teaching._bits import von_neumann, xor_pairs
from desim.teaching._generators import LCG, MRG

__all__ = ["LCG", "MRG", "von_neumann", "xor_pairs"]
