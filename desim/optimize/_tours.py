"""Round trips drawn from a transition matrix."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from desim._distributions.vectors import uniform_rows
from desim._jit import jit
from desim._streams.base import RandomStream
from desim._types import Floats, Ints
from desim.optimize._family import FrequencyFamily, frequencies, space_size


@jit
def _walk(probabilities: Floats, uniforms: Floats, tours: Ints) -> None:
    """Shuffles each row of `tours`: every next city is drawn from those not yet visited."""
    cities = len(probabilities)
    for row in range(len(tours)):
        tour = tours[row]
        for place in range(cities - 1):
            chances, total = probabilities[tour[place - 1]], 0.0
            if place:
                for later in range(place, cities):
                    total += chances[np.uint64(tour[later])]
            if total > 0.0:
                pick, left = place - 1, uniforms[row, place] * total
                while pick < place or (left > 0.0 and pick < cities - 1):
                    pick += 1
                    left -= chances[np.uint64(tour[pick])]
            else:  # The first city, or a dead end.
                pick = min(cities - 1, place + int(uniforms[row, place] * (cities - place)))
            tour[place], tour[pick] = tour[pick], tour[place]
        # The walk starts anywhere, so that no city is always left until last.
        tour[:] = np.roll(tour, -np.argmin(tour))


class TourFamily(FrequencyFamily):
    """A search space of round trips, as in the travelling salesman problem. Each starts at 0.

    City j follows city i with a probability in proportion to `probabilities[i, j]`, if it has not
    been visited.

    Parameters
    ----------
    cities : int
        The number of cities, which are numbered from 0.

    Examples
    --------
    >>> import numpy as np
    >>> from desim.optimize import TourFamily, minimize
    >>> corners = np.array([0, 1 + 1j, 1, 1j])
    >>> def length(tour):
    ...     return abs(corners[tour] - corners[np.roll(tour, 1)]).sum()
    >>> minimize(length, TourFamily(cities=4)).fun
    4.0
    """

    def __init__(self, *, cities: int) -> None:
        cities = space_size("cities", cities)
        self.probabilities = (1 - np.eye(cities)) / max(cities - 1, 1)

    @property
    def variables(self) -> int:
        """One for each road, which a tour takes or not."""
        return self.probabilities.size

    def sample(self, stream: RandomStream, size: int) -> Ints:
        cities = len(self.probabilities)
        tours = np.tile(np.arange(cities, dtype=np.int64), (size, 1))
        _walk(self.probabilities, uniform_rows(stream, size, cities - 1), tours)
        return tours

    def _fitted(self, elite: NDArray[Any]) -> Floats:
        successors = np.empty_like(elite)
        np.put_along_axis(successors, elite, np.roll(elite, -1, axis=1), axis=1)
        return frequencies(successors, len(self.probabilities))
