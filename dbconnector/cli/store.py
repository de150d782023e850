"""Commands for the store as a whole."""

import os
from dataclasses import replace
from pathlib import Path
from typing import IO

import click
import orjson

from dbconnector.cli.shell import (
    BadSetting,
    Failure,
    answer,
    existing_store,
    json_option,
    opened_store,
    operator,
    printable,
)
from dbconnector.settings import Settings
from dbconnector.store.database import Store
from dbconnector.store.migrate import migrate as migrate_store
from dbconnector.store.rotation import reencrypt
from dbconnector.store.startup import open_store
from dbconnector.transfer.applying import Report, apply
from dbconnector.transfer.export import KINDS, export_document
from dbconnector.transfer.reading import read_files
from dbconnector.wire.writing import to_json

# These counts are shown even if they are 0. The other kinds are left out then.
_ALWAYS_COUNTED = ("users", "connections", "grants")


@click.command()
@json_option
def migrate() -> None:
    """Bring the store to this release's format. A start does so too."""
    before, after = migrate_store(Store(Settings.from_environment()))
    text = f"Migrated the store from format {before or 'none'} to {after}"
    answer({"from": before, "to": after}, f"The store is at format {after} already" if before == after else text)


@click.command("rotate-key")
@json_option
def rotate_key() -> None:
    """Encrypt the store again under DBCONNECTOR_SECRET_KEY.

    \b
    With no downtime:
    1. Deploy with the new key in DBCONNECTOR_OLD_SECRET_KEYS, so that all tasks can read it.
    2. Deploy with the two keys swapped.
    3. Run this command with the settings of step 2.
    4. Once the last refresh token of the old key has expired, deploy without that key.
    """
    settings, store = opened_store()
    if not settings.old_secret_keys:
        raise BadSetting("DBCONNECTOR_OLD_SECRET_KEYS is not set, so there is nothing to rotate. See --help")
    counts = reencrypt(store, operator())
    answer(counts, "Encrypted {connections} connections and {replies} kept replies under the new key".format(**counts))


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True, path_type=Path), default="-")
@json_option
def export(file: Path) -> None:
    """Write users, connections, grants, keys and statements to a new FILE, or to standard output.

    It holds password hashes, and the connections' passwords in the clear.
    """
    document = export_document(existing_store())
    lines = {key: [orjson.Fragment(to_json(each)) for each in document[key]] for key in KINDS}
    text = orjson.dumps(document | lines, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)
    if str(file) == "-":
        click.echo(text, nl=False)
        return
    try:
        with open(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as output:
            output.write(text)
    except OSError as error:
        raise Failure(f"Cannot write {file}: {error.strerror}", "bad_file") from None
    counts = _counted({kind: len(document[kind]) for kind in KINDS})
    answer(counts, f"Wrote {_listed(counts)} to {file}. It holds secrets")


@click.command("import")
@click.argument("files", type=click.File("rb"), nargs=-1, required=True)
@click.option("--dry-run", is_flag=True, help="Say what would happen, and change nothing.")
@click.option("--overwrite", is_flag=True, help="Replace records that are here already, and their later changes.")
@json_option
def import_files(files: tuple[IO[bytes], ...], dry_run: bool, overwrite: bool) -> None:
    """Read an export, or the JSON arrays of the old service's list routes. All or nothing."""
    settings = Settings.from_environment()
    incoming = read_files((getattr(file, "name", "-"), file.read()) for file in files)
    # Do not create the first OWNER from the settings: the files bring their own.
    store = open_store(replace(settings, owner_username="", owner_password=""))
    report = apply(store, incoming, operator(), settings.bcrypt_rounds, dry_run=dry_run, overwrite=overwrite)
    counts = {name: _counted(getattr(report, name)) for name in ("added", "updated", "unchanged")}
    answer({"dry_run": dry_run, **vars(report), **counts}, "\n".join(map(printable, _lines_of(report, dry_run))))


def _lines_of(report: Report, dry_run: bool) -> list[str]:
    lines = ["A dry run: nothing was changed."] if dry_run else []
    lines += [f"Added: {_listed(report.added)}"]
    lines += [f"Overwritten: {_listed(report.updated)}"] if report.updated else []
    lines += [f"Here already, and left alone: {_listed(report.unchanged)}"] if report.unchanged else []
    lines += report.notes
    if report.users_with_clear_password:
        lines += ["The Password of these users was taken as the password itself. If it was a hash, reset it:"]
        lines += [f"  {name}" for name in report.users_with_clear_password]
    if report.users_to_reset:
        lines += ["These users have no password. Run dbconnector users set-password for each:"]
        lines += [f"  {name}" for name in report.users_to_reset]
    if report.connections_without_password:
        lines += ["These connections came with a masked password. PATCH each with its connection string:"]
        lines += [f"  {name}" for name in report.connections_without_password]
    return lines


def _counted(counts: dict[str, int]) -> dict[str, int]:
    """Returns the counts to show, in the order of KINDS."""
    return {kind: counts.get(kind, 0) for kind in KINDS if kind in _ALWAYS_COUNTED or counts.get(kind)}


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {kind}" for kind, count in _counted(counts).items())
