"""The estimated probability of every score that some replication got to."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from desim._estimators.curves.passages import Passages, Steps
from desim._types import Floats
from desim.stats._summary import Summary


class Tail:
    """A step function. Entry k of each array holds above `scores[k - 1]`, up to `scores[k]`."""

    def __init__(self, passages: Passages) -> None:
        # In this order, no sum depends on how the replications were cut into parts.
        steps = passages.steps
        order = np.argsort(steps.log_weights)
        self.n, self._steps = passages.n, Steps(*(each[order] for each in steps))
        self.weighted = bool(self._steps.log_weights.any())
        self.scores: Floats = np.unique(self._steps.high)
        self.integers = not np.any(self.scores[np.isfinite(self.scores)] % 1)
        weights = np.exp(self._steps.log_weights)
        ends = [np.searchsorted(self.scores, end, side="right") for end in self._steps[:2]]

        def sums(terms: Floats) -> Floats:
            # From the top down, so that the small weights there are not lost among large ones.
            left, entered = (np.bincount(end, terms, len(self.scores) + 1) for end in ends)
            return np.maximum(np.cumsum((entered - left)[:0:-1])[::-1], 0.0)

        self.probabilities = sums(weights) / self.n
        self._squares = sums(weights**2) / self.n

    @cached_property
    def std_errors(self) -> Floats:
        return np.sqrt(np.maximum(self._squares - self.probabilities**2, 0) / max(1, self.n - 1))

    @cached_property
    def effective_sizes(self) -> Floats:
        return self.n * self.probabilities**2 / np.maximum(self._squares, 1e-320)

    def summary(self, score: float) -> Summary:
        low, high, log_weights = self._steps
        hits = log_weights[(low < score) & (score <= high)]
        values, logs = np.zeros((2, self.n))
        values[: len(hits)], logs[: len(hits)] = 1.0, hits
        # A mixture that has not yet tilted anything leaves weights of 1, among others that are not.
        logs[len(hits) :] = float(self.weighted and 0 < len(hits) < self.n)
        return Summary.of(values, logs)

    def band(self, confidence: float) -> tuple[Floats, Floats]:
        """Each probability's confidence interval: Wilson's without weights, or else Student's."""
        z, n, p = (
            special.stdtrit(max(1, self.n - 1), (1 + confidence) / 2),
            self.n,
            self.probabilities,
        )
        if self.weighted:
            return p - z * self.std_errors, p + z * self.std_errors
        centre = (p + z**2 / (2 * n)) / (1 + z**2 / n)
        reach = z * np.sqrt(p * (1 - p) / n + z**2 / (4 * n**2)) / (1 + z**2 / n)
        return centre - reach, centre + reach

    def after(self, place: int) -> float:
        """The least score that is known to lie beyond `scores[place]`."""
        if place < 0:
            return float(self.scores[0])
        if self.integers:
            return float(self.scores[place] + 1)
        if place + 1 < len(self.scores):
            return float(self.scores[place + 1])
        return math.nextafter(self.scores[place], math.inf)
