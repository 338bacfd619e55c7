"""Turns any event into a threshold on one level, which tuning and splitting can climb."""

from functools import reduce
from itertools import permutations, product
from typing import ClassVar, NamedTuple

import attrs

from desim._model.targets import (
    Before,
    Both,
    Either,
    Event,
    Joined,
    Threshold,
    in_words,
    is_plain,
    thresholds,
)

#: An event with more ways to happen is left whole.
_MOST_BRANCHES = 12


@attrs.frozen(repr=False)
class InTurn(Joined):
    """The same event as `first & second`, whose progress heads for each in turn."""

    symbol: ClassVar[str] = "&"
    word: ClassVar[str] = "and in turn"


class Layout(NamedTuple):
    """An event as numbered nodes, for a monitor to follow: its thresholds, and then its joins."""

    thresholds: tuple[Threshold, ...]
    #: The kind of each, and the nodes of its two members.
    joins: tuple[tuple[type, int, int], ...]
    #: The derived levels and their nodes: the progress of each branch, and last of the event.
    progress: tuple[tuple[str, int], ...]
    #: Those that tell whether a threshold has been met, since a tilt may need to change then.
    flags: tuple[tuple[str, int], ...]
    #: The levels that it depends on.
    names: frozenset[str]
    lasting: bool


def _layout(event: Event) -> Layout:
    leaves = tuple(dict.fromkeys(thresholds(event)))
    places: dict[Event, int] = {leaf: place for place, leaf in enumerate(leaves)}
    joins: list[tuple[type, int, int]] = []

    def node(part: Event) -> int:
        if part not in places:
            assert isinstance(part, Joined)
            joins.append((type(part), node(part.first), node(part.second)))
            places[part] = len(places)
        return places[part]

    ways = (way for branch in branches(event) for way in (branch, *orders(branch)))
    shown = [*(way for way in ways if way != event and not is_plain(way)), event]
    progress = tuple((progress_name(each), node(each)) for each in shown)
    flagged = leaves if any(kind in (Both, InTurn) for kind, _, _ in joins) else ()
    return Layout(
        leaves,
        tuple(joins),
        progress,
        tuple((f"'{in_words(leaf)}' has happened", places[leaf]) for leaf in flagged),
        frozenset(leaf.name for leaf in leaves),
        any(leaf.longer_than is not None for leaf in leaves),
    )


@attrs.frozen(repr=False)
class Progress(Threshold):
    """A threshold on a derived level, which starts near 0 and gets to 1 when `event` happens.

    An engine needs a `Monitor` to follow it.
    """

    event: Event = attrs.field(kw_only=True)
    #: Whether the replication runs on to its end. A tilt by state then ends at the event.
    goes_on: bool = attrs.field(default=False, kw_only=True)
    #: For tuning: the output by whose size each hit counts.
    sized_by: str | None = attrs.field(default=None, kw_only=True)
    layout: Layout = attrs.field(
        init=False,
        eq=False,
        default=attrs.Factory(lambda self: _layout(self.event), takes_self=True),
    )

    sign: ClassVar[int] = 1


def progress_name(event: Event) -> str:
    return f"progress to '{in_words(event)}'"


def as_threshold(event: Event) -> Threshold:
    if isinstance(event, Threshold) and is_plain(event):
        return event
    return Progress(progress_name(event), 1.0, event=event)


def stop_of(target: object) -> Threshold | None:
    """Where the replications of a target stop, if anywhere."""
    return as_threshold(target) if isinstance(target, Event) else None


def branches(event: Event) -> tuple[Event, ...]:
    """Events of which one happens exactly if `event` does. Each is tuned for by itself."""
    found = [event]
    if isinstance(event, Either):
        return tuple(dict.fromkeys(branches(event.first) + branches(event.second)))
    if isinstance(event, Both):
        found = [Both(*pair) for pair in product(branches(event.first), branches(event.second))]
    elif isinstance(event, Before):
        found = [Before(each, event.second) for each in branches(event.first)]
    return tuple(found) if len(found) <= _MOST_BRANCHES else (event,)


def conjuncts(event: Event) -> list[Event]:
    """The events that must all happen."""
    return conjuncts(event.first) + conjuncts(event.second) if isinstance(event, Both) else [event]


def orders(event: Event) -> list[Event]:
    """`a & b` in each order. If they pull against each other, each order is a route of its own."""
    parts = list(dict.fromkeys(conjuncts(event)))
    if len(parts) == 1:
        return []
    rotations = [parts[k:] + parts[:k] for k in range(len(parts))]
    return [
        reduce(InTurn, each) for each in (permutations(parts) if len(parts) <= 3 else rotations)
    ]
