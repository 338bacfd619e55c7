"""Prints results, warnings and errors, and saves pictures."""

import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import wraps
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import click

from desim._errors import EstimateWarning, UsageError

_INTERRUPTED, _MISUSED = 130, 2
_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


class Shown(NamedTuple):
    """A result, and for `--plot` the functions that each draw one panel on `ax`."""

    result: Any
    panels: Sequence[Callable[..., Any]] = ()


def reported(command: Callable[..., Shown]) -> Callable[..., None]:
    """Gives a command its `--json` and `--plot`, and turns desim's errors into messages."""

    @wraps(command)
    def report(as_json: bool = False, plot: str | None = None, **options: Any) -> None:
        try:
            if plot is not None:
                _check_picture(Path(plot))
            with _held_doubts() as doubts, redirect_stdout(sys.stderr if as_json else sys.stdout):
                result, panels = command(**options)
            text = json.dumps(result.to_dict(), indent=2) if as_json else str(result)
            click.echo(text)
            for sentence in dict.fromkeys(doubts):
                if as_json or sentence not in text:
                    click.echo(f"Warning: {sentence}", err=True)
            if plot is not None:
                _draw(panels, plot)
        except UsageError as error:
            click.echo("\n".join([f"Error: {error}", *getattr(error, "__notes__", ())]), err=True)
            sys.exit(_MISUSED)
        except KeyboardInterrupt:
            click.echo("Interrupted before there was a result.", err=True)
            sys.exit(_INTERRUPTED)
        if getattr(result, "partial", False):
            sys.exit(_INTERRUPTED)

    return report


@contextmanager
def _held_doubts() -> Iterator[list[str]]:
    """Keeps doubts about an estimate to print with it. Other warnings cannot wait for the end."""
    doubts: list[str] = []
    shown: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, EstimateWarning):
            doubts.append(str(message))
        elif str(message) not in shown:
            shown.add(str(message))
            click.echo(f"Warning: {message}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", EstimateWarning)
        warnings.showwarning = show
        yield doubts


def _check_picture(path: Path) -> None:
    """Fails before the work is done, not after."""
    if find_spec("matplotlib") is None:
        raise UsageError("--plot needs Matplotlib: install desim with its extra [plot].")
    if path.suffix.lower() not in _PICTURES:
        raise UsageError(f"--plot needs a file that ends in {', '.join(_PICTURES)}, not {path}.")
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise UsageError(f"Cannot write {path}: check that its folder exists and is writable.")


def _draw(panels: Sequence[Callable[..., Any]], path: str) -> None:
    from matplotlib.figure import Figure

    if not panels:
        raise UsageError("This result has no picture, so --plot wrote nothing.")
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(6.4 * columns, 4.4 * rows), layout="constrained")
    for place, panel in enumerate(panels, start=1):
        panel(ax=figure.add_subplot(rows, columns, place))
    figure.savefig(path, dpi=120)


class Plain(NamedTuple):
    """A result that only the command line has."""

    text: str
    figures: Any

    def __str__(self) -> str:
        return self.text

    def to_dict(self) -> Any:
        return self.figures
