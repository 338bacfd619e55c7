"""Linear recurrences with any parameters, in exact integers."""

import math
from collections.abc import Iterable
from typing import overload

import numpy as np

from desim._errors import UsageError, integer
from desim._streams.base import RandomStream
from desim._types import Floats

_BELOW_ONE = math.nextafter(1.0, 0.0)


class Recurrence(RandomStream):
    """x[n] = (a1 x[n-1] + … + ak x[n-k] + increment) mod modulus."""

    _state: tuple[int, ...]

    def __init__(
        self,
        multipliers: Iterable[int],
        increment: int,
        modulus: int,
        start: Iterable[int],
        spacing: int | None,
    ) -> None:
        self._modulus = modulus = integer("modulus", modulus, least=2)
        self._increment = integer("increment", increment) % modulus
        self._oldest_first = [integer("A multiplier", a) % modulus for a in multipliers][::-1]
        self._start = tuple(integer("start", x, least=0) for x in start)
        order = len(self._oldest_first)
        if not any(self._oldest_first):
            raise UsageError(f"At least one multiplier must differ from 0 modulo {modulus}.")
        if len(self._start) != order:
            raise UsageError(f"start needs {order} values, one a multiplier, not {self._start}.")
        if max(self._start) >= modulus:
            raise UsageError(f"start must lie below the modulus, {modulus}.")
        if not (self._increment or any(self._start)):
            raise UsageError("start must not be all 0: the generator would stay there.")
        spacing = math.isqrt(modulus**order) if spacing is None else spacing
        self._spacing = integer("spacing", spacing, least=1)
        self.reset_stream()

    @property
    def state(self) -> tuple[int, ...]:
        """The integers from which the next one follows, oldest first."""
        return self._state

    def _after(self, state: tuple[int, ...]) -> tuple[int, ...]:
        total = sum(a * x for a, x in zip(self._oldest_first, state, strict=True))
        return (*state[1:], (total + self._increment) % self._modulus)

    def step(self) -> int:
        """The recurrence's next integer."""
        self._state = self._after(self._state)
        return self._state[-1]

    @overload
    def random(self, size: None = None) -> float: ...
    @overload
    def random(self, size: int) -> Floats: ...
    def random(self, size: int | None = None) -> float | Floats:
        """x / modulus for the next integer x. A stream never gives 0, so x = 0 counts as 1/2.

        Parameters
        ----------
        size : int, optional
            The length of the array to return. Without it, the result is one number.
        """
        if size is None:
            return min((2 * self.step() or 1) / (2 * self._modulus), _BELOW_ONE)
        return np.array([self.random() for _ in range(integer("size", size, least=0))])

    def advance(self, steps: int) -> None:
        """Jump over some integers in logarithmic time, by squaring the recurrence's matrix.

        Parameters
        ----------
        steps : int
            How many, from 0 up.
        """
        steps, order = integer("steps", steps, least=0), len(self._state)
        # The state gains a last entry, always 1, that carries the increment.
        matrix = np.eye(order + 1, k=1, dtype=object)
        matrix[order - 1] = [*self._oldest_first, self._increment]
        matrix[order, order] = 1
        vector = np.array([*self._state, 1], dtype=object)
        while steps:
            if steps % 2:
                vector = matrix @ vector % self._modulus
            matrix, steps = matrix @ matrix % self._modulus, steps // 2
        self._state = tuple(vector[:order])

    def period(self, *, limit: int = 2_000_000) -> int:
        """The length of the cycle that the state falls into.

        Parameters
        ----------
        limit : int, default 2,000,000
            The steps after which the search gives up, with an error.
        """
        state = mark = self._state
        marked_at = 0
        for steps in range(1, integer("limit", limit, least=1) + 1):
            state = self._after(state)
            if state == mark:
                return steps - marked_at
            if steps > 2 * marked_at:  # The mark moves on, as it may lie before the cycle.
                mark, marked_at = state, steps
        raise UsageError(f"No cycle was found in {limit:,} steps. Raise limit= to look further.")

    def skip_substreams(self, count: int) -> None:
        steps = integer("count", count, least=0) * self._spacing
        self.reset_substream()
        self.advance(steps)
        self._substream_start = self._state

    def next_substream(self) -> None:
        self.skip_substreams(1)

    def reset_substream(self) -> None:
        self._state = self._substream_start

    def reset_stream(self) -> None:
        self._state = self._substream_start = self._start

    def __repr__(self) -> str:
        return f"<{type(self).__name__} modulo {self._modulus} at {self._state}>"


class LCG(Recurrence):
    """The linear congruential generator x ← (multiplier × x + increment) mod modulus.

    Parameters
    ----------
    multiplier : int
        It must differ from 0 modulo `modulus`.
    modulus : int
        At least 2, and of any size.
    increment : int, default 0
        Added at each step.
    start : int, default 1
        The first state, below `modulus`.
    spacing : int, optional
        The steps between substreams. By default it is the square root of `modulus`.

    Examples
    --------
    >>> from desim.teaching import LCG
    >>> generator = LCG(multiplier=3, modulus=7)
    >>> [generator.step() for _ in range(4)], generator.period()
    ([3, 2, 6, 4], 6)
    """

    def __init__(
        self,
        *,
        multiplier: int,
        modulus: int,
        increment: int = 0,
        start: int = 1,
        spacing: int | None = None,
    ) -> None:
        super().__init__([multiplier], increment, modulus, [start], spacing)


class MRG(Recurrence):
    """The multiple recursive generator x[n] = (a1 x[n-1] + … + ak x[n-k]) mod modulus.

    Parameters
    ----------
    multipliers : sequence of int
        a1 to ak.
    modulus : int
        At least 2, and of any size.
    start : sequence of int, optional
        The first k values, oldest first. By default all are 1.
    spacing : int, optional
        The steps between substreams. By default it is the square root of modulus ** k.

    Examples
    --------
    >>> from desim.teaching import MRG
    >>> fibonacci = MRG(multipliers=[1, 1], modulus=10)
    >>> [fibonacci.step() for _ in range(5)], fibonacci.period()
    ([2, 3, 5, 8, 3], 60)
    """

    def __init__(
        self,
        *,
        multipliers: Iterable[int],
        modulus: int,
        start: Iterable[int] | None = None,
        spacing: int | None = None,
    ) -> None:
        if not isinstance(multipliers, Iterable) or not isinstance(start, Iterable | None):
            raise UsageError("An MRG's multipliers and start are sequences of whole numbers.")
        multipliers = list(multipliers)
        start = [1] * len(multipliers) if start is None else start
        super().__init__(multipliers, 0, modulus, start, spacing)
