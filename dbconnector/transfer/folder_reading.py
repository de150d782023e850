"""Reads a folder that `folder_writing` describes, and finds all of its mistakes that need no store."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from marshmallow import RAISE

from dbconnector.engines.config import ConnectionConfig
from dbconnector.engines.config_keys import canonical_key, is_dropped
from dbconnector.engines.connection_strings import PORTABLE, SPELLINGS, read_config
from dbconnector.errors import ApiError
from dbconnector.model.roles import Role
from dbconnector.schemas.payload import Payload
from dbconnector.schemas.records import ConnectionChangeSchema, UserChangeSchema
from dbconnector.schemas.scope import ScopeSchema
from dbconnector.scripts.saved.definition import Definition
from dbconnector.settings import Limits
from dbconnector.store.records import name_key
from dbconnector.store.scope import Scope
from dbconnector.transfer import statement_folders
from dbconnector.transfer.folder_writing import (
    CONNECTION_FILE,
    CONNECTIONS,
    EVERYTHING,
    GRANTS,
    STATEMENTS,
    USERS,
    file_name,
)
from dbconnector.wire.reading import decode_document, read_json

_USER = UserChangeSchema(exclude=["password"], unknown=RAISE)
_CONNECTION = ConnectionChangeSchema(exclude=["token"], unknown=RAISE)
_SCOPE = ScopeSchema()
# The folder is the truth, so a key that a file leaves out has its default.
_USER_DEFAULTS = {"role": Role.READ, "enabled": True, "ip_addresses": "", "ttl": "", "rate_limit": "", "external": []}
_CONNECTION_DEFAULTS = {"description": "", "enabled": True}
# It stands in for the address of a connection that has none in its file, so that the other keys can be checked.
_NO_ADDRESS = {"host": "unknown", "database": "unknown"}


@dataclass
class Wanted:
    # The path in the folder, for messages.
    path: str
    values: dict[str, Any]


@dataclass
class WantedConnection(Wanted):
    # Whether its `config` has only a stand-in for the address.
    lacks_address: bool = False
    # By the name of each one's file. None is a grant of the whole connection.
    grants: dict[str, Scope | None] = field(default_factory=dict)
    statements: dict[str, Definition] = field(default_factory=dict)


class Folder:
    """A folder's records by their `name_key`, and a line for each thing that is wrong."""

    def __init__(self, root: Path, limits: Limits) -> None:
        self._root = root
        self._limits = limits
        self.problems: list[str] = []
        self.users: dict[str, Wanted] = {}
        self.connections: dict[str, WantedConnection] = {}
        for name in sorted({each.name for each in root.iterdir() if each.is_dir()} - {USERS, CONNECTIONS}):
            # Else --prune would disable all that a misspelt folder holds.
            if meant := get_close_matches(name.lower(), (USERS, CONNECTIONS), cutoff=0.8):
                self.problems.append(f"{name}: it is not read, and looks like a slip for {meant[0]}")
        for file in self._entries(root / USERS, "a .json file", _is_json):
            self._read_user(file)
        for folder in self._entries(root / CONNECTIONS, "a connection's folder", Path.is_dir):
            self._read_connection(folder)
        if not (self.users or self.connections or self.problems):
            # Else --prune in the wrong folder would disable everything.
            self.problems.append(f"{root} has neither {USERS}/ nor {CONNECTIONS}/ with files in it")

    def _read_user(self, file: Path) -> None:
        with self._noting(file):
            values = self._load(file, _USER, _read_object(file), "username", file.stem)
            self._add(self.users, values["username"], Wanted(self._shown(file), _USER_DEFAULTS | values))

    def _read_connection(self, folder: Path) -> None:
        file, names = folder / CONNECTION_FILE, (CONNECTION_FILE, GRANTS, STATEMENTS)
        wanted = WantedConnection(self._shown(folder), {})
        self._entries(folder, f"one of {', '.join(names)}", lambda each: each.name in names)
        with self._noting(file):
            keys = _read_object(file)
            written = next((key for key in keys if key.lower() == "connectionstring"), "connectionString")
            string = keys.pop(written, None)
            with self._noting(file):
                wanted.values["config"], wanted.lacks_address = _config_in(string)
            wanted.values |= _CONNECTION_DEFAULTS | self._load(file, _CONNECTION, keys, "name", folder.name)
            if "config" in wanted.values:
                self._add(self.connections, wanted.values["name"], wanted)
        for grant in self._entries(folder / GRANTS, "a .json file", _is_json):
            with self._noting(grant):
                if grant.stem.casefold() in map(str.casefold, wanted.grants):
                    raise ValueError("another file has this name in another letter case")
                wanted.grants[grant.stem] = self._scope_in(grant)
        if self._entries(folder / STATEMENTS, "a .sql file", lambda each: each.suffix.lower() == ".sql"):
            wanted.statements, problems = statement_folders.read_folder(folder / STATEMENTS, self._limits)
            self.problems += (f"{self._shown(each)}: {problem}" for each, problem in problems.items())

    def _scope_in(self, file: Path) -> Scope | None:
        keys = _read_object(file)
        if keys == EVERYTHING:
            return None
        if not keys or "everything" in keys:
            raise ValueError('it must hold {"everything": true} alone, or else tables, procedures or statements')
        tables = keys.get("tables")
        # Each key and each table is tried alone, so that every mistake is named.
        parts = (
            [(f"table '{name}'", {"tables": {name: each}}) for name, each in tables.items()]
            if isinstance(tables, dict)
            else []
        )
        parts += [("", {key: value}) for key, value in keys.items() if not (parts and key == "tables")]
        before = len(self.problems)
        for place, part in parts:
            with self._noting(file, place):
                _SCOPE.read(part, self._limits)
        return Scope.of({}) if self.problems[before:] else _SCOPE.read(keys, self._limits)

    def _load(self, file: Path, schema: Payload, keys: Mapping[str, Any], name_key: str, stem: str) -> dict[str, Any]:
        """Returns the values of the valid keys, and the record's name, which is its file's by default."""
        values: dict[str, Any] = {}
        for key, value in keys.items():
            with self._noting(file):
                if not values.keys().isdisjoint(read := schema.read({key: value}, self._limits)):
                    raise ValueError(f"'{key}' is given twice")
                values |= read
        values = values if name_key in values else values | schema.read({name_key: stem})
        if stem.casefold() not in (values[name_key].casefold(), file_name(values[name_key]).casefold()):
            raise ValueError(f"its '{name_key}' belongs in a file or folder named {file_name(values[name_key])}")
        return values

    def _add(self, records: dict[str, Any], name: str, wanted: Wanted) -> None:
        if (earlier := records.setdefault(name_key(name), wanted)) is not wanted:
            raise ValueError(f"{earlier.path} has the same name")

    def _entries(self, folder: Path, expected: str, is_expected: Callable[[Path], bool]) -> list[Path]:
        """Returns the expected entries, and reports the others: --prune would drop the record of a misnamed file."""
        entries = []
        with self._noting(folder):
            entries = (
                sorted(each for each in folder.iterdir() if not each.name.startswith(".")) if folder.exists() else []
            )
        self.problems += (f"{self._shown(each)}: it is not {expected}" for each in entries if not is_expected(each))
        return list(filter(is_expected, entries))

    @contextmanager
    def _noting(self, file: Path, place: str = "") -> Iterator[None]:
        try:
            yield
        except (ApiError, ValueError, OSError) as error:
            said = error.strerror if isinstance(error, OSError) else error
            self.problems.append(f"{self._shown(file)}{place and ', '}{place}: {said}")

    def _shown(self, file: Path) -> str:
        return file.relative_to(self._root).as_posix()


