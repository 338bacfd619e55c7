"""A Markov chain on finitely many states."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from numbers import Real
from types import SimpleNamespace
from typing import Any, cast

import attrs
import numpy as np

import desim
from desim import Discrete, Distribution, UsageError

from . import _checks as checks

_GOAL, _AVOID = 1, 2


def _rows(matrix: Any) -> tuple[Distribution, ...]:
    """Each row as the distribution of the next state, unless it is one already."""
    rows = checks.sequence("transitions", "rows", matrix)
    return tuple(
        row if hasattr(row, "cdf") else _row(state, row, len(rows))
        for state, row in enumerate(rows)
    )


def _row(state: int, given: Any, size: int) -> Discrete:
    name = f"Row {state} of the transition matrix"
    row = checks.sequence(name, "probabilities", given)
    if len(row) != size:
        raise UsageError(f"{name} has {len(row)} entries, but a square matrix needs {size}.")
    total = math.fsum(checks.number(f"Each entry in row {state}", p, least=0) for p in row)
    if abs(total - 1) > 1e-9:
        raise UsageError(f"{name} must sum to 1, not {total:.12g}.")
    values, probabilities = zip(*((j, p) for j, p in enumerate(row) if p), strict=True)
    return Discrete(values=values, probabilities=probabilities)


def _states(given: Any) -> tuple[int, ...]:
    listed = [given] if isinstance(given, Real) else given
    return checks.sequence("Each of goal and avoid", "states", listed)


def _reachable(seeds: Iterable[int], neighbours: Mapping[int, Iterable[int]]) -> set[int]:
    found = set(seeds)
    pending = list(found)
    while pending:
        new = set(neighbours.get(pending.pop(), ())) - found
        found |= new
        pending += new
    return found


#: Three machines and one repairer. The state is the number that are down.
_REPAIRS = (
    (0.7, 0.3, 0.0, 0.0),
    (0.5, 0.3, 0.2, 0.0),
    (0.0, 0.5, 0.4, 0.1),
    (0.0, 0.0, 0.5, 0.5),
)


@attrs.frozen
class MarkovChain(desim.Model):
    """A Markov chain that moves until it is in `goal` or `avoid`, or has made `horizon` steps.

    Observes `state`. Returns `reached`, which is 1 if it ended in `goal`, `steps`, and `final`, its
    last state.

    Parameters
    ----------
    transitions : square matrix
        The transition probabilities among the states 0, 1, …. Row i becomes the input
        `transitions[i]`. The default is three machines and one repairer.
    start : int, default 0
        The first state.
    goal, avoid : sequence of int, optional
        The states in which the chain ends.
    horizon : int, optional
        The most steps. By default there is no limit, or 100 if `goal` and `avoid` are empty.

    Examples
    --------
    >>> from desim.models import MarkovChain
    >>> MarkovChain([[0, 1, 0], [0, 0, 1], [1, 0, 0]], goal=[2]).path()
    [0, 1, 2]
    """

    transitions: tuple[Distribution, ...] = attrs.field(default=_REPAIRS, converter=_rows)
    start: int = 0
    goal: tuple[int, ...] = attrs.field(default=(), converter=_states)
    avoid: tuple[int, ...] = attrs.field(default=(), converter=_states)
    horizon: int | None = None

    def __attrs_post_init__(self) -> None:
        rows = checks.distributions(self, "transitions")
        last = len(rows) - 1
        for state, row in enumerate(rows):
            checks.counts(f"transitions[{state}]", row, 0, last)
        checks.integer("start", self.start, 0, last)
        for name in ("goal", "avoid"):
            for state in getattr(self, name):
                checks.integer(f"Each state of {name}", state, 0, last)
        if both := set(self.goal) & set(self.avoid):
            raise UsageError(f"State {min(both)} cannot be in both goal and avoid.")
        if self.horizon is not None:
            checks.integer("horizon", self.horizon, 0)
        elif self.goal or self.avoid:
            self._check_that_it_ends(rows)

    def _check_that_it_ends(self, rows: tuple[Distribution, ...]) -> None:
        ends, states = {*self.goal, *self.avoid}, np.arange(len(rows))
        following = {
            state: states[row.logpdf(states) > -np.inf].tolist()
            for state, row in enumerate(rows)
            if state not in ends
        }
        preceding: dict[int, list[int]] = {}
        for state, successors in following.items():
            for successor in successors:
                preceding.setdefault(successor, []).append(state)
        if traps := _reachable([self.start], following) - _reachable(ends, preceding):
            raise UsageError(
                f"The chain may never end: it can get to state {min(traps)}, from which no path "
                f"leads to goal or avoid. Add that state to avoid, or give a horizon."
            )

    @cached_property
    def _roles(self) -> tuple[int, ...]:
        roles = dict.fromkeys(self.goal, _GOAL) | dict.fromkeys(self.avoid, _AVOID)
        return tuple(roles.get(state, 0) for state in range(len(self.transitions)))

    @cached_property
    def _most_steps(self) -> float:
        if self.horizon is not None:
            return float(self.horizon)
        return math.inf if self.goal or self.avoid else 100.0

    @desim.compiled
    def simulate(self, run: desim.Run) -> dict[str, float]:
        state, steps = int(self.start), 0
        run.observe("state", state)
        while steps < self._most_steps and not self._roles[state]:
            state = int(run.draw(f"transitions[{state}]"))
            steps += 1
            run.log("step", step=steps, state=state)
            run.observe("state", state)
        return {"reached": int(self._roles[state] == _GOAL), "steps": steps, "final": state}

    def tilt(self, matrix: Any) -> dict[str, tuple[Distribution, ...]]:
        """A second transition matrix, as the `tilt` of `ImportanceSampling`.

        Parameters
        ----------
        matrix : square matrix
            The transition probabilities to sample from.
        """
        rows = _rows(matrix)
        if len(rows) != len(self.transitions):
            raise UsageError(
                f"The chain has {len(self.transitions)} states, but its tilt has {len(rows)} rows."
            )
        attrs.evolve(self, transitions=rows)  # Checks that the tilted chain ends too.
        return {"transitions": rows}

    def path(self, seed: int = 0, replication: int = 0) -> list[int]:
        """The states that one replication visits, from `start` on.

        Parameters
        ----------
        seed : int, default 0
            The seed of the random numbers.
        replication : int, default 0
            The replication's number.
        """
        distributions, states = desim.inputs(self), []
        streams = {
            name: desim.MRG32k3a(seed, k, replication) for k, name in enumerate(distributions)
        }
        listener = SimpleNamespace(
            draw=lambda name: distributions[name].sample(streams[name]),
            observe=lambda name, value: states.append(value) if name == "state" else None,
            log=lambda event, **fields: None,
        )
        self.simulate(cast(desim.Run, listener))
        return states
