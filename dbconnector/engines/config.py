"""A connection string, in any of its three forms, read into one set of keys."""

import ipaddress
import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from dbconnector.errors import ApiError, Problem
from dbconnector.lenient import read_boolean, read_integer, read_json, read_number, read_text

MASK = "*****"
DRIVERS = ("mssql", "postgres", "mysql", "sqlite")
_ALIASES = {"sqlserver": "mssql", "postgresql": "postgres", "mariadb": "mysql", "sqlite3": "sqlite"}
_DEFAULT_PORTS = {"mssql": 1433, "postgres": 5432, "mysql": 3306}
_LONGEST = 8000

_HOST = re.compile(r"(?:tcp:)?(?P<host>[\w.:%\[\]-]+?)(?:\\(?P<instance>[\w$#-]+))?(?:, ?(?P<port>\d{1,5}))?")
_PAIR = re.compile(
    r"""([^=;]*)=[ \t]*+(?:"((?:[^"]|"")*+)"|'((?:[^']|'')*+)'|\{((?:[^}]|\}\})*+)\}|([^;]*+))\s*+(?:;[\s;]*+|\Z)"""
)
_SYNONYMS = {
    "server": "host",
    "datasource": "host",
    "address": "host",
    "initialcatalog": "database",
    "dbname": "database",
    "username": "user",
    "userid": "user",
    "uid": "user",
    "pwd": "password",
    "commandtimeout": "timeout",
    "maxpoolsize": "poolsize",
}
# Usual in strings copied from .NET, and of no consequence here.
_IGNORED = {
    "applicationname",
    "connectiontimeout",
    "connecttimeout",
    "multipleactiveresultsets",
    "persistsecurityinfo",
    "pooling",
}
_SSL_MODES: dict[str, dict[str, object]] = {
    "disable": {"encrypt": False},
    "require": {"encrypt": True, "trustServerCertificate": True},
    "verify-ca": {"encrypt": True, "trustServerCertificate": False},
    "verify-full": {"encrypt": True, "trustServerCertificate": False},
}


@dataclass(frozen=True)
class ConnectionConfig:
    driver: str
    host: str
    instance: str
    port: int | None
    database: str
    user: str
    password: str = field(repr=False)
    schema: str
    encrypt: bool
    trust_certificate: bool
    timeout: float | None
    pool_size: int | None
    translate: bool
    raw_args: bool
    nested_results: bool
    # The keys as they were spelt, so that a record gives back what its caller sent.
    text: str = field(repr=False)

    def masked(self) -> str:
        return _with_password(self.text, MASK)

    def keeping_password_of(self, stored: "ConnectionConfig | None") -> "ConnectionConfig":
        """The mask stands for the stored password, but must not send it to another server."""
        if self.password != MASK:
            return self
        if stored is None or stored._server != self._server:
            raise _invalid("the password is the mask, which only keeps one for the same driver, host and port")
        return read_config(_with_password(self.text, stored.password))

    @property
    def _server(self) -> tuple[object, ...]:
        return self.driver, self.host.lower(), self.instance.lower(), self.port


def driver_named(name: str) -> str | None:
    name = _ALIASES.get(name.lower(), name.lower())
    return name if name in DRIVERS else None


def read_config(source: object) -> ConnectionConfig:
    given = _keys_of(source)
    values: dict[str, Any] = {}
    for key, value in given.items():
        name = _plain(key)
        if name in _IGNORED or value is None or value == "":
            continue
        if name not in _READERS:
            # A password with an unquoted semicolon turns into keys, so only a likely one is repeated.
            shown = f" '{key}'" if not isinstance(source, str) or source.lstrip().startswith("{") else ""
            raise _invalid(f"unknown key{shown}. The keys are: {', '.join(_KEYS)}")
        try:
            read = _READERS[name](value)
        except ValueError as error:
            raise _invalid(f"'{key}' {error}") from None
        if values.setdefault(name, read) != read:
            raise _invalid(f"'{key}' is given twice")
    kept = {key: value for key, value in given.items() if _plain(key) not in _IGNORED}
    return _config_of(values, json.dumps(kept, ensure_ascii=False, separators=(",", ":"), default=float))


def _config_of(values: Mapping[str, Any], text: str) -> ConnectionConfig:
    driver = values.get("driver", "mssql")
    needed = "database" if driver == "sqlite" else "host"
    if needed not in values:
        raise _invalid(f"'{needed}' is missing")
    host, instance, port = values.get("host", ("", "", None))
    port = values.get("port", port) or (None if instance else _DEFAULT_PORTS.get(driver))
    local = is_loopback(host)
    return ConnectionConfig(
        driver=driver,
        host=host,
        instance=instance,
        port=port,
        database=values.get("database", ""),
        user=values.get("user", ""),
        password=values.get("password", ""),
        schema=values.get("schema", ""),
        encrypt=values.get("encrypt", not local),
        trust_certificate=values.get("trustservercertificate", local and "encrypt" not in values),
        timeout=values.get("timeout"),
        pool_size=values.get("poolsize"),
        translate=values.get("translate", False),
        raw_args=values.get("rawargs", False),
        nested_results=values.get("execresult", False),
        text=text,
    )


