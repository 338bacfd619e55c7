"""When an experiment has enough replications.

A rule that stops as soon as the standard error looks small stops most often when it looks too
small, and its intervals then cover too seldom. This one asks that an upper confidence limit for the
standard error meet the target. tests/studies/experiment_coverage.py measures the coverage.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Self

import attrs
import numpy as np
from scipy import special

from desim._errors import UsageError, integer, real
from desim._estimators.advice import RAISE_N
from desim._experiment.batch import no_such_output
from desim._scenarios.means import observations
from desim._scenarios.replications import Replications
from desim._types import Floats
from desim.stats._summary import Summary

_DEFAULT_N, _DEFAULT_BUDGET = 30, 10_000
_FEWEST = 10
#: The confidence of the upper limit for the standard error.
_CAUTION = 0.9
#: With fewer values apart from the commonest one, their spread says little about the true one.
_FEWEST_APART = 5
#: The replications after which a named output that none has returned counts as misspelt.
SEARCH = 5


def replications_needed(values: Floats, n: int, relative_error: float) -> float:
    """A guess, from the defined `values` of `n` replications. At most `n` if those will do."""
    if not np.isfinite(values).all():  # No number of replications would mend that.
        return 0
    # After so many, whatever has not shown yet is too rare to move a share by the relative error.
    patience = max(_FEWEST, 4 / relative_error)
    if not _varies(values):
        return patience
    summary, degrees = Summary.of(values), len(values) - 1
    inflation = degrees / special.chdtri(degrees, _CAUTION)
    ratio = min(summary.relative_error / relative_error, 1e9)
    needed = max(n * inflation * ratio**2, n * _FEWEST / len(values))
    if needed <= n < patience:
        commonest = np.unique(values, return_counts=True)[1].max()
        if len(values) - commonest < _FEWEST_APART:
            return n + 1
    return float(needed)


def _varies(values: Floats) -> bool:
    return len(values) > 1 and bool(values.min() < values.max())


@attrs.frozen
class StoppingRule:
    #: The replications or, with a `relative_error`, the most that may be spent.
    n: int
    #: For every output, or for some by name.
    relative_error: float | dict[str, float] | None

    @classmethod
    def of(cls, n: int | None, relative_error: float | Mapping[str, float] | None) -> Self:
        usual = _DEFAULT_N if relative_error is None else _DEFAULT_BUDGET
        n = usual if n is None else integer("n", n, least=2)
        if relative_error is None:
            return cls(n, None)
        if isinstance(relative_error, str | list | tuple | set) or relative_error == {}:
            raise UsageError(
                f"relative_error must be a number, or map outputs to numbers, as in "
                f"{{'mean_wait': 0.05}}, not {relative_error!r}."
            )
        if not isinstance(relative_error, Mapping):
            return cls(n, real("relative_error", relative_error, above=0, below=1))
        named = {
            str(name): real(f"The relative_error of {name}", error, above=0, below=1)
            for name, error in relative_error.items()
        }
        return cls(n, named)

    def needed(self, total: Replications) -> int:
        """A guess at the replications needed in all; 0 if the run should end now."""
        if self.relative_error is None:
            return self.n
        if total.n >= min(SEARCH, self.n) and isinstance(self.relative_error, dict):
            for name in self.relative_error:
                if name not in total.outputs:
                    raise no_such_output(name, total.outputs, "The experiment", total.n)
        if total.n < _FEWEST:
            return _FEWEST
        return math.ceil(max((needed for *_, needed in self._needs(total)), default=0))

    def _needs(self, total: Replications) -> Iterator[tuple[str, int, float]]:
        """Each output and scenario that needs more replications, and how many in all."""
        if self.relative_error is None:
            return
        asked = self.relative_error
        targets = asked if isinstance(asked, dict) else dict.fromkeys(total.outputs, asked)
        cells = {
            (output, place): observations(runs, output)
            for output in targets
            for place, runs in enumerate(total.scenarios)
        }
        if targets is not asked:  # A constant output that nobody named holds up no other.
            cells = {cell: values for cell, values in cells.items() if _varies(values)} or cells
        for (output, place), values in cells.items():
            needed = replications_needed(values, total.n, targets[output])
            if needed > total.n:
                yield output, place, needed

    def remedy(self, n: int, output: str) -> str:
        """How to get more than `n` replications of this output, as advice words it."""
        if self.relative_error is None or n >= self.n:
            return RAISE_N
        if isinstance(self.relative_error, dict) and output not in self.relative_error:
            return "name this output in relative_error"
        return "lower relative_error"

    def unmet(self, total: Replications) -> set[tuple[str, int]]:
        """The outputs that have not met their targets, each with the place of its scenario."""
        return {(output, place) for output, place, _ in self._needs(total)}
