"""Reads a connection string into the config of its engine."""

import json
import re
from datetime import tzinfo
from typing import Any

from dbconnector.engines.config import ConnectionConfig, Values
from dbconnector.engines.config_keys import canonical_key, is_dropped
from dbconnector.engines.config_values import STRICT, Reader, boolean_or, either, invalid, read_host, read_word, within
from dbconnector.engines.connection_forms import keys_of
from dbconnector.engines.engine import Engine
from dbconnector.engines.registry import DEFAULT_ENGINE, ENGINES, engine_named
from dbconnector.errors import ApiError
from dbconnector.model.names import read_name, split_list
from dbconnector.model.zones import zone_named
from dbconnector.wire.reading import read_boolean, read_integer, read_number, read_text

_SECRET_NAME = re.compile(r"[\w+=@-][\w+=.@-]*(/[\w+=@-][\w+=.@-]*)*", re.ASCII)


def _read_engine(value: object) -> Engine:
    if engine := engine_named(read_text(value)):
        return engine
    raise ValueError(f"must be one of: {', '.join(ENGINES)}")


def _read_zone(value: object) -> tzinfo:
    if zone := zone_named(name := read_word(value)):
        return zone
    raise ValueError(f"must be an IANA name such as America/New_York, and '{name[:60]}' is none")


def _read_tables(value: object) -> tuple[str, ...]:
    try:
        names = tuple(
            name for entry in (value if isinstance(value, list) else [value]) for name in split_list(read_text(entry))
        )
        for name in names:
            read_name(name)
    except (ApiError, ValueError):
        raise ValueError("must be a list of tables") from None
    return names


def _read_secret_name(value: object) -> str:
    if not _SECRET_NAME.fullmatch(name := read_word(value)):
        raise ValueError("must be a name of letters, digits and _+=.@-, in which no part after a / begins with a dot")
    return name


_KEYS: dict[str, Reader] = {
    "secret": _read_secret_name,
    "driver": _read_engine,
    "host": read_host,
    "port": within(1, 65535, read_integer),
    "database": read_word,
    "user": read_word,
    "password": read_word,
    "schema": read_word,
    "encrypt": boolean_or(mandatory=True, optional=False, strict=STRICT),
    "trustServerCertificate": read_boolean,
    "timeout": within(0.1, 86_400, read_number),
    "poolSize": within(1, 1000, read_integer),
    "translate": read_boolean,
    "rawArgs": read_boolean,
    "execResult": either("nested", "auto"),
    "timeZone": _read_zone,
    "types": either("native", "v1"),
    "sessionContext": read_boolean,
    "logKeys": _read_tables,
    **{key: read for engine in ENGINES.values() for key, read in engine.config.own_keys.items()},
}
SPELLINGS = {key.lower(): key for key in _KEYS}
# These keys say nothing of where the database is, or of how to log in to it.
PORTABLE = "schema timeout poolSize translate rawArgs execResult timeZone types sessionContext logKeys".split()
_BESIDE_A_SECRET = ["database", "direct", *PORTABLE]


def read_config(source: object) -> ConnectionConfig:
    """Returns the config for a connection string in any form. Raises an ApiError if it is invalid."""
    kept = {key: value for key, value in keys_of(source, SPELLINGS).items() if not is_dropped(key, value)}
    values: dict[str, Any] = {}
    for key, value in kept.items():
        name = canonical_key(key)
        if value is None or value == "":
            continue
        if name not in SPELLINGS:
            # Part of a password with an unquoted semicolon can look like a key, so only a JSON key is quoted.
            shown = f" '{key}'" if not isinstance(source, str) or source.lstrip().startswith("{") else ""
            raise invalid(f"unknown key{shown}. The keys are: {', '.join(_KEYS)}")
        try:
            read = _KEYS[SPELLINGS[name]](value)
        except ValueError as error:
            raise invalid(f"'{key}' {error}") from None
        if values.setdefault(name, read) != read:
            raise invalid(f"'{key}' is given twice")
    return _config_of(values, json.dumps(kept, ensure_ascii=False, separators=(",", ":"), default=float))


def keys_in(config: ConnectionConfig) -> dict[str, Any]:
    """Returns the keys that a config was made from, in their documented spelling and order."""
    given = {canonical_key(key): value for key, value in json.loads(config.text).items() if value not in (None, "")}
    return {key: given[name] for name, key in SPELLINGS.items() if name in given}


def _config_of(values: Values, text: str) -> ConnectionConfig:
    if "secret" in values:
        if stray := [SPELLINGS[key] for key in values if SPELLINGS[key] not in ("secret", *_BESIDE_A_SECRET)]:
            raise invalid(
                f"'{stray[0]}' belongs in the secret. Beside 'secret' may stand: {', '.join(_BESIDE_A_SECRET)}"
            )
        return ConnectionConfig(
            driver="", secret=values["secret"], text=text, **ConnectionConfig.fields_of(values, None)
        )
    engine: Engine = values.get("driver", DEFAULT_ENGINE)
    needed = "host" if engine.default_port else "database"
    if needed not in values:
        raise invalid(f"'{needed}' is missing")
    for other in ENGINES.values():
        if other is not engine and (asked := other.config.own_keys_in(values)):
            raise invalid(f"the driver {engine.name} lacks {', '.join(asked)}, which only {other.name} has")
    return engine.config(driver=engine.name, text=text, **engine.config.fields_of(values, engine.default_port))
