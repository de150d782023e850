"""Commands that keep users, connections, grants and saved statements in a folder."""

import sys
from pathlib import Path

import click

from dbconnector.cli.shell import (
    Failure,
    answer,
    answer_with_warnings,
    existing_store,
    json_option,
    opened_store,
    operator,
    printable,
)
from dbconnector.settings import Settings
from dbconnector.store.database import Store
from dbconnector.store.migrate import newest_format, stored_format
from dbconnector.store.snapshot import read_snapshot
from dbconnector.transfer.folder_reading import Folder
from dbconnector.transfer.folder_writing import write_folder
from dbconnector.transfer.pushing import Push

_TIMEOUT = 600


@click.group()
def config() -> None:
    """Keep users, connections, grants and statements in a folder of files that hold no secret."""


@config.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@json_option
def pull(folder: Path) -> None:
    """Make DIR match the store. The file of a record that is gone is removed."""
    snapshot = read_snapshot(existing_store(), None)
    try:
        report = write_folder(folder, snapshot)
    except OSError as error:
        raise Failure(f"Cannot write {error.filename}: {error.strerror}", "bad_file") from None
    lines = [f"{verb} {path}" for verb, key in (("Wrote", "written"), ("Removed", "removed")) for path in report[key]]
    answer(report, "\n".join(map(printable, lines)) or "The folder matches the store")


@config.command()
@click.argument("folder", metavar="DIR", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--prune", is_flag=True, help="Also disable or remove what has no file.")
@click.option("--dry-run", is_flag=True, help="Say what would happen, and change nothing.")
@click.option("--check", is_flag=True, help="As --dry-run, and exit with 1 if the store and DIR differ.")
@json_option
def push(folder: Path, prune: bool, dry_run: bool, check: bool) -> None:
    """Make the store match DIR, all or nothing, and print each change."""
    if dry_run := dry_run or check:
        _require_no_migration()
    settings, store = opened_store()
    wanted = Folder(folder, settings)
    with store.change(operator(), _TIMEOUT) as change:
        report = Push(change, wanted, settings, prune=prune).run()
        if report.problems:
            raise Failure("\n  ".join(["Nothing was pushed.", *map(printable, report.problems)]), "bad_push")
        if dry_run or not report.changes:
            change.sql.rollback()
    lines = [*report.changes, *(f"Only in the store: {each}" for each in report.only_in_store)]
    text = "\n".join(
        map(printable, ["A dry run: nothing was changed."] * dry_run + (lines or ["The store matches the folder"]))
    )
    answer_with_warnings(
        {"dry_run": dry_run, "changes": report.changes, "only_in_store": report.only_in_store}, text, report.warnings
    )
    if check and lines:
        sys.exit(1)


def _require_no_migration() -> None:
    """Fails if opening the store would migrate it, which a dry run must not do."""
    if (found := stored_format(Store(Settings.from_environment()))) not in (None, newest_format()):
        reason = f"The store has format {found}, and this release has {newest_format()}"
        raise Failure(f"{reason}. Make the dry run with the release that the service runs", "store_unavailable")
