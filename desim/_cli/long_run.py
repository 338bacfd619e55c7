"""The commands that ask about the long run."""

from collections.abc import Iterator
from typing import Any

import attrs
import click

import desim
from desim._cli import loading, options, values
from desim._cli.output import Shown, reported
from desim._errors import UsageError

Texts = tuple[str, ...]

_event = options.together(
    click.option("--reaches", multiple=True, metavar="NAME=LEVEL", help="A level is this high."),
    click.option("--falls-to", multiple=True, metavar="NAME=LEVEL", help="A level is this low."),
)
_accuracy = options.together(
    click.option(
        "--relative-error",
        type=float,
        help="Stop once it is this small; -n is the budget. [default: 0.02, if there is no -n]",
    ),
    options.running,
    options.confidence,
    options.as_json,
)


@click.command("steady-state")
@options.model
@click.option("--mean", multiple=True, metavar="NAME", help="A tally or an observed level.")
@_event
@click.option(
    "--warm-up",
    default="0",
    metavar="TIME",
    help="Time to leave out of a mean, or mser. For a share, the time to forget the start.",
)
@click.option("--batches", type=int, help="For a mean. [default: 20]")
@options.together(options.replication, _accuracy)
@reported
def steady_state(
    model: str,
    settings: Texts,
    mean: Texts,
    reaches: Texts,
    falls_to: Texts,
    warm_up: str,
    **rest: Any,
) -> Iterator[Shown]:
    """Estimate a long-run mean, or the share of time at or past a level."""
    if sum(map(bool, (mean, reaches, falls_to))) != 1:
        raise UsageError("Give one of --mean NAME, --reaches NAME=LEVEL and --falls-to NAME=LEVEL.")
    built, start = loading.model(model, settings), values.value(warm_up)
    subjects: list[Any] = [*dict.fromkeys(mean), *loading.events(reaches, falls_to)]
    with options.connected(rest) as running:
        for subject in subjects:
            yield Shown(desim.steady_state(built, subject, warm_up=start, **running))


@click.command("mean-time-to")
@options.together(options.model, _event)
@click.option("--longer-than", type=float, metavar="TIME", help="And it stays there for so long.")
@click.option("--warm-up", type=float, metavar="TIME", help="The time to forget the start.")
@_accuracy
@reported
def mean_time_to(
    model: str,
    settings: Texts,
    reaches: Texts,
    falls_to: Texts,
    longer_than: float | None,
    **rest: Any,
) -> Iterator[Shown]:
    """Estimate the mean time until a level is reached, as for a failure."""
    if not (events := loading.events(reaches, falls_to)):
        raise UsageError("Give the event, as --reaches NAME=LEVEL or --falls-to NAME=LEVEL.")
    built = loading.model(model, settings)
    with options.connected(rest) as running:
        for event in events:
            lasting = attrs.evolve(event, longer_than=longer_than)
            yield Shown(desim.mean_time_to(built, lasting, **running))


COMMANDS = (steady_state, mean_time_to)
