"""Confidence intervals for a mean and for a proportion."""

import math

#: The internal interface: what other packages of desim may import.
__all__ = ["binomial_interval", "student_interval"]


def student_interval(
    mean: float, std_error: float, degrees: float, confidence: float
) -> tuple[float, float]:
    from scipy import special

    if degrees < 1 or not math.isfinite(std_error):
        return -math.inf, math.inf
    reach = float(special.stdtrit(degrees, (1 + confidence) / 2)) * std_error
    return mean - reach, mean + reach


def binomial_interval(hits: int, n: int, confidence: float) -> tuple[float, float]:
    """Clopper and Pearson's exact interval, which never has width 0."""
    from scipy import special

    tail = (1 - confidence) / 2
    low = special.betaincinv(hits, n - hits + 1, tail) if hits else 0.0
    high = special.betaincinv(hits + 1, n - hits, 1 - tail) if hits < n else 1.0
    return float(low), float(high)
