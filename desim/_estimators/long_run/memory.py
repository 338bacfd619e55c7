"""How long a model takes to forget its start, and the signs that it never does."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from desim._distributions.base import Distribution
from desim._distributions.exponential import Exponential
from desim._distributions.interface import is_inverted, is_timed
from desim._distributions.poisson_process import PoissonProcess
from desim._distributions.recorded import Recorded
from desim._estimators.long_run.home import Home, wanders
from desim._estimators.long_run.survey import Survey
from desim._sampling.cycles import states_in_words
from desim._types import Floats, Ints

_FEWEST_CYCLES = 300
#: In a typical run, no cycle may take a larger share.
_LONGEST_SHARE = 0.15
#: Blocks of cycles depend on each other if a statistic is so many standard errors from 0.
_SIGNIFICANT, _FEWEST_BLOCKS = 4.2, 60
#: A feature that differs from its commonest value in a smaller share of cycles is too erratic.
_LEAST_VARIED = 0.02
#: An activity has stopped if its earlier pace would have given so many more.
_MISSED = 15
#: The warm-up, in the longest blocks that depend on each other and in periods of a rate table.
_BLOCKS_TO_FORGET, _PERIODS_TO_FORGET = 3, 2


class Memory(NamedTuple):
    #: The cycles that the model takes to forget its start, and what makes it take so long.
    cycles: float
    cause: str


@attrs.frozen(eq=False, slots=False)
class Rhythm:
    """The cycles of a survey."""

    survey: Survey
    home: Home

    @cached_property
    def _bounds(self) -> tuple[Ints, Ints]:
        """The rows at which each cycle begins and ends."""
        returns = self.home.returns
        whole = np.diff(self.survey.runs[returns]) == 0
        return returns[:-1][whole], returns[1:][whole]

    @cached_property
    def lengths(self) -> Floats:
        starts, ends = self._bounds
        return self.survey.times[ends] - self.survey.times[starts]

    @cached_property
    def instants(self) -> Ints:
        starts, ends = self._bounds
        return ends - starts

    @property
    def lead_in(self) -> int:
        """The most instants before a run's first return."""
        survey, returns = self.survey, self.home.returns
        firsts = returns[np.diff(survey.runs[returns], prepend=-1) > 0]
        return int((survey.positions[firsts] * survey.sizes[survey.runs[firsts]]).max())

    @property
    def share_with_event(self) -> float:
        return float(np.mean(self._sums(self.survey.past) > 0))

    def unsettled(self) -> str | None:
        """Why the model seems not to settle, as far as this survey shows."""
        survey, name = self.survey, self.survey.cycles.event.name
        if wanders(survey, survey.states[name, True]):
            return f"{name} drifts, or moves too slowly to show a usual value"
        marks = np.union1d(self.home.returns, np.cumsum(survey.sizes) - 1)
        runs, longest = survey.runs[marks], np.zeros(len(survey.sizes))
        np.maximum.at(longest, runs[1:], np.diff(marks) * (np.diff(runs) == 0))
        too_long = np.median(longest) > _LONGEST_SHARE * survey.sizes.max()
        if len(self.lengths) < _FEWEST_CYCLES or too_long:
            usual = states_in_words(self.home.ranges)
            return f"it seldom comes back to its commonest states ({usual})"
        size, cause = self._dependence
        if size and len(self.lengths) < 4 * size * _FEWEST_BLOCKS:
            return f"{cause} drifts, or differs from run to run"
        return None

    def memory(self) -> Memory:
        size, cause = self._dependence
        found = [Memory(_BLOCKS_TO_FORGET * size, f"{cause} changes slowly")]
        found += (Memory(time / self.lengths.mean(), why) for time, why in self._times_to_forget())
        return max(found)

    def _sums(self, by_row: Any) -> Floats:
        starts, ends = self._bounds
        sums = np.append(0, np.cumsum(by_row))
        return np.asarray(sums[ends] - sums[starts])

    def _features(self) -> Iterator[tuple[str, Any]]:
        """Numbers that would be independent from cycle to cycle, if each began afresh."""
        survey, (starts, ends) = self.survey, self._bounds
        # Rounding in the clock must not pass for a pattern.
        yield "the pace of events", np.round(self.lengths / self.lengths.mean(), 6)
        for (name, is_level), values in survey.states.items():
            if not wanders(survey, values):
                subject = name if is_level else f"the number of running delays of {name}"
                values = np.nan_to_num(values, posinf=0, neginf=0)
                yield subject, values[starts]
                means = self._sums(values) / self.instants
                yield subject, np.round(means / (np.abs(means).max() or 1), 6)
        for activity, places in survey.activities():
            counts = np.searchsorted(places, survey.places[ends])
            yield (
                f"how often it {activity}",
                counts - np.searchsorted(places, survey.places[starts]),
            )

    @cached_property
    def _dependence(self) -> tuple[int, str]:
        """The longest blocks of cycles that depend on their neighbours or on the start, and how."""
        from scipy.stats import rankdata

        runs, found = self.survey.runs[self._bounds[0]], (0, "")
        for cause, values in self._features():
            if np.unique(values, return_counts=True)[1].max() > (1 - _LEAST_VARIED) * len(values):
                continue
            series, size = np.split(rankdata(values), np.flatnonzero(np.diff(runs)) + 1), 1
            while sum(map(len, series)) >= _FEWEST_BLOCKS:
                if size > found[0] and _dependent(series):
                    found = size, cause
                series = [each[: len(each) // 2 * 2].reshape(-1, 2).sum(axis=1) for each in series]
                size *= 2
        return found

    def _times_to_forget(self) -> Iterator[tuple[float, str]]:
        """What the inputs' distributions say, which may be of times that no survey has reached."""
        survey, aged = self.survey, {}
        for name, distribution in survey.paths.inputs.items():
            if isinstance(distribution, PoissonProcess) and survey.paths.used(name):
                times, rates = distribution.times, distribution.rates
                if not distribution.repeat:
                    last = max(time for time in times if time < math.inf)
                    yield 2 * last, f"the rate of {name} changes until time {last:g}"
                elif times[0] > 0 or len(set(rates)) > 1:
                    yield _PERIODS_TO_FORGET * times[-1], f"{name} has a period of {times[-1]:g}"
            elif (name, False) in survey.states and _ages(distribution):
                aged[name] = survey.states[name, False][self.home.returns].mean()
        for name, running in aged.items():
            if running > 0.01:
                time = _time_to_mix(survey.paths.inputs[name], sum(aged.values()) > 1)
                yield time, f"the delays of {name} take long to reach their usual ages"


def _dependent(series: list[Floats]) -> bool:
    """Whether neighbours are correlated, or the runs' first or second values stand out."""
    every = np.concatenate(series)
    if not every.std():
        return False
    scaled = [(each - every.mean()) / every.std() for each in series if len(each) > 1]
    products = np.concatenate([np.zeros(0), *(each[1:] * each[:-1] for each in scaled)])
    firsts = np.array([each[:2] for each in scaled]).reshape(-1, 2)
    return bool(
        abs(products.sum()) > _SIGNIFICANT * math.sqrt(len(products))
        or np.abs(firsts.sum(axis=0)).max() > _SIGNIFICANT * math.sqrt(len(firsts))
    )


def _ages(distribution: Distribution) -> bool:
    plain = is_inverted(distribution) and not is_timed(distribution)
    return plain and type(distribution) is not Exponential


def _time_to_mix(distribution: Distribution, with_others: bool) -> float:
    """The time after which a renewal process has all but forgotten when it began."""
    quantiles = np.asarray(distribution.ppf(np.linspace(0.005, 0.995, 100)), np.float64)
    quantiles = quantiles[np.isfinite(quantiles)]
    if not len(quantiles) or not (with_others and quantiles.var() > 1e-12 * quantiles.mean() ** 2):
        return float(quantiles.max(initial=0))
    # Regular delays that began together stay in step: that fades as exp(-2π² cv² t / mean).
    return float(max(quantiles[-1], 0.25 * quantiles.mean() ** 3 / quantiles.var()))


def ending(survey: Survey) -> str | None:
    """How the model, or a part of it, comes to an end. No longer survey would change that."""
    records, paths = survey.records, survey.paths
    for name, distribution in paths.inputs.items():
        if isinstance(distribution, Recorded):
            return f"{name} replays a record, which has an end"
    if (dry := records["ran dry"] > 0).any():
        return f"its runs end, at about time {np.median(records['ordinary time'][dry]):.3g}"
    horizon, positions = np.median(records["horizon"]), survey.positions
    for activity, places in survey.activities() if len(positions) else ():
        places = places[paths.times[places] > 0]
        if len(places) > _MISSED and (latest := paths.times[places].max()) > horizon / 2:
            last = positions[
                np.searchsorted(survey.places, places).clip(max=len(positions) - 1)
            ].max()
            if last < 0.5 and len(places) * (1 - last) > _MISSED * last:
                return f"it no longer {activity} after time {latest:.3g}, as if at its horizon"
    return None


def drawn_ahead(rhythm: Rhythm) -> list[str]:
    """The inputs whose draws seem to be long waits. A tilt cannot reach one that has begun."""
    survey, paths, found = rhythm.survey, rhythm.survey.paths, []
    ends = paths.times[paths.starts + paths.lengths - 1]
    for name, distribution in paths.inputs.items():
        places, waits = paths.draws(name)
        if distribution.discrete or is_timed(distribution) or not len(places):
            continue
        due = paths.times[places] + waits
        over = due < ends[paths.rows[places]]
        are_waits = np.isin(due[over], survey.times).mean() > 0.5 if over.any() else len(over) > 0
        if are_waits and np.median(waits) > 20 * _brief(survey):
            found.append(name)
    return found


def _brief(survey: Survey) -> float:
    """The time that the briefest of the model's usual states last."""
    return float(np.quantile(survey.durations[survey.durations > 0], 0.4))
