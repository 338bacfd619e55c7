"""What an estimator can be asked for: a mean, the probability of an event, or a ratio of means."""

from collections.abc import Iterator
from typing import ClassVar, TypeAlias

import attrs

from desim._errors import UsageError, real


def _name(name: str) -> str:
    if not isinstance(name, str):
        raise UsageError(f"Give the name of a level or output first, not {name!r}.")
    return name


def _output(name: str) -> str:
    if not isinstance(name, str):
        raise UsageError(f"Expected the name of an output, not {name!r}.")
    return name


def _level(level: float) -> float:
    return real("level", level)


def _duration(time: float | None) -> float | None:
    return None if time is None else real("longer_than", time, least=0)


def _event(event: "Event") -> "Event":
    if not isinstance(event, Event):
        raise UsageError(
            f"Expected an event, such as Reaches(name, level) or FallsTo(name, level), "
            f"not {event!r}."
        )
    return event


class Event:
    """Something that happens in a replication or does not: `Reaches`, `FallsTo`, or a join of them.

    `a | b` is that either happens, and `a & b` that both do, at any times.

    >>> Reaches("length", 20) | FallsTo("stock", 0)
    Reaches('length', 20) | FallsTo('stock', 0)
    """

    __slots__ = ()

    def __or__(self, other: "Event") -> "Event":
        return Either(self, other)

    def __and__(self, other: "Event") -> "Event":
        return Both(self, other)

    def before(self, other: "Event") -> "Event":
        """The event that this one happens while `other` has not yet.

        A replication ends once either has happened. If one observation meets both, this one is
        not before `other`.

        Parameters
        ----------
        other : Reaches, FallsTo, or a join of them
            It need never happen. It must be about observed levels, not outputs.

        Returns
        -------
        event
            A target, which can be joined again.

        Examples
        --------
        >>> Reaches("position", 101).before(FallsTo("position", 0))
        Reaches('position', 101).before(FallsTo('position', 0))
        """
        return Before(self, other)


@attrs.frozen(repr=False)
class Threshold(Event):
    """What `Reaches` and `FallsTo` share. A value's score, `sign * value`, rises towards it."""

    name: str = attrs.field(converter=_name)
    level: float = attrs.field(converter=_level)
    longer_than: float | None = attrs.field(default=None, converter=_duration, kw_only=True)

    sign: ClassVar[int]

    def __repr__(self) -> str:
        lasting = "" if self.longer_than is None else f", longer_than={self.longer_than:.15g}"
        return f"{type(self).__name__}({self.name!r}, {self.level:.15g}{lasting})"


@attrs.frozen(repr=False)
class Reaches(Threshold):
    """The event that a level gets at least this high.

    `a | b` is the event that either happens, and `a & b` that both do, at any times.

    Parameters
    ----------
    name : str
        A level that the model observes, or else an output that it returns.
    level : float
        The threshold, which it must equal or exceed at some moment after any warm-up.
    longer_than : float, optional
        It must then stay there for more than this time, without a break, before the run ends. So
        0 leaves out values that last no time.

    Examples
    --------
    >>> Reaches("length", 20, longer_than=4)
    Reaches('length', 20, longer_than=4)
    """

    sign: ClassVar[int] = 1


@attrs.frozen(repr=False)
class FallsTo(Threshold):
    """The event that a level gets at least this low.

    `a | b` is the event that either happens, and `a & b` that both do, at any times.

    Parameters
    ----------
    name : str
        A level that the model observes, or else an output that it returns.
    level : float
        The threshold, which it must equal or drop below at some moment after any warm-up.
    longer_than : float, optional
        It must then stay there for more than this time, without a break, before the run ends. So
        0 leaves out values that last no time.

    Examples
    --------
    >>> FallsTo("stock", 0)
    FallsTo('stock', 0)
    """

    sign: ClassVar[int] = -1


@attrs.frozen(repr=False)
class Joined(Event):
    first: Event = attrs.field(converter=_event)
    second: Event = attrs.field(converter=_event)

    #: How it is written in code, and in words.
    symbol: ClassVar[str]
    word: ClassVar[str]

    def __repr__(self) -> str:
        first, second = (self._bracketed(each, repr(each)) for each in (self.first, self.second))
        return f"{first} {self.symbol} {second}"

    def _bracketed(self, member: Event, text: str) -> str:
        plain = isinstance(member, Threshold) or (
            type(member) is type(self) and not isinstance(self, Before)
        )
        return text if plain else f"({text})"


