"""The first replications of a run, which are run again to catch what no fingerprint shows."""

import math
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

from desim.stats._summary import Summary

#: A probe holds the first blocks that fit in this share of a run and in so many replications.
_SHARE, _MOST = 0.01, 256
#: How many standard errors the replications of two sittings may lie apart.
_MOST_SURPRISE = 4.0


def summaries(stored_total: dict[str, Any]) -> list[Summary]:
    """An estimate's one summary, or a comparison's several."""
    return [Summary.from_json(each) for each in stored_total.get("each", [stored_total])]


def extended(probe: dict[str, Any] | None, block: range, total: Any, n: int) -> Any:
    """The probe of a run of `n` replications, given that `total` now includes `block`."""
    if probe is None:
        return {"cuts": [block.start, block.stop], "total": total.to_json()}
    if probe["cuts"][-1] == block.start and block.stop <= min(_SHARE * n, _MOST):
        return {"cuts": [*probe["cuts"], block.stop], "total": total.to_json()}
    return probe


def run_again(probe: dict[str, Any], run: Callable[[range], Any]) -> dict[str, Any]:
    parts = (run(range(start, stop)) for start, stop in pairwise(probe["cuts"]))
    return {"cuts": probe["cuts"], "total": reduce(lambda a, b: a.merged(b), parts).to_json()}


def agree(old: dict[str, Any], new: dict[str, Any]) -> bool:
    if "mean" in old:
        return math.isclose(old["mean"], summaries(new["total"])[0].mean, rel_tol=1e-7)
    return _close(old["total"], new["total"])


def _close(old: Any, new: Any) -> bool:
    """Equal but for rounding, which an upgrade of NumPy or another processor may change."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(_close(old[key], new[key]) for key in old.keys() & new.keys())
    if isinstance(old, list) and isinstance(new, list | tuple):
        return len(old) == len(new) and all(map(_close, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-7, abs_tol=1e-12) or repr(old) == repr(new)
    return bool(old == new)


def later_mean(earlier: Summary, whole: Summary) -> float | None:
    """The mean of what `whole` adds to `earlier`, if chance cannot explain their gap."""
    added = whole.n - earlier.n
    if min(earlier.n, added) < 2 or not whole.std_error:
        return None
    mean = (whole.n * whole.mean - earlier.n * earlier.mean) / added
    # As in the two-sample test of proportions, the variance is that of both parts together.
    error = whole.std_error * math.sqrt(whole.n / earlier.n + whole.n / added)
    error = max(error, earlier.std_error)
    return mean if abs(mean - earlier.mean) > _MOST_SURPRISE * error else None
