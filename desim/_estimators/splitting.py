"""Multilevel splitting of any model."""

import inspect
import math
from copy import copy

from desim._errors import UsageError, whole
from desim._estimators.estimator import Estimator
from desim._estimators.splitting_checks import played_twice
from desim._estimators.splitting_moves import Ladder, MoveSplitting, fit_ladder
from desim._estimators.splitting_paths import PathSplitting
from desim._estimators.splitting_rounds import Ending
from desim._estimators.splitting_verdict import verdict
from desim._estimators.verdicts import Verdict
from desim._execution.batch import Batch, Sample
from desim._execution.engines import Engines
from desim._execution.pilot import Pilot
from desim._model.model import Model
from desim._model.plan import Plan
from desim._model.replay import Importance
from desim._model.targets import Target, Threshold, describe
from desim.stats._summary import Summary

#: `n` is shared among 10 runs, or up to 20 if each still gets 100 particles.
_FEWEST_RUNS, _MOST_RUNS, _FEWEST_PARTICLES = 10, 20, 100
_MOST_PARTICLES, _PARTICLES_WITHOUT_N = 5000, 200
_SMALL_PILOT, _LADDER_PILOT = 40, 500
#: Beyond this, the few particles that jump furthest carry a run that cuts paths.
_MOST_OVERSHOOT = 0.25


class Splitting(Estimator):
    """Clones the replications that get nearest to a rare event, and drops the others.

    The `n` replications are shared among independent runs of `particles` each, whose spread gives
    the error bar. Nearness is the target's own level or output, or else `importance(levels, time)`,
    where `levels` maps the name of each observed level to its latest value.
    """

    #: Given if particles are moved, not cut.
    _ladder: Ladder | None = None
    #: Given if the pilot gave up, at this score. The final runs then do not split.
    _stalled_at: float | None = None

    def __init__(
        self, model: Model, *, importance: Importance | None = None, particles: int | None = None
    ) -> None:
        super().__init__(model)
        self.importance = None if importance is None else _checked_importance(importance)
        self.particles = None if particles is None else whole("particles", particles, least=2)
        self.group_size = self.particles or _PARTICLES_WITHOUT_N

    def prepare(self, target: Target, pilot: Pilot) -> "Splitting":
        event, final = _event(target), copy(self)
        _check_settings(pilot._study.engines)
        # Once the engine is known, the caller need not play the first run before workers start.
        pilot._study.engines.used.add("simpy")
        if self.particles is None and pilot.n is not None:
            runs = min(_MOST_RUNS, max(_FEWEST_RUNS, pilot.n // _FEWEST_PARTICLES))
            final.group_size = min(_MOST_PARTICLES, max(2, math.ceil(pilot.n / runs)))
        outcomes = played_twice(self.model, event, _on_simpy(pilot.batch(_SMALL_PILOT)))
        if self.importance is not None and not outcomes.level_names:
            raise UsageError(
                f"importance is a function of observed levels, and {type(self.model).__name__} "
                f"observes none. Call run.observe from the start, or leave importance out."
            )
        only_returned = event.name in outcomes.outputs and event.name not in outcomes.level_names
        if only_returned and self.importance is None:
            final._ladder, ending = final._fit_ladder(event, pilot)
        else:
            ending = final._try_paths(event, pilot)
        final._stalled_at = None if ending.value else ending.stalled_at
        return final

    def _fit_ladder(self, event: Threshold, pilot: Pilot) -> tuple[Ladder, Ending]:
        return fit_ladder(self.model, event, pilot.batch(max(_LADDER_PILOT, self.group_size)))

    def _try_paths(self, event: Threshold, pilot: Pilot) -> Ending:
        may_move = self.importance is None
        for size in dict.fromkeys([_SMALL_PILOT, max(_SMALL_PILOT, self.group_size)]):
            run = PathSplitting(self.model, event, self.importance, pilot.batch(size))
            ending = run.run()
            run.check_importance()
            # Cutting cannot make one jump larger, nor add terms to a sum that has run out of them.
            ran_out = not (ending.value or run.timed) and size >= self.group_size
            if may_move and (ran_out or run.overshoot() > _MOST_OVERSHOOT):
                may_move = False
                ladder, moved = self._fit_ladder(event, pilot)
                if moved.value:
                    self._ladder = ladder
                    return moved
            if ending.value:
                break
        return ending

    def sample(self, target: Target, batch: Batch) -> Sample:
        event, size = _event(target), self.group_size
        endings = [self._run(event, batch[i : i + size]) for i in range(0, len(batch), size)]
        return Sample([end.value for end in endings], [end.log_weight for end in endings])

    def _run(self, event: Threshold, batch: Batch) -> Ending:
        if self._stalled_at is not None:
            return PathSplitting(self.model, event, None, batch).unsplit()
        if self._ladder is None:
            return PathSplitting(self.model, event, self.importance, batch).run()
        widths, rungs = self._ladder
        return MoveSplitting(Plan(self.model, stop=event), widths, batch).climb(rungs)

    def _verdict(self, summary: Summary, target: Target, confidence: float) -> Verdict | None:
        stall = None
        if self._stalled_at is not None:
            event = _event(target)
            name, sign = ("importance", 1) if self.importance else (event.name, event.sign)
            stall = f"{name} crept to {sign * self._stalled_at:.10g}"
        return verdict(summary, self.group_size, confidence, stall)

    def __repr__(self) -> str:
        options = {"importance": self.importance, "particles": self.particles}
        given = "".join(f", {name}={value!r}" for name, value in options.items() if value)
        return f"{type(self).__name__}({self.model!r}{given})"


def _event(target: Target) -> Threshold:
    if not isinstance(target, Threshold):
        raise UsageError(
            f"Splitting estimates the probability of Reaches(name, level) or FallsTo(name, level), "
            f"not a mean such as {describe(target)}. Use Crude for that."
        )
    return target


def _check_settings(engines: Engines) -> None:
    if engines.streams:
        raise UsageError(
            "Splitting cannot take streams=: its clones are not replications with a substream "
            "each. Use seed= for other random numbers."
        )
    if engines.choice == "compiled":
        raise UsageError(
            "Splitting replays `simulate`, so it cannot use the compiled engine. "
            "Use engine='auto' or 'simpy', or try CrossEntropy, which runs on both."
        )


def _on_simpy(batch: Batch) -> Batch:
    return Batch(batch.seed, batch.replications, Engines("simpy"))


def _checked_importance(importance: Importance) -> Importance:
    try:
        inspect.signature(importance).bind({}, 0.0)
    except TypeError:
        raise UsageError(
            f"importance must be a function of the observed levels and the time, such as "
            f"lambda levels, time: levels['length'] - time, not {importance!r}."
        ) from None
    except ValueError:  # Some compiled functions do not tell their signature.
        pass
    return importance
