"""Prints results, warnings and errors, and saves pictures."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple

import click

from desim._atomic_write import checked_destination, real_path, replacing_bytes, writing
from desim._drawing import require_matplotlib
from desim._errors import EstimateWarning, UsageError

_INTERRUPTED, _MISUSED = 130, 2
_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


class Shown(NamedTuple):
    """A result, and for `--plot` the functions that each draw one panel on `ax`."""

    result: Any
    panels: Sequence[Callable[..., Any]] = ()
    #: Each writes a file. They are called once the result is printed, so that it is never lost.
    savers: Sequence[Callable[[], None]] = ()


def reported(command: Callable[..., Shown | Iterator[Shown]]) -> Callable[..., None]:
    """Gives a command its `--json` and `--plot`, and turns desim's errors into messages.

    A command with several targets yields a result for each.
    """

    @wraps(command)
    def report(as_json: bool = False, plot: str | None = None, **options: Any) -> None:
        results: list[Shown] = []
        try:
            if plot is not None:
                require_matplotlib()
                check_destination("--plot", plot, _PICTURES)
            with _printing(results, as_json):
                returned = command(**options)
                for shown in [returned] if isinstance(returned, Shown) else returned:
                    results.append(shown)
                    if getattr(shown.result, "partial", False):
                        break
            with _holding([]):
                for save in (save for shown in results for save in shown.savers):
                    save()
            if plot is not None:
                _draw([panel for shown in results for panel in shown.panels], Path(plot))
        except (UsageError, MemoryError) as error:
            cause = "This needs more memory than there is. " * isinstance(error, MemoryError)
            click.echo(
                "\n".join([f"Error: {cause}{error}", *getattr(error, "__notes__", ())]), err=True
            )
            sys.exit(_MISUSED)
        except KeyboardInterrupt:
            click.echo(
                "Interrupted." if results else "Interrupted before there was a result.", err=True
            )
            sys.exit(_INTERRUPTED)
        if getattr(results[-1].result, "partial", False):
            sys.exit(_INTERRUPTED)

    return report


@contextmanager
def _printing(results: list[Shown], as_json: bool) -> Iterator[None]:
    """Prints `results` at the end, even if a later one failed, and then what they do not say."""
    text = ""
    held: list[str] = []
    try:
        with _holding(held), redirect_stdout(sys.stderr if as_json else sys.stdout):
            yield
    finally:
        if results and as_json:
            plain = [shown.result.to_dict() for shown in results]
            click.echo(json.dumps(plain if plain[1:] else plain[0], indent=2))
        elif results:
            click.echo(text := "\n\n".join(str(shown.result) for shown in results))
        for sentence in dict.fromkeys(held):
            if sentence not in text:
                click.echo(f"Warning: {sentence}", err=True)


@contextmanager
def _holding(held: list[str]) -> Iterator[None]:
    """Keeps warnings about an estimate to print with it. Others cannot wait for the end."""
    shown: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, EstimateWarning):
            held.append(str(message))
        elif str(message) not in shown:
            shown.add(str(message))
            click.echo(f"Warning: {message}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", EstimateWarning)
        warnings.showwarning = show
        yield


def wants_plot() -> bool:
    return click.get_current_context().params.get("plot") is not None


def refuse_plot(what: str) -> None:
    """For a result that has no picture. Call it before the work."""
    if wants_plot():
        raise UsageError(f"--plot has nothing to draw for {what}. Leave it out.")


def check_destination(option: str, path: str, endings: Sequence[str]) -> None:
    """Fails before the work is done, not after."""
    if Path(path).suffix.lower() not in endings:
        raise UsageError(f"{option} needs a file that ends in {', '.join(endings)}, not {path}.")
    checkpoint = click.get_current_context().params.get("checkpoint")
    if checkpoint is not None and real_path(checkpoint) == real_path(path):
        raise UsageError(f"{option} would overwrite the checkpoint. Give it another file.")
    checked_destination(path, endings)


def _draw(panels: Sequence[Callable[..., Any]], path: Path) -> None:
    from matplotlib.figure import Figure

    if not panels:
        raise UsageError("This result has no picture, so --plot wrote nothing.")
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(6.4 * columns, 4.4 * rows), layout="constrained")
    for number, panel in enumerate(panels, start=1):
        panel(ax=figure.add_subplot(rows, columns, number))
    place = real_path(path)
    with writing(path):
        # A pipe or a device cannot be replaced, and holds no old picture.
        special = place.exists() and not place.is_file()
        with place.open("wb") if special else replacing_bytes(place) as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=120)


class Plain(NamedTuple):
    """A result that only the command line has."""

    text: str
    figures: Any

    def __str__(self) -> str:
        return self.text

    def to_dict(self) -> Any:
        return self.figures
