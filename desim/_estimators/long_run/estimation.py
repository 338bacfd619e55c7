"""The share of time past a level, and the mean time to it, from the cycles of a long run.

1. Survey some ordinary runs, and cut them into cycles at their returns to the usual states.
2. Tune a tilt that takes one cycle to the event.
3. Each replication then runs untilted until it has forgotten its start, which also measures the
   cycles' length, and ends with one tilted cycle.

The cycles need not be regenerative. Each tilted one has a run of its own, so the replications are
independent all the same.
"""

import math
from functools import partial
from typing import Any

import attrs
import numpy as np

from desim._errors import UsageError
from desim._estimators.estimate import DerivedEstimate
from desim._estimators.intervals import interruption
from desim._estimators.long_run.design import Design, Unsettled, design, surveyed
from desim._estimators.long_run.survey import Survey, cut_into
from desim._estimators.long_run.totals import Totals
from desim._estimators.long_run.tuning import Findings, tuned
from desim._experiment.stopping import Stopping
from desim._experiment.study import Study
from desim._model.inputs import inputs
from desim._model.model import Model
from desim._model.targets import Threshold, in_words
from desim._sampling.cycles import WARY_RETURNS, Cycles, NoReturn, states_in_words
from desim.stats._intervals import student_interval
from desim.stats._weights import diagnose, weight_problems

#: With neither `n` nor `relative_error`: the error to aim at, and the instants and replications
#: that it may take.
_USUAL_ERROR, _USUAL_INSTANTS, _FEWEST, _MOST = 0.02, 2e7, 200, 200_000
_MOST_WITHOUT_HITS = 10_000
#: A replication that does not come home is given so many times as long, once.
_LENIENCY = 20
#: The share of the estimate that shows a rarity to have left a trace.
_LEAST_LATENT = 0.03