def _keys_of(source: object) -> dict[str, object]:
    if isinstance(source, dict):
        return source
    if not isinstance(source, str):
        raise _invalid("it must be an object or a string")
    if len(source) > _LONGEST:
        raise _invalid(f"it is longer than {_LONGEST} characters")
    text = source.strip()
    try:
        if text.startswith("{"):
            return dict(read_json(text))
        return _url_keys(text) if re.match(r"\w+://", text) else _pair_keys(text)
    except ValueError as error:
        raise _invalid(str(error)) from None


def _url_keys(text: str) -> dict[str, object]:
    try:
        url = urlsplit(text)
        port = url.port
    except ValueError:
        # The library's message would quote a piece of the password.
        raise ValueError("the URL cannot be read. Percent-encode its user and password") from None
    keys: dict[str, object] = {
        "driver": driver_named(url.scheme) or url.scheme,
        "host": unquote(url.hostname or ""),
        "port": port,
        "database": unquote(url.path.removeprefix("/")),
        "user": unquote(url.username or ""),
        "password": unquote(url.password or ""),
    }
    for key, value in parse_qsl(url.query):
        if key == "sslmode" and value not in _SSL_MODES:
            raise ValueError(f"'sslmode' must be one of: {', '.join(_SSL_MODES)}")
        keys.update(_SSL_MODES[value] if key == "sslmode" else {key: value})
    return {key: value for key, value in keys.items() if value not in ("", None)}


def _pair_keys(text: str) -> dict[str, object]:
    keys: dict[str, object] = {}
    position = 0
    while position < len(text):
        pair = _PAIR.match(text, position)
        if pair is None:
            raise ValueError("it is neither JSON, a URL, nor Key=value pairs with semicolons between them")
        key, *quoted, bare = pair.groups()
        unquoted = (value.replace(mark * 2, mark) for value, mark in zip(quoted, "\"'}", strict=True) if value)
        keys[_SPELLINGS.get(_plain(key), key)] = next(unquoted, (bare or "").strip())
        position = pair.end()
    if (host := _HOST.fullmatch(str(keys.get("host")))) and host["port"]:
        keys.update(host=host.string.rpartition(",")[0].removeprefix("tcp:"), port=int(host["port"]))
    return keys


def _plain(key: str) -> str:
    name = key.strip().lower().replace(" ", "")
    return _SYNONYMS.get(name, name)


def _with_password(text: str, password: str) -> str:
    keys = {key: password if _plain(key) == "password" else value for key, value in json.loads(text).items()}
    return json.dumps(keys, ensure_ascii=False, separators=(",", ":"))


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _read_driver(value: object) -> str:
    if driver := driver_named(read_text(value)):
        return driver
    raise ValueError(f"must be one of: {', '.join(DRIVERS)}")


def _read_host(value: object) -> tuple[str, str, int | None]:
    match = _HOST.fullmatch(_read_word(value).strip())
    if match is None:
        raise ValueError("must be a host name or an address, with \\instance at will")
    port = _within(1, 65535, read_integer)(match["port"]) if match["port"] else None
    return match["host"].strip("[]"), match["instance"] or "", port


def _read_word(value: object) -> str:
    text = read_text(value)
    if len(text) > 500:
        raise ValueError("is longer than 500 characters")
    if control := re.search(r"[\x00-\x1f\x7f]", text):
        raise ValueError(f"holds the control character U+{ord(control[0]):04X}")
    return text


def _read_nesting(value: object) -> bool:
    if read_text(value).lower() not in ("nested", "auto"):
        raise ValueError("must be nested or auto")
    return read_text(value).lower() == "nested"


def _within(lowest: float, highest: int, read: Callable[[object], int | Decimal]) -> Callable[[object], Any]:
    def read_within(value: object) -> float:
        number = read(value)
        if not lowest <= float(number) <= highest:
            raise ValueError(f"must be from {lowest} to {highest}")
        return number if isinstance(number, int) else float(number)

    return read_within


def _invalid(reason: str) -> ApiError:
    return ApiError(Problem.INVALID_CONNECTION_STRING, reason=reason)


_KEYS: dict[str, Callable[[object], object]] = {
    "driver": _read_driver,
    "host": _read_host,
    "port": _within(1, 65535, read_integer),
    "database": _read_word,
    "user": _read_word,
    "password": _read_word,
    "schema": _read_word,
    "encrypt": read_boolean,
    "trustServerCertificate": read_boolean,
    "timeout": _within(0.1, 86_400, read_number),
    "poolSize": _within(1, 1000, read_integer),
    "translate": read_boolean,
    "rawArgs": read_boolean,
    "execResult": _read_nesting,
}
_READERS = {key.lower(): read for key, read in _KEYS.items()}
_SPELLINGS = {key.lower(): key for key in _KEYS}
