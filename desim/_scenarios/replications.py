"""Runs every scenario on a batch, and keeps all that each replication gave."""

import json
import math
from collections.abc import Hashable, Mapping
from itertools import chain
from typing import Any, Self

import attrs
import numpy as np

from desim._comparison.reporting import noting
from desim._engines.listeners import Listener
from desim._engines.outcomes import Outcomes
from desim._engines.outputs import joined_columns
from desim._experiment.batch import Batch, engines_of, outcomes_of, sharing_variates
from desim._model.model import Model
from desim._tracing.values import from_json, plain, tagged, text
from desim._types import Floats

#: One call of `run.log`: the replication, the time, the event and the fields.
Entry = tuple[int, float, str, dict[str, Any]]


def _stored(column: Floats) -> list[float | str]:
    return [value if math.isfinite(value) else repr(value) for value in column.tolist()]


def _restored(stored: list[float | str]) -> Floats:
    return np.array([float(value) for value in stored])


@attrs.frozen(eq=False)
class ScenarioRuns:
    """Consecutive replications of one scenario."""

    #: By name; NaN where one is undefined.
    outputs: dict[str, Floats]
    #: All 0, unless the model has a likelihood ratio of its own.
    log_weights: Floats
    log: tuple[Entry, ...] = ()

    @classmethod
    def of(cls, outcomes: Outcomes, log: tuple[Entry, ...] = ()) -> Self:
        outputs = {str(name): column for name, column in outcomes.outputs.items()}
        return cls(outputs, outcomes.log_weights, log)

    @classmethod
    def joined(cls, *parts: "ScenarioRuns") -> Self:
        weights = [part.log_weights for part in parts]
        outputs = joined_columns([part.outputs for part in parts], list(map(len, weights)))
        log = tuple(chain.from_iterable(part.log for part in parts))
        return cls(outputs, np.concatenate(weights), log)

    def column(self, output: str) -> Floats:
        found = self.outputs.get(output)
        return np.full(len(self.log_weights), np.nan) if found is None else found

    def to_json(self) -> dict[str, Any]:
        return {
            "outputs": [[name, _stored(column)] for name, column in self.outputs.items()],
            "log_weights": _stored(self.log_weights),
            "log": tagged([list(entry) for entry in self.log]),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        outputs = {name: _restored(column) for name, column in stored["outputs"]}
        log = tuple(map(tuple, from_json(json.dumps(stored["log"]))))
        return cls(outputs, _restored(stored["log_weights"]), log)


@attrs.frozen(eq=False)
class Replications:
    """The same replications of each scenario, in the scenarios' order."""

    scenarios: tuple[ScenarioRuns, ...]

    @property
    def n(self) -> int:
        return len(self.scenarios[0].log_weights)

    @property
    def outputs(self) -> list[str]:
        """Those that any scenario has returned."""
        return list({name: None for runs in self.scenarios for name in runs.outputs})

    def merged(self, other: "Replications") -> "Replications":
        return Replications(tuple(map(ScenarioRuns.joined, self.scenarios, other.scenarios)))

    def to_json(self) -> dict[str, Any]:
        # A checkpoint looks under "each" for the summaries of tilted runs, and these have none.
        return {"each": [], "scenarios": [runs.to_json() for runs in self.scenarios]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return cls(tuple(map(ScenarioRuns.from_json, stored["scenarios"])))


def run_scenarios(
    models: Mapping[Hashable, Model], common: bool, log: bool, batch: Batch
) -> Replications:
    shared, scenarios = sharing_variates(batch), []
    for place, (label, model) in enumerate(models.items()):
        own = shared if common or not place else batch.independent(f"model {place}")
        with noting(f"In the scenario {label!r}."):
            runs = _logged(model, own) if log else ScenarioRuns.of(outcomes_of(own, model))
        scenarios.append(runs)
    return Replications(tuple(scenarios))


class _LogCollector(Listener):
    def __init__(self) -> None:
        self.entries: list[tuple[float, str, dict[str, Any]]] = []

    def started(self) -> None:
        self.entries = []

    def logged(self, event: str, fields: dict[str, Any], now: float) -> None:
        self.entries.append((float(now), text(event), plain(fields)))


def _logged(model: Model, batch: Batch) -> ScenarioRuns:
    engines, collector = engines_of(batch), _LogCollector()
    if batch.replications[0] == 0:  # A run that is listened to skips the checks on the model.
        checking = attrs.evolve(engines, choice="simpy", used=set(), remembered={})
        outcomes_of(Batch(batch.seed, batch.replications[:1], checking), model)
    listening, parts = attrs.evolve(engines, listener=collector, remembered={}), []
    for replication in batch.replications.tolist():
        outcomes = outcomes_of(Batch(batch.seed, np.array([replication]), listening), model)
        entries = tuple((replication, *entry) for entry in collector.entries)
        parts.append(ScenarioRuns.of(outcomes, entries))
    return ScenarioRuns.joined(*parts)
