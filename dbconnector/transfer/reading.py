"""Reads import files: an export, or the arrays that the old service's list routes give."""

import json
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from dbconnector.builder.values import read_uuid
from dbconnector.engines.config import MASK
from dbconnector.engines.connection_strings import read_config
from dbconnector.errors import ApiError
from dbconnector.schemas.fields import read_object
from dbconnector.schemas.keys import NewKeySchema
from dbconnector.schemas.records import NewConnectionSchema, UserChangeSchema
from dbconnector.schemas.scope import ScopeSchema
from dbconnector.schemas.statements import read_definition
from dbconnector.scripts.saved.definition import Definition
from dbconnector.settings import Limits
from dbconnector.store.clock import milliseconds_of
from dbconnector.store.scope import without_wildcard
from dbconnector.transfer.export import FORMAT, KINDS
from dbconnector.wire.reading import decode_document, read_boolean, read_integer, read_json

_OWN_HASH = re.compile(r"\$2b\$\d\d\$[./A-Za-z0-9]{53}")
# Matches a mask, or another system's hash. If that became the password, whoever has the file could log in.
_NOT_A_PASSWORD = re.compile(r"\*+|\$\w+\$.+|(0x)?[0-9a-fA-F]{32,}|[A-Za-z0-9+/]{40,}|[A-Za-z0-9+/]{20,}={1,2}")
# Imported statements have no size limits, as the service that exported them may have had higher ones.
_ANY_SIZE = Limits(max_statement_bytes=2**40, max_conditions=2**40)


class BadImport(Exception):
    """Holds one line for each thing that is wrong."""


@dataclass
class Incoming:
    """The records read from the files, as values for the store's functions. A user's `password` is not hashed yet."""

    users: dict[int, dict[str, Any]] = field(default_factory=dict)
    connections: dict[int, dict[str, Any]] = field(default_factory=dict)
    grants: dict[tuple[int, int], dict[str, Any]] = field(default_factory=dict)
    # API keys, by their hashes.
    keys: dict[str, dict[str, Any]] = field(default_factory=dict)
    # Saved statements, by connToken and name.
    statements: dict[tuple[str, str], Definition] = field(default_factory=dict)
    # The names of connections whose password came as the mask.
    masked: list[str] = field(default_factory=list)


def read_files(contents: Iterable[tuple[str, bytes]]) -> Incoming:
    """Parses (file name, content) pairs. Raises BadImport with the problems of all the files."""
    incoming, problems = Incoming(), []
    for name, raw in contents:
        try:
            records = _records_in(read_json(decode_document(raw).strip()))
        except ValueError as error:
            problems.append(f"{name}: {error}")
            continue
        for position, record in enumerate(records, 1):
            keys = {key.lower(): value for key, value in record.items()}
            try:
                _reader_for(keys)(incoming, keys)
            except (ApiError, ValueError) as error:
                label = keys.get("name") or keys.get("username")
                problems.append(f"{name}, record {position}{f' ({label})' if label else ''}: {error}")
    if problems:
        raise BadImport(*problems)
    return incoming


def _records_in(document: Any) -> list[dict[str, Any]]:
    if isinstance(document, dict) and document.keys() & KINDS:
        if document.get("format", FORMAT) != FORMAT:
            raise ValueError(f"its format is {document['format']}, and this release reads {FORMAT}")
        parts = [document.get(key, []) for key in KINDS]
        document = [each for part in parts for each in (part if isinstance(part, list) else [None])]
    if not (isinstance(document, list) and all(isinstance(each, dict) for each in document)):
        raise ValueError("it is neither an export nor an array of records")
    return document


def _reader_for(keys: Mapping[str, Any]) -> Callable[[Incoming, dict[str, Any]], None]:
    """Returns the function that reads this kind of record, which is told by its keys."""
    if "keyhash" in keys:
        return _read_key
    if "statement" in keys:
        return _read_statement
    if "userid" in keys and "connid" in keys:
        return _read_grant
    if "token" in keys or "connectionstring" in keys:
        return _read_connection
    if "username" in keys:
        return _read_user
    raise ValueError("it is no user, connection, grant, key or statement")


