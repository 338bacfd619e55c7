"""What an estimator can be asked for."""

from typing import ClassVar, TypeAlias

import attrs

from desim._errors import UsageError, real


def _name(name: str) -> str:
    if not isinstance(name, str):
        raise UsageError(f"Give the name of a level or output first, not {name!r}.")
    return name


def _level(level: float) -> float:
    return real("level", level)


@attrs.frozen(repr=False)
class Threshold:
    """What `Reaches` and `FallsTo` share. A value's score, `sign * value`, rises towards it."""

    name: str = attrs.field(converter=_name)
    level: float = attrs.field(converter=_level)

    sign: ClassVar[int]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, {self.level:.15g})"


@attrs.frozen(repr=False)
class Reaches(Threshold):
    """The event that an observed level, or else a returned output, is at least `level`."""

    sign: ClassVar[int] = 1


@attrs.frozen(repr=False)
class FallsTo(Threshold):
    """The event that an observed level, or else a returned output, is at most `level`."""

    sign: ClassVar[int] = -1


Target: TypeAlias = str | Threshold


def checked_target(target: object) -> Target:
    if isinstance(target, str | Threshold):
        return target
    raise UsageError(
        f"A target is an output's name, Reaches(name, level) or FallsTo(name, level), "
        f"not {target!r}."
    )


def describe(target: Target) -> str:
    if isinstance(target, str):
        return f"E[{target}]"
    return f"P[{target.name} {'reaches' if target.sign > 0 else 'falls to'} {target.level:.15g}]"
