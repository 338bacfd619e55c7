"""When a run ends: after `n` replications, or once its relative error is small enough."""

from collections.abc import Iterator

import attrs

from desim._errors import UsageError, integer, real
from desim._experiment.blocks import blocks, check_count
from desim.stats._summary import Summary

DEFAULT_N = 10_000
_DEFAULT_BUDGET = 10_000_000
_DEFAULT_BUDGET_WITHOUT_HITS = 100_000
#: Below these, a small standard error may be luck.
_FEWEST_REPLICATIONS, _FEWEST_IF_CONSTANT, _FEWEST_HITS, _FEWEST_IF_WEIGHTED = 100, 1000, 30, 1000
#: A group of this size is itself a mean of many replications, so fewer groups will do.
_LARGE_GROUP, _FEWEST_LARGE_HITS, _MOST_LARGE_WITHOUT_HITS = 100, 20, 50


@attrs.frozen
class Stopping:
    #: The number of replications or, with a `relative_error`, the most that may be spent.
    n: int
    relative_error: float | None
    n_without_hits: int

    @classmethod
    def of(cls, n: int | None, relative_error: float | None) -> "Stopping":
        if relative_error is not None:
            relative_error = real("relative_error", relative_error, above=0, below=1)
        if n is not None:
            n = integer("n", n, least=2)
            if relative_error is None:  # A budget may be as large as it likes.
                check_count(n)
            return cls(n, relative_error, n)
        if relative_error is None:
            return cls(DEFAULT_N, None, DEFAULT_N)
        return cls(_DEFAULT_BUDGET, relative_error, _DEFAULT_BUDGET_WITHOUT_HITS)

    @property
    def expected(self) -> int:
        """How many replications will be run in any case, as far as can be told."""
        return self.n if self.relative_error is None else min(self.n, _FEWEST_REPLICATIONS)

    def blocks(self, group: int) -> Iterator[range]:
        if self.n <= group:
            raise UsageError(
                f"This estimator takes replications in groups of {group:,}, and a confidence "
                f"interval needs at least two groups: raise n above {group:,}."
            )
        return blocks(-(-self.n // group), group, may_stop=self.relative_error is not None)

    def converged(self, summary: Summary, group: int) -> bool:
        fewest_hits = _FEWEST_LARGE_HITS if group >= _LARGE_GROUP else _FEWEST_HITS
        if self.relative_error is None or summary.hits < fewest_hits:
            return False
        fewest: float = _FEWEST_REPLICATIONS
        if summary.weighted:
            fewest = _FEWEST_IF_WEIGHTED
        elif summary.binary:  # A rare miss is as easy to overlook as a rare hit.
            fewest = max(fewest, 4 / self.relative_error)
        elif summary.relative_error < 1e-12:
            fewest = _FEWEST_IF_CONSTANT
        return summary.n * group >= fewest and summary.relative_error <= self.relative_error

    def needed(self, summary: Summary, group: int) -> int:
        """A guess at the replications needed in all; 0 if the run should end now."""
        done = summary.tried * group
        if self.relative_error is None:
            return self.n
        if not summary.hits:
            most = self.n_without_hits
            if most < self.n and group >= _LARGE_GROUP:
                most = min(most, _MOST_LARGE_WITHOUT_HITS * group)
            return most if done < most else 0
        if self.converged(summary, group):
            return 0
        ratio = min(summary.relative_error / self.relative_error, 1e9)
        return max(done + 1, int(done * ratio**2))

    def shortfall(self, summary: Summary, group: int) -> list[str]:
        if self.relative_error is None or self.converged(summary, group):
            return []
        return [
            f"The budget of {summary.tried * group:,} replications ran out before the relative "
            f"error was known to be {100 * self.relative_error:g}% or less. Pass a larger n to "
            f"go on."
        ]
