"""The settings of one database connection, as read from its connection string."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any, ClassVar, Protocol, Self, TypeVar

from dbconnector.engines.config_keys import canonical_key
from dbconnector.engines.config_values import Reader, invalid
from dbconnector.setting_readers import is_loopback

MASK = "*****"
# A connection string's parsed values, by `canonical_key`.
Values = Mapping[str, Any]
T = TypeVar("T")


class Logins(Protocol):
    def open(self, config: "ConnectionConfig", connect: Callable[["ConnectionConfig"], T], deadline: float) -> T: ...


@dataclass(frozen=True, kw_only=True)
class ConnectionConfig:
    """The settings that every engine has. An engine with keys of its own has a subclass."""

    own_keys: ClassVar[Mapping[str, Reader]] = {}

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
    # The zone in which the database keeps its timestamps that have none.
    zone: tzinfo | None
    types: str
    # Whether the database is told who is calling.
    has_session_context: bool
    # The tables whose rows' keys are logged, as they were written.
    log_keys: tuple[str, ...]
    # The name of the secret that holds the real connection string. Until that is read, `driver` is blank.
    secret: str = ""
    # Set once the secret has been read. It has the user and the password, which are blank here.
    logins: Logins | None = field(default=None, compare=False, repr=False)
    # The keys and values as JSON, spelt as the caller sent them, so that a record can give them back.
    text: str = field(repr=False)

    @classmethod
    def fields_of(cls, values: Values, default_port: int | None) -> dict[str, Any]:
        """Returns the constructor's arguments for these values, with the defaults filled in."""
        host, instance, port = values.get("host", ("", "", None))
        is_local = cls._is_local(values)
        return {
            "host": host,
            "instance": instance,
            "port": values.get("port", port) or (None if instance else default_port),
            **{name: values.get(name, "") for name in ("database", "user", "password", "schema")},
            "encrypt": bool(values.get("encrypt", not is_local)),
            "trust_certificate": values.get("trustservercertificate", is_local and "encrypt" not in values),
            "timeout": values.get("timeout"),
            "pool_size": values.get("poolsize"),
            "translate": values.get("translate", False),
            "raw_args": values.get("rawargs", False),
            "nested_results": values.get("execresult", False),
            "zone": values.get("timezone"),
            "types": "native" if values.get("types") else "v1",
            "has_session_context": values.get("sessioncontext", False),
            "log_keys": values.get("logkeys", ()),
        }

    @classmethod
    def own_keys_in(cls, values: Values) -> list[str]:
        """Returns the keys of this engine alone that `values` turns on, quoted for an error message."""
        return [f"'{key}'" for key in cls.own_keys if values.get(key.lower())]

    @classmethod
    def _is_local(cls, values: Values) -> bool:
        return "host" in values and is_loopback(values["host"][0])

    def open(self, connect: Callable[["ConnectionConfig"], T], deadline: float) -> T:
        """Returns `connect` of this config, with its secret's user and password if it has one."""
        return self.logins.open(self, connect, deadline) if self.logins else connect(self)

    def with_password(self, password: str) -> str:
        """Returns `text` with another password."""
        keys = {key: value for key, value in json.loads(self.text).items() if canonical_key(key) != "password"}
        return json.dumps(keys | {"password": password})

    def masked(self) -> str:
        """Returns `text` with the mask in place of the password."""
        return _with_password(self.text, MASK)

    def keeping_password_of(self, stored: "ConnectionConfig | None") -> Self:
        """Returns this config with the stored password, if its own is the mask.

        Raises if the server has changed, so that the stored password is never sent to another one.
        """
        if self.password != MASK:
            return self
        if stored is None or stored._server != self._server:
            raise invalid("the password is the mask, which only keeps one for the same driver, host and port")
        return replace(self, password=stored.password, text=_with_password(self.text, stored.password))

    @property
    def _server(self) -> tuple[object, ...]:
        return self.driver, self.host.lower(), self.instance.lower(), self.port


def _with_password(text: str, password: str) -> str:
    keys = {key: password if canonical_key(key) == "password" else value for key, value in json.loads(text).items()}
    return json.dumps(keys, ensure_ascii=False, separators=(",", ":"))
