"""The `desim` command. Whatever is slow to import is imported only by the command that needs it."""

import click

from desim._cli import asking, fitting, inspecting


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="desim", prog_name="desim")
def main() -> None:
    """Estimate means and rare events of simulation models.

    MODEL is a name from `desim list`, or your own as file.py:Class or module:Class. For example:

    \b
      desim estimate queue --reaches length=30 --set horizon=20 --method ce -n 100000
    """


for _command in (*asking.COMMANDS, *inspecting.COMMANDS, *fitting.COMMANDS):
    main.add_command(_command)
