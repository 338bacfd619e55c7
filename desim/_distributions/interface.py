"""What the rest of desim may ask of a distribution, beyond its public methods.

These are functions because `Distribution` is public: a method would be a promise to users.
"""

from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from desim._distributions.base import Distribution
from desim._streams.base import RandomStream
from desim._types import Floats


def is_timed(distribution: Distribution) -> bool:
    """Whether a delay depends on the time at which it starts, as in a Poisson process."""
    return distribution._timed


def is_inverted(distribution: Distribution) -> bool:
    """Whether each variate is a function of one uniform, so that blocks can be made ahead."""
    return distribution._inverts


def from_uniforms(distribution: Distribution, uniforms: Floats) -> NDArray[Any]:
    """Variates of the same shape: float64, or int64 for a distribution on the integers."""
    return distribution._from_uniforms(uniforms)


def floats_from_uniforms(distribution: Distribution, uniforms: Floats) -> Floats:
    """The same variates as floats. It may reuse the memory of `uniforms`."""
    return distribution._overwrite(uniforms)


def variates_from(distribution: Distribution, stream: RandomStream) -> Iterator[Any]:
    """One replication's variates, for a distribution that is not sampled by inversion."""
    return distribution._variates(stream)


def is_replayed(distribution: Distribution) -> bool:
    """Whether it gives recorded values in order, and so has no density."""
    return type(distribution)._variates is not Distribution._variates


def hazard(distribution: Distribution, x: float) -> float:
    """The cumulative hazard, -log P[X > x], of one number."""
    return distribution._hazard(x)


def inverse_hazard(distribution: Distribution, cumulative: float) -> float:
    return distribution._inverse_hazard(cumulative)


def atoms_of(distribution: Any) -> Any:
    """The `values` and `probabilities` of a distribution with finitely many values."""
    return distribution._atoms


def labels_of(distribution: Distribution) -> tuple[Any, ...] | None:
    """Its values, if they are not all numbers.

    It is then sampled, tilted and weighed as the distribution of their positions, and only
    `run.draw` and `sample` turn a position into its value.
    """
    return distribution._labels


def point_masses(distribution: Distribution) -> tuple[float, ...]:
    """The values that have a probability of their own, if it has a density elsewhere."""
    return distribution._point_masses()


def components_of(distribution: Distribution) -> list[Distribution]:
    """What it is a mixture of, truncated or not. Otherwise just itself."""
    return distribution._components()


def parameters_of(distribution: Distribution) -> dict[str, float]:
    """The numbers that define it, by the names under which they were given."""
    return distribution._parameters()


def parameter_names(distribution: Distribution) -> list[str]:
    """Those names, and any other by which it can be changed."""
    return distribution._parameter_names()


def parameter_value(distribution: Distribution, name: str) -> float:
    return distribution._parameter(name)


def with_changes(distribution: Distribution, /, **changes: Any) -> Distribution:
    """The same family with some parameters changed."""
    return distribution._with(**changes)