@attrs.frozen(kw_only=True, eq=False)
class Question:
    model: Model
    event: Threshold
    #: The mean time to the event, or else the share of time past it.
    first_passage: bool
    warm_up: float
    #: None for the usual rule, which depends on what a replication costs.
    stopping: Stopping | None
    confidence: float

    def answer(self, study: Study) -> DerivedEstimate:
        if type(self.model).log_likelihood_ratio is not Model.log_likelihood_ratio:
            raise UsageError(
                f"{type(self.model).__name__} has a change of measure of its own, which cannot be "
                f"kept to one cycle of a long run. Ask this of the model without it."
            )
        uncut = Cycles(
            event=attrs.evolve(self.event, longer_than=None),
            first_passage=self.first_passage,
            lasting=self.event.longer_than,
            patience=0,
        )
        survey = surveyed(self.model, uncut, study, self.warm_up)
        ignored, leniency, findings = set[str](), 1, None
        while True:
            try:
                chosen = design(survey, self.warm_up, ignored, leniency)
                study.expect(self._stopping(chosen).expected)
                findings = findings or tuned(survey.model, chosen.cycles, study)
                for stray in findings.strays:
                    if _counts(survey, stray) - ignored:
                        findings = None
                        raise stray
                return self._estimate(survey.model, chosen, findings, study)
            except Unsettled as reason:
                return self._from_survey(survey, study, _unsettled(self.model, str(reason)))
            except NoReturn as stray:
                if counts := _counts(survey, stray):
                    ignored |= counts
                elif leniency == 1 and not stray.ended:
                    leniency = _LENIENCY
                else:
                    return self._from_survey(survey, study, self._stray_warning(stray))

    def _stopping(self, chosen: Design) -> Stopping:
        budget = int(np.clip(_USUAL_INSTANTS / (1 + chosen.cost), _FEWEST, _MOST))
        stopping = self.stopping or Stopping.of(budget, _USUAL_ERROR)
        return attrs.evolve(stopping, n_without_hits=min(stopping.n, _MOST_WITHOUT_HITS))

    def _estimate(
        self, model: Model, chosen: Design, findings: Findings, study: Study
    ) -> DerivedEstimate:
        cycles, stopping = chosen.cycles, self._stopping(chosen)
        history: list[tuple[int, float, float]] = []

        def needed(total: Totals) -> int:
            if total.summary.n > 1:
                history.append((total.summary.n, *total.estimate(cycles)))
            # Each that is cut off costs a long run, and the mean is then not to be had.
            return 0 if total.unfinished > 10 else stopping.needed(total.overall(cycles), 1)

        cut_into(study, cycles)
        work = partial(Totals.of, model, findings.tilt)
        total = study.gather(work, stopping.blocks(1), stopping.n, needed)
        summary, n = total.summary, total.summary.n
        warnings = [
            *chosen.warnings,
            *findings.warnings,
            *map(self._stray_warning, findings.strays[:1]),
            *self._sample_warnings(total, cycles, findings),
        ]
        if not total.unfinished and summary.hits:
            shortfall = stopping.shortfall(total.overall(cycles), 1)
            warnings += interruption(study.interrupted, n) or shortfall
        return self._result(
            study,
            *total.estimate(cycles),
            n,
            warnings,
            diagnostics=diagnose(summary) if summary.weighted else None,
            tuning=None if cycles.home is None else findings.described(cycles),
            history=tuple(history),
            summary=summary,
        )

    def _sample_warnings(self, total: Totals, cycles: Cycles, findings: Findings) -> list[str]:
        summary = total.summary
        if total.unfinished:
            return [
                f"Do not trust this estimate or its interval: {total.unfinished} of "
                f"{summary.n:,} runs ended, or were cut off after {cycles.patience:,} steps of "
                f"the clock, before the event. The mean time is longer, and may be infinite. If "
                f"the model stops at a horizon, make that far longer."
            ]
        if not summary.hits and cycles.home is not None:
            return [
                f"None of {summary.n:,} replications came to the event, so this is no estimate. "
                f"Check that it can happen."
            ]
        if not summary.weighted:
            few = 0 < summary.effective_size < min(30, summary.n / 4)
            return few * [
                f"About {summary.effective_size:.0f} of {summary.n:,} replications carry the "
                f"whole estimate, too few to trust its interval. Raise n."
            ]
        scale = 0.0 if self.first_passage else math.log(cycles.mean_length)
        warnings = findings.disagreement(summary.log_mean - scale)
        # With no trace, the cycles after a rarity would be like any others.
        by_chance = _LEAST_LATENT + 2 * WARY_RETURNS * cycles.rarities.rate
        if total.latent.sum() > by_chance * summary.mean * summary.n:
            name = list(inputs(self.model))[int(total.latent.argmax())]
            warnings.append(
                f"Do not trust this estimate or its interval: something rare in {name} still "
                f"leads to the event once the model looks as usual again, so the event may be "
                f"much likelier. Give the state that {name} changes to run.observe."
            )
        if problems := weight_problems(summary):
            warnings.append(
                f"Do not trust this estimate or its interval: {'; '.join(problems)}. The event "
                f"may be much likelier. Raise n, or observe more of the state that leads to it."
            )
        return warnings

    def _stray_warning(self, stray: NoReturn) -> str:
        usual = f" ({states_in_words(stray.outside)})" if stray.outside else ""
        how = "ended" if stray.ended else "went on for very long"
        advice = "Check that it recovers from every failure"
        if not stray.ended:
            advice += ", and if that takes long, pass that time as warm_up"
        if not self.first_passage:
            advice += ". mean_time_to needs no recovery from the event itself"
        return (
            f"Do not trust this estimate or its interval: {type(self.model).__name__} does not "
            f"seem to settle, since after something rare a run {how} without coming back to its "
            f"usual states{usual}. {advice}."
        )

    def _from_survey(self, survey: Survey, study: Study, warning: str) -> DerivedEstimate:
        """What the survey's ordinary runs show, for want of anything better."""
        times, value, error = survey.records["ordinary time"], math.nan, math.nan
        if not self.first_passage and times.all() and survey.records["past"].any():
            shares = survey.records["past"] / times
            value, error = float(shares.mean()), float(shares.std(ddof=1)) / len(shares) ** 0.5
            warning += f" This is only the share up to about time {np.median(times):.3g}."
        return self._result(study, value, error, len(times), [warning])

    def _result(
        self, study: Study, value: float, error: float, n: int, warnings: list[str], **more: Any
    ) -> DerivedEstimate:
        most, known = math.inf if self.first_passage else 1.0, value > 0 and math.isfinite(error)
        low, high = 0.0, 0.0 if error == 0 else most
        if known:  # A ratio of positive means is nearer to normal on a log scale.
            ends = student_interval(0.0, error / value, n - 1, self.confidence)
            low, high = (min(most, value * math.exp(min(end, 700))) for end in ends)
        event = self.event
        if self.first_passage:
            quantity = f"mean time until {in_words(event)}"
        else:
            bound = "least" if event.sign > 0 else "most"
            quantity = f"share of time with {event.name} at {bound} {event.level:.15g}"
        return DerivedEstimate(
            quantity=quantity,
            target=event,
            value=value,
            std_error=error,
            relative_error=error / value if known else math.inf,
            interval=(low, high),
            confidence=self.confidence,
            n=n,
            seconds=study.seconds,
            engine=study.engine,
            partial=study.interrupted,
            warnings=tuple(dict.fromkeys([*study.model_warnings(), *warnings])),
            **more,
        )


def _counts(survey: Survey, stray: NoReturn) -> set[str]:
    """The levels that kept a run from home, and may count something rare, such as losses."""
    names = {each.name for each in stray.outside if each.is_level} - {survey.cycles.event.name}
    if len(names) == len(stray.outside):
        return names
    return {name for name in names if np.ptp(survey.states[name, True][-1000:]) == 0}


def _unsettled(model: Model, reason: str) -> str:
    return (
        f"Do not trust this estimate or its interval: {type(model).__name__} does not seem to "
        f"settle, since {reason}. Check that it is stable, and that its processes go on for ever. "
        f"If they stop at a horizon, make that far longer."
    )
