"""A folder of .sql files, which holds one connection's saved statements."""

from collections.abc import Mapping
from pathlib import Path

from dbconnector.errors import ApiError
from dbconnector.schemas.statements import read_definition
from dbconnector.scripts.saved.definition import Definition
from dbconnector.settings import Limits
from dbconnector.store.database import Change
from dbconnector.store.records import Connection
from dbconnector.store.snapshot import Snapshot
from dbconnector.store.statements import remove_statement, save_statement
from dbconnector.transfer.statement_files import are_alike, parse_file

# Statements' names, by what a push does to each: added, updated, unchanged, removed or only_in_store.
Plan = dict[str, list[str]]


def files_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if file.suffix.lower() == ".sql" and not file.name.startswith("."))


def read_file(file: Path, limits: Limits) -> Definition:
    return read_definition(file.stem, parse_file(file.read_bytes()), limits)


def read_folder(folder: Path, limits: Limits) -> tuple[dict[str, Definition], dict[Path, str]]:
    """Returns the folder's definitions by name, and what is wrong with each of the other files."""
    definitions, problems = dict[str, Definition](), dict[Path, str]()
    for file in files_in(folder):
        try:
            if file.stem.lower() in map(str.lower, definitions):
                raise ValueError("another file has this name in another letter case")
            definitions[file.stem] = read_file(file, limits)
        except (ApiError, ValueError, OSError) as error:
            problems[file] = str(error)
    return definitions, problems


def plan_push(snapshot: Snapshot, connection: Connection, wanted: Mapping[str, Definition], prune: bool) -> Plan:
    plan: Plan = {key: [] for key in ("added", "updated", "unchanged", "removed", "only_in_store")}
    present = {each.name.lower(): each for each in snapshot.statements_of(connection)}
    for name, definition in wanted.items():
        saved = present.pop(name.lower(), None)
        outcome = "added" if not saved else "unchanged" if are_alike(saved.definition, definition) else "updated"
        plan[outcome].append(name)
    plan["removed" if prune else "only_in_store"] = [each.name for each in present.values()]
    return plan


def carry_out(change: Change, connection: Connection, wanted: Mapping[str, Definition], plan: Plan) -> None:
    for name in plan["added"] + plan["updated"]:
        save_statement(change, connection, name, wanted[name])
    for name in plan["removed"]:
        remove_statement(change, connection, name)