@attrs.frozen(repr=False)
class Either(Joined):
    symbol: ClassVar[str] = "|"
    word: ClassVar[str] = "or"


@attrs.frozen(repr=False)
class Both(Joined):
    symbol: ClassVar[str] = "&"
    word: ClassVar[str] = "and"


@attrs.frozen(repr=False)
class Before(Joined):
    word: ClassVar[str] = "before"

    def __repr__(self) -> str:
        return f"{self._bracketed(self.first, repr(self.first))}.before({self.second!r})"


@attrs.frozen(repr=False)
class Given:
    """The mean of an output in the replications in which an event happens: a conditional mean.

    Parameters
    ----------
    output : str
        It is taken at the end of the run, which goes on past the event. It may be undefined where
        the event does not happen.
    event : Reaches, FallsTo, or a join of them
        What is given. If it is rare, use `CrossEntropy`.

    Examples
    --------
    >>> import desim
    >>> from desim.models import Sum
    >>> shortfall = Given("total", Reaches("total", 15))
    >>> round(desim.Crude(Sum()).estimate(shortfall).value)
    17
    """

    output: str = attrs.field(converter=_output)
    event: Event = attrs.field(converter=_event)

    def __repr__(self) -> str:
        return f"Given({self.output!r}, {self.event!r})"


@attrs.frozen(repr=False)
class Ratio:
    """The mean of one output over the mean of another: a share, or a mean for each customer.

    Every customer then counts alike, which is not so in the mean of each replication's own ratio.

    Parameters
    ----------
    numerator : str
        An output that holds a total, such as the calls lost. If it is seldom above 0, use
        `CrossEntropy`.
    denominator : str
        Another, such as the calls offered. It may be 0 in some replications.

    Examples
    --------
    >>> import desim
    >>> from desim.models import Bank
    >>> estimate = desim.Crude(Bank()).estimate(Ratio("total_wait", "served"), n=100)
    >>> 1 < estimate.value < 2
    True
    """

    numerator: str = attrs.field(converter=_output)
    denominator: str = attrs.field(converter=_output)

    def __repr__(self) -> str:
        return f"Ratio({self.numerator!r}, {self.denominator!r})"


#: The targets that are one mean over another.
Quotient: TypeAlias = Given | Ratio


@attrs.frozen
class Part:
    """One of the two means in `whole`: the event's indicator, or that times the output."""

    whole: Given
    is_numerator: bool


Target: TypeAlias = str | Event | Given | Ratio | Part


def checked_target(target: object) -> Target:
    if isinstance(target, str | Event | Given | Ratio | Part):
        return target
    raise UsageError(
        f"A target is an output's name, Reaches(name, level) or FallsTo(name, level), such events "
        f"joined by | (either) or & (both), Given(output, event) or Ratio(output, output), "
        f"not {target!r}."
    )


def is_plain(target: Target) -> bool:
    """Whether it is an event that one value of one level or output decides."""
    return isinstance(target, Threshold) and target.longer_than is None


def thresholds(event: Event) -> Iterator[Threshold]:
    """Those that it is made of."""
    if isinstance(event, Joined):
        yield from thresholds(event.first)
        yield from thresholds(event.second)
    elif isinstance(event, Threshold):
        yield event


def in_words(event: Event) -> str:
    event = getattr(event, "event", event)  # A derived level's threshold stands for an event.
    if isinstance(event, Joined):
        members = (event._bracketed(each, in_words(each)) for each in (event.first, event.second))
        return f" {event.word} ".join(members)
    assert isinstance(event, Threshold)
    lasting = "" if event.longer_than is None else f" for longer than {event.longer_than:.15g}"
    return f"{event.name} {'reaches' if event.sign > 0 else 'falls to'} {event.level:.15g}{lasting}"


def describe(target: Target) -> str:
    if isinstance(target, Event):
        return f"P[{in_words(target)}]"
    if isinstance(target, Given):
        return f"E[{target.output} given {in_words(target.event)}]"
    if isinstance(target, Ratio):
        return f"E[{target.numerator}] / E[{target.denominator}]"
    return describe(target.whole) if isinstance(target, Part) else f"E[{target}]"
