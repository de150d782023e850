"""Writes users, connections, grants and saved statements as a folder of small files that hold no secret.

users/NAME.json
connections/NAME/connection.json
connections/NAME/grants/USER.json
connections/NAME/statements/NAME.sql
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dbconnector.engines.config import ConnectionConfig
from dbconnector.engines.connection_strings import PORTABLE, keys_in
from dbconnector.store.records import Connection, User, name_key
from dbconnector.store.snapshot import Snapshot
from dbconnector.transfer.statement_files import format_file
from dbconnector.wire.writing import to_json

USERS, CONNECTIONS, GRANTS, STATEMENTS, CONNECTION_FILE = (
    "users",
    "connections",
    "grants",
    "statements",
    "connection.json",
)
# A grant of the whole connection says so, as a file that was emptied by mistake must not grant everything.
EVERYTHING = {"everything": True}

_PATTERNS = (
    f"{USERS}/*.[jJ][sS][oO][nN]",
    f"{CONNECTIONS}/*/{CONNECTION_FILE}",
    f"{CONNECTIONS}/*/{GRANTS}/*.[jJ][sS][oO][nN]",
    f"{CONNECTIONS}/*/{STATEMENTS}/*.[sS][qQ][lL]",
)
# Windows keeps some names for devices, and drops a final dot or space.
_PLAIN_NAME = re.compile(
    r"(?!(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|\Z))\w[\w@+. -]{0,79}(?<![. ])", re.ASCII | re.IGNORECASE
)
_WIDEST_LINE = 100


def file_name(name: str) -> str:
    """Returns a record's name if any file system can hold it, and else one like it that is as unique."""
    return name if _PLAIN_NAME.fullmatch(name) else f"{re.sub('[^A-Za-z0-9]+', '_', name)[:40]}~{name_key(name)[:8]}"


def files_of(snapshot: Snapshot) -> dict[str, bytes]:
    """Returns each file's content by its path in the folder."""
    files = {f"{USERS}/{file_name(each.username)}.json": _json(_user_keys(each)) for each in snapshot.users.values()}
    folders = {id: f"{CONNECTIONS}/{file_name(each.name)}" for id, each in snapshot.connections.items()}
    for id, connection in snapshot.connections.items():
        files[f"{folders[id]}/{CONNECTION_FILE}"] = _json(_connection_keys(connection))
    for (user_id, id), grant in snapshot.grants.items():
        # A scope without keys grants nothing, which its file must say too.
        keys = (grant.scope.document or {"tables": {}}) if grant.scope else EVERYTHING
        files[f"{folders[id]}/{GRANTS}/{file_name(snapshot.users[user_id].username)}.json"] = _json(keys)
    for (id, _), saved in snapshot.statements.items():
        files[f"{folders[id]}/{STATEMENTS}/{saved.name}.sql"] = format_file(saved.definition).replace(b"\r\n", b"\n")
    return dict(sorted(files.items()))


def write_folder(folder: Path, snapshot: Snapshot) -> dict[str, list[str]]:
    """Makes the folder's files match the store. Returns the paths of those that it has written and removed."""
    files = files_of(snapshot)
    present = {file.relative_to(folder).as_posix(): file for pattern in _PATTERNS for file in folder.glob(pattern)}
    removed = sorted(path for path in present.keys() - files.keys() if "/." not in path)
    for path in removed:
        present[path].unlink()
        for parent in present[path].parents[: path.count("/")]:
            if not any(parent.iterdir()):
                parent.rmdir()
    written = [path for path, content in files.items() if path not in present or _unix_text(present[path]) != content]
    for path in written:
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(files[path])
    return {"written": written, "removed": removed}


def portable_keys(config: ConnectionConfig) -> dict[str, Any]:
    """Returns the driver, and the keys that say nothing of the address or the login."""
    return {"driver": config.driver} | {key: value for key, value in keys_in(config).items() if key in PORTABLE}


def _user_keys(user: User) -> dict[str, Any]:
    optional = {
        "ipaddresses": user.ip_addresses,
        "ttl": user.ttl,
        "rateLimit": user.rate_limit,
        "external": user.external,
    }
    keys = {**_own_name("username", user.username), "role": user.role.name, "enabled": user.enabled}
    return keys | {key: value for key, value in optional.items() if value}


def _connection_keys(connection: Connection) -> dict[str, Any]:
    assert connection.config
    keys = portable_keys(connection.config) if connection.config.password else keys_in(connection.config)
    about = {"description": connection.description, "enabled": connection.enabled}
    return {**_own_name("name", connection.name), **about, "connectionString": keys}


def _own_name(key: str, name: str) -> dict[str, str]:
    return {} if file_name(name) == name else {key: name}


def _unix_text(file: Path) -> bytes:
    return file.read_bytes().replace(b"\r\n", b"\n")


def _json(keys: Mapping[str, Any]) -> bytes:
    return f"{_indented(dict(keys), '')}\n".encode()


def _indented(value: Any, indent: str) -> str:
    """Returns JSON with a line to each key, and with short arrays on one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{to_json(key).decode()}: {_indented(each, inner)}" for key, each in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if not isinstance(value, list):
        return to_json(value).decode()
    items = [to_json(each).decode() for each in value]
    if len(line := f"[{', '.join(items)}]") <= _WIDEST_LINE:
        return line
    return "[\n" + ",\n".join(inner + each for each in items) + f"\n{indent}]"
