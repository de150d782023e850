"""The `dbconnector` command."""

import click

from dbconnector import __version__
from dbconnector.cli.checks import doctor
from dbconnector.cli.config import config
from dbconnector.cli.connections import connections, grant, revoke
from dbconnector.cli.demo import demo
from dbconnector.cli.keys import keys
from dbconnector.cli.requests import requests
from dbconnector.cli.serve import serve
from dbconnector.cli.shell import Commands
from dbconnector.cli.statements import statements
from dbconnector.cli.store import export, import_files, migrate, rotate_key
from dbconnector.cli.users import users


@click.group(
    cls=Commands,
    commands=[
        *(serve, demo, users, keys, connections, grant, revoke, statements, config, requests),
        *(migrate, rotate_key, doctor, export, import_files),
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__)
def main() -> None:
    """A SQL-over-REST proxy. Settings come from DBCONNECTOR_* variables.

    Exit codes: 0 done, 1 refused or failed, 2 bad usage or a bad setting.
    """
