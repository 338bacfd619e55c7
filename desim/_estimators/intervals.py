"""The confidence interval and the warnings that suit any independent observations."""

import math

from desim._estimators.draft import Draft, summary_in
from desim._model.targets import Event
from desim.stats._intervals import binomial_interval, student_interval
from desim.stats._summary import Summary
from desim.stats._weights import weight_problems

#: Sums of many weights carry about this much rounding, even where their variance is 0.
ROUNDING = 1e-13
_FEWEST_DEFINED = 10


def usual_interval(
    summary: Summary, event: bool, plain: bool, confidence: float
) -> tuple[float, float]:
    if not summary.n:
        return -math.inf, math.inf
    if summary.binary and plain:
        return binomial_interval(summary.hits, summary.n, confidence)
    if not summary.hits:
        low, high = -math.inf, math.inf
    elif event and summary.binary:  # Groups that all hit or all missed: the bound still holds.
        low, high = binomial_interval(summary.hits, summary.n, confidence)
    else:
        error = max(summary.std_error, ROUNDING * abs(summary.mean) * summary.weighted)
        low, high = student_interval(summary.mean, error, summary.n - 1, confidence)
    return (max(0.0, min(low, 1.0)), min(max(high, 0.0), 1.0)) if event else (low, high)


def usual_warnings(draft: Draft) -> list[str]:
    summary, n, event = summary_in(draft), draft.n, isinstance(draft.target, Event)
    if summary.undefined and summary.n < 2:
        return [
            f"The output is defined in {'only one' if summary.n else 'none'} of "
            f"{summary.tried:,} replications, so its mean has no confidence interval."
        ]
    if summary.n < min(_FEWEST_DEFINED, summary.undefined):
        return [
            f"The output is defined in only {summary.n} of {summary.tried:,} replications, too few "
            f"to trust its confidence interval. {draft.advice}"
        ]
    if not summary.hits and event:
        return [
            f"None of {n:,} replications hit the target, so 0 is no estimate of it. Check that it "
            f"can happen. {draft.advice}"
        ]
    if summary.total and not (abs(summary.mean) > 1e-305 and math.isfinite(summary.mean)):
        power = summary.log_mean / math.log(10)
        return [f"The estimate is about 1e{power:.0f}, which is beyond what a float can hold."]
    if summary.weighted and summary.hits:
        if not (problems := weight_problems(summary)):
            return []
        return [
            f"Do not trust this estimate or its interval: {'; '.join(problems)}. The true value "
            f"may be much higher. {draft.advice}"
        ]
    if summary.deviations <= (ROUNDING * summary.largest) ** 2 * summary.n and summary.n > 1:
        if event:
            return []
        return [
            f"All {n:,} replications gave the same value, so the confidence interval cannot "
            f"allow for anything rarer than that."
        ]
    return [] if summary.binary else concentration_warnings(draft, event)


def concentration_warnings(draft: Draft, event: bool) -> list[str]:
    summary, n = summary_in(draft), draft.n
    size = summary.effective_size
    if summary.magnitude > abs(summary.total) * (1 + 1e-9):  # Terms of both signs.
        size *= n / summary.n
    elif n > summary.n:  # Count replications, not groups.
        size = 1 / (summary.relative_error**2 + 1 / n)
    # The conditional chance of a rare event can be as heavy-tailed as a weight.
    if size >= min(100 if event else 10, n / 10):
        return []
    return [
        f"About {size:.0f} of {n:,} replications carry the whole estimate, "
        f"too few to trust its interval. {draft.advice}"
    ]


def interruption(interrupted: bool, n: int) -> list[str]:
    sentence = f"Interrupted: this is a partial result, from {n:,} replications."
    return [sentence] if interrupted else []