def _read_user(incoming: Incoming, keys: dict[str, Any]) -> None:
    password, own_hash = keys.pop("password", None), keys.get("passwordhash")
    is_usable = isinstance(password, str) and not _NOT_A_PASSWORD.fullmatch(password)
    values = UserChangeSchema().read({**keys, "password": password if is_usable else None})
    if "username" not in values:
        raise ValueError("its Username is blank")
    if own_hash:
        if not (isinstance(own_hash, str) and _OWN_HASH.fullmatch(own_hash)):
            raise ValueError("its PasswordHash is not from an export")
        values["password_hash"] = own_hash
    if "tokengeneration" in keys:
        values["token_generation"] = _number(keys, "TokenGeneration")
    _add(incoming.users, _number(keys, "ID"), values)


def _read_connection(incoming: Incoming, keys: dict[str, Any]) -> None:
    values = NewConnectionSchema().read(keys)
    if "token" not in values:
        raise ValueError("its Token is missing")
    if values["config"].password == MASK:
        incoming.masked.append(values["name"])
        config_keys = json.loads(values["config"].text)
        values["config"] = read_config({key: each for key, each in config_keys.items() if each != MASK})
    _add(incoming.connections, _number(keys, "ID"), values)


def _read_grant(incoming: Incoming, keys: dict[str, Any]) -> None:
    scope = keys.get("scope")
    if scope is not None and not keys.get("wildcard") and (read := ScopeSchema().read(read_object(scope))):
        scope = without_wildcard(read.document)
    values = {
        "username": keys.get("username"),
        "token": keys.get("token"),
        "enabled": keys.get("enabled") is None or read_boolean(keys["enabled"]),
        "count": _number(keys, "Count", 0, 2**62) if keys.get("count") is not None else 0,
        "last_use": milliseconds_of(keys["lastuse"]) if keys.get("lastuse") else None,
        # An empty scope grants nothing. Only a missing one grants the whole connection.
        "scope": None if scope is None else ScopeSchema().read(read_object(scope) or {"tables": {}}),
    }
    # A grant may come twice, in its user's list and in its connection's, so a duplicate is no error.
    incoming.grants[_number(keys, "userid"), _number(keys, "connid")] = values


def _read_key(incoming: Incoming, keys: dict[str, Any]) -> None:
    key_hash, prefix = keys["keyhash"], keys.get("prefix")
    if not (re.fullmatch(r"[0-9a-f]{64}", str(key_hash)) and re.fullmatch(r"dbc_[!-~]{1,16}", str(prefix))):
        raise ValueError("its KeyHash or Prefix is not from an export")
    narrowing = NewKeySchema().read({key: keys.get(key) for key in ("name", "role", "connections")})
    times = {key: milliseconds_of(keys[key]) for key in ("expires", "revoked", "lastuse") if keys.get(key)}
    incoming.keys[str(key_hash)] = {
        **narrowing,
        **times,
        "id": _number(keys, "ID"),
        "user_id": _number(keys, "userid"),
        "username": str(keys.get("username")),
        "prefix": prefix,
        "created": milliseconds_of(keys.get("created")),
    }


def _read_statement(incoming: Incoming, keys: dict[str, Any]) -> None:
    token, name = read_uuid(keys.pop("token", None)), str(keys.get("name") or "")
    incoming.statements[token, name] = read_definition(name, keys, _ANY_SIZE)


def _add(records: dict[int, dict[str, Any]], number: int, values: dict[str, Any]) -> None:
    """Adds a record under its ID. An exact duplicate is allowed."""
    if records.setdefault(number, values) != values:
        raise ValueError(f"another record has the ID {number}")


def _number(keys: Mapping[str, Any], key: str, lowest: int = 1, highest: int = 2**30) -> int:
    with suppress(ValueError):
        if lowest <= (number := read_integer(keys.get(key.lower()))) <= highest:
            return number
    raise ValueError(f"its {key} must be a whole number from {lowest} to {highest}")
