"""The `dbconnector` command."""

import click

from dbconnector import __version__
from dbconnector.cli.demo import demo
from dbconnector.cli.serve import serve
from dbconnector.cli.shell import Commands


@click.group(cls=Commands, commands=[serve, demo], context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """A SQL-over-REST proxy. Settings come from DBCONNECTOR_* variables.

    Exit codes: 0 done, 1 refused or failed, 2 bad usage or a bad setting.
    """
