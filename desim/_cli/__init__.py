"""The `desim` command. Whatever is slow to import is imported only by the command that needs it."""

from typing import Any

import click

from desim._cli import asking, experimenting, fitting, inspecting, long_run, options


class _Commands(click.Group):
    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        # The last one wins, as is usual, so that a script can override an earlier one.
        for option in options.repeated(command, rest) if command else ():
            click.echo(
                f"Warning: {option} is given more than once. Only the last counts.", err=True
            )
        return name, command, rest


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="desim", prog_name="desim")
def main() -> None:
    """Estimate means and rare events of simulation models.

    MODEL is a name from `desim list`, or your own as file.py:Class or module:Class. For example:

    \b
      desim estimate queue --reaches length=30 --set horizon=20 --method ce -n 100000
    """


for _command in (
    *asking.COMMANDS,
    *experimenting.COMMANDS,
    *inspecting.COMMANDS,
    *long_run.COMMANDS,
    *fitting.COMMANDS,
):
    main.add_command(_command)
