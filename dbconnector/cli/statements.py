"""Commands that keep a connection's saved statements in a folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import click

from dbconnector.cli.shell import (
    Failure,
    answer,
    answer_with_warnings,
    changing,
    json_option,
    opened_store,
    printable,
    require,
)
from dbconnector.engines.secret_logins import Secrets
from dbconnector.errors import ApiError
from dbconnector.execution.saved import template_for
from dbconnector.execution.warnings import about_new_statement
from dbconnector.scripts.saved.definition import Definition
from dbconnector.settings import Settings
from dbconnector.store.records import Connection
from dbconnector.store.snapshot import read_snapshot
from dbconnector.transfer.statement_files import are_alike, format_file
from dbconnector.transfer.statement_folders import carry_out, files_in, plan_push, read_file, read_folder


@click.group()
def statements() -> None:
    """Keep saved statements in a folder, one .sql file each. CONNECTION is a name or a connToken."""


@statements.command()
@click.argument("connection")
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@json_option
def pull(connection: str, folder: Path) -> None:
    """Write a connection's statements to DIR. A file that says the same is left as it is."""
    settings, store = opened_store()
    snapshot = read_snapshot(store, None)
    saved = snapshot.statements_of(require(snapshot.connection_by_name_or_token, "connection", connection))
    report: dict[str, list[str]] = {"written": [], "unchanged": []}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        files = {file.stem.lower(): file for file in files_in(folder)}
        for each in saved:
            file = files.pop(each.name.lower(), folder / f"{each.name}.sql")
            is_unchanged = _holds(file, each.definition, settings)
            if not is_unchanged:
                file.write_bytes(format_file(each.definition))
            report["unchanged" if is_unchanged else "written"].append(each.name)
    except OSError as error:
        raise Failure(f"Cannot write {error.filename}: {error.strerror}", "bad_file") from None
    report["only_in_folder"] = [file.stem for file in files.values()]
    answer(report, _listed(report))


@statements.command()
@click.argument("connection")
@click.argument("folder", metavar="DIR", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--dry-run", is_flag=True, help="Say what would happen, and change nothing.")
@click.option("--prune", is_flag=True, help="Remove the statements that have no file.")
@json_option
def push(connection: str, folder: Path, dry_run: bool, prune: bool) -> None:
    """Save each .sql file in DIR under its name. All or nothing."""
    settings, store = opened_store()
    snapshot = read_snapshot(store, None)
    target = require(snapshot.connection_by_name_or_token, "connection", connection)
    wanted = _checked_folder(folder, target, settings)
    if dry_run:
        report = plan_push(snapshot, target, wanted, prune)
    else:
        with changing(store) as (change, snapshot):
            report = plan_push(snapshot, target, wanted, prune)
            carry_out(change, target, wanted, report)
    text = "A dry run: nothing was changed.\n" * dry_run + _listed(report)
    warnings = [each for name in report["added"] for each in about_new_statement(snapshot, target, name)]
    answer_with_warnings({"dry_run": dry_run, **report}, text, warnings)


def _holds(file: Path, definition: Definition, settings: Settings) -> bool:
    """Returns whether the file exists and holds the same definition."""
    try:
        return are_alike(read_file(file, settings), definition)
    except (ApiError, ValueError, FileNotFoundError):
        return False


def _checked_folder(folder: Path, connection: Connection, settings: Settings) -> dict[str, Definition]:
    """Returns the folder's definitions by name. Fails with a list of all bad files, or if there is no file."""
    wanted, problems = read_folder(folder, settings)
    config = connection.config and Secrets(settings).resolved(connection.config)
    for name, definition in wanted.items():
        try:
            # Building the template checks the SQL against the connection's engine.
            template_for(definition, config)
        except ApiError as error:
            problems[folder / f"{name}.sql"] = str(error)
    if problems or not wanted:
        # An empty folder is refused, or --prune in the wrong folder would remove every statement.
        lines = [printable(f"{file.name}: {problem}") for file, problem in sorted(problems.items())]
        raise Failure("\n  ".join(["Nothing was pushed.", *(lines or [f"{folder} has no .sql file"])]), "bad_push")
    return wanted


def _listed(report: Mapping[str, Sequence[str]]) -> str:
    lines = (f"{key.replace('_', ' ').capitalize()}: {', '.join(names)}" for key, names in report.items() if names)
    return "\n".join(map(printable, lines)) or "There are no statements"
