"""The command that fits distributions to a file."""

from typing import Any

import click

import desim
from desim._cli import options, values
from desim._cli.output import Shown, reported

Texts = tuple[str, ...]


@click.command()
@click.argument("file")
@click.argument("column", required=False)
@click.option("--where", multiple=True, metavar="COLUMN=TEXT", help="Keep only such rows.")
@click.option("--family", multiple=True, help="Fit only this family, or this law of scipy.stats.")
@click.option("--encoding", help="The file's, if it is ambiguous.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, likewise.")
@options.as_json
@reported
def fit(file: str, column: str | None, where: Texts, family: Texts, **rest: Any) -> Shown:
    """Fit laws to a column of a file, and rank them."""
    kept = values.assignments("--where", where, str)
    sample = desim.data.read_column(file, column, where=kept or None, **options.given(rest))
    return Shown(desim.data.fit(sample, **options.given({"families": family or None})))


COMMANDS = (fit,)