def _is_json(file: Path) -> bool:
    return file.suffix.lower() == ".json"


def _read_object(file: Path) -> dict[str, Any]:
    if not isinstance(keys := read_json(decode_document(file.read_bytes())), dict):
        raise ValueError("it must hold a JSON object")
    return keys


def _config_in(keys: object) -> tuple[ConnectionConfig, bool]:
    """Returns a file's connection string, and whether it has nothing but the driver and keys that are portable."""
    if not isinstance(keys, dict) or not keys:
        raise ValueError("its 'connectionString' must be an object with keys")
    given = set(map(canonical_key, keys))
    if "password" in given:
        raise ValueError("it holds a password. Put the connection string in a secret, and name that in 'secret'")
    if unknown := [
        f"'{key}'" for key in keys if canonical_key(key) not in SPELLINGS and not is_dropped(key, keys[key])
    ]:
        raise ValueError(
            f"its 'connectionString' has no key {' or '.join(unknown)}. The keys are: {', '.join(SPELLINGS.values())}"
        )
    lacks_address = given.isdisjoint(("secret", "host", "database"))
    config = read_config(_NO_ADDRESS | keys if lacks_address else keys)
    if lacks_address and not given <= {"driver", *map(str.lower, PORTABLE)}:
        raise ValueError("its 'connectionString' has a part of an address or a login, and neither 'host' nor 'secret'")
    return config, lacks_address
