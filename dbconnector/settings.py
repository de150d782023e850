"""Every setting, read from `DBCONNECTOR_*` variables. docs/reference/settings.md describes them."""

import math
import os
import re
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import Any

from dbconnector.errors import ApiError, Problem
from dbconnector.setting_readers import (
    choice_reader,
    number_reader,
    read_certificates,
    read_folder,
    read_long_key,
    read_long_keys,
    read_origins,
    read_rate,
    read_rate_storage,
    read_store_url,
    read_words,
    secure_url,
)
from dbconnector.wire.reading import read_boolean

KIB = 1024
MIB = 1024 * KIB
# Seconds left to roll back a request and send its 504, before the load balancer gives up on it.
_REPLY_MARGIN = 5


class SettingError(Exception):
    """Stops the service from starting. Its message is one line that names the variable."""


def variable_of(setting: str) -> str:
    return f"DBCONNECTOR_{setting.upper()}"


def _setting(read: Callable[[str], object], default: object = MISSING, *, secret: bool = False) -> Any:
    """Declares a setting. `read` parses its text. A secret one is left out of `repr`, and can come from a file."""
    return field(default=default, repr=not secret, metadata={"read": read, "secret": secret})


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_count = number_reader(int, 1)
_seconds = number_reader(float, 0.1, 86_400)
_seconds_or_zero = number_reader(float, 0, 86_400)


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The settings that limit the size of a request."""

    max_body_bytes: int = _setting(_count, 32 * MIB)
    max_login_body_bytes: int = _setting(_count, 16 * KIB)
    max_json_depth: int = _setting(number_reader(int, 4, 200), 64)
    max_conditions: int = _setting(_count, 1000)
    max_list_values: int = _setting(_count, 100_000)
    max_relations: int = _setting(number_reader(int, 1, 200), 25)
    max_relation_depth: int = _setting(number_reader(int, 1, 20), 5)
    max_file_bytes: int = _setting(_count, 1024 * MIB)
    max_workbook_text_bytes: int = _setting(_count, 128 * MIB)
    max_operations: int = _setting(_count, 1000)
    max_statement_bytes: int = _setting(_count, MIB)

    def enforce(self, limit: str, size: int, what: str) -> None:
        """Refuses a size above the named `max_*` setting."""
        if size > getattr(self, limit):
            raise ApiError(Problem.LIMIT_EXCEEDED, what=what, limit=getattr(self, limit), setting=variable_of(limit))


@dataclass(frozen=True, kw_only=True)
class Settings(Limits):
    secret_key: str = _setting(read_long_key, secret=True)
    old_secret_keys: tuple[str, ...] = _setting(read_long_keys, (), secret=True)
    store_url: str = _setting(read_store_url, "sqlite:///dbconnector.db", secret=True)
    store_grace: float = _setting(number_reader(float, 2, 86_400), 60.0)
    owner_username: str = _setting(str, "")
    owner_password: str = _setting(str, "", secret=True)

    workers: int = _setting(number_reader(int, 1, 256), min(_cores(), 8))
    threads: int = _setting(number_reader(int, 1, 1024), 32)
    trusted_proxies: int = _setting(number_reader(int, 0, 10), 0)
    request_timeout: float | None = _setting(_seconds, None)
    idle_timeout: float | None = _setting(number_reader(float, _REPLY_MARGIN + 1, 4000), None)
    load_timeout: float = _setting(_seconds, 900.0)
    loads_at_once: int = _setting(number_reader(int, 1, 1024), 2)
    body_budget_bytes: int = _setting(_count, 32 * MIB)
    body_wait: float = _setting(_seconds, 30.0)
    read_ahead_bytes: int = _setting(_count, 2048 * MIB)
    cache_bytes: int = _setting(number_reader(int, 0), 64 * MIB)
    cors_origins: tuple[str, ...] = _setting(read_origins, ())
    client_timeout: float = _setting(_seconds, 60.0)
    log_format: str = _setting(choice_reader({"json": "json", "text": "text"}), "json")
    gzip: bool = _setting(read_boolean, True)
    docs: bool = _setting(read_boolean, True)
    console: bool = _setting(read_boolean, True)
    metrics_token: str = _setting(read_long_key, "", secret=True)

    auth_token_ttl: int = _setting(number_reader(int, 1, 600), 180)
    refresh_token_ttl: int = _setting(_count, 900)
    bcrypt_rounds: int = _setting(number_reader(int, 4, 16), 12)
    login_cache_ttl: float = _setting(_seconds_or_zero, 300.0)

    oidc_issuer: str = _setting(secure_url, "")
    oidc_audience: tuple[str, ...] = _setting(read_words, ())
    oidc_audience_claim: str = _setting(str, "aud")
    oidc_subject_claim: str = _setting(str, "")
    oidc_other_issuers: tuple[str, ...] = _setting(read_words, ())
    oidc_jwks_url: str = _setting(secure_url, "")
    oidc_scopes: tuple[str, ...] = _setting(read_words, ())
    oidc_client_id: str = _setting(str, "")
    oidc_client_secret: str = _setting(str, "", secret=True)
    oidc_client_scopes: tuple[str, ...] = _setting(read_words, ("profile", "email"))

    mcp: bool = _setting(read_boolean, False)
    mcp_writes: bool = _setting(read_boolean, False)
    mcp_max_rows: int = _setting(number_reader(int, 1, 100_000), 200)
    mcp_max_bytes: int = _setting(number_reader(int, KIB, 64 * MIB), 64 * KIB)

    rate_limit: str = _setting(read_rate, "6000/minute")
    public_rate_limit: str = _setting(read_rate, "600/minute")
    failed_login_limit: str = _setting(read_rate, "10/minute")
    rate_limit_storage: str = _setting(read_rate_storage, "memory://", secret=True)
    rate_limit_status: int = _setting(choice_reader({"200": 200, "429": 429}), 200)

    sqlite_dir: Path | None = _setting(read_folder, None)
    secrets_dir: Path | None = _setting(read_folder, None)
    secrets_aws_prefix: str = _setting(str, "")
    ca_file: Path | None = _setting(read_certificates, None)
    mssql_driver: str = _setting(str, "")
    postgres_driver: str = _setting(str, "")
    mysql_driver: str = _setting(str, "")
    statement_timeout: float = _setting(_seconds, 30.0)
    connect_timeout: int = _setting(number_reader(int, 1, 600), 5)
    pool_size: int = _setting(number_reader(int, 1, 1000), 8)
    pool_wait: float = _setting(_seconds, 5.0)
    pool_idle: float = _setting(_seconds, 300.0)
    pool_max_age: float = _setting(_seconds, 1800.0)
    database_json: bool = _setting(read_boolean, True)
    catalog_ttl: float = _setting(_seconds_or_zero, 2.0)

    def __post_init__(self) -> None:
        if bool(self.oidc_issuer) != bool(self.oidc_audience):
            raise SettingError("DBCONNECTOR_OIDC_ISSUER and DBCONNECTOR_OIDC_AUDIENCE go together. Set both or neither")
        if self.oidc_client_id and not self.oidc_issuer:
            raise SettingError("DBCONNECTOR_OIDC_CLIENT_ID needs DBCONNECTOR_OIDC_ISSUER and DBCONNECTOR_OIDC_AUDIENCE")

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> "Settings":
        values = {}
        for setting in fields(cls):
            variable = variable_of(setting.name)
            try:
                if text := _text_of(variable, environment, from_file=setting.metadata["secret"]):
                    values[setting.name] = setting.metadata["read"](text)
                elif setting.default is MISSING:
                    raise ValueError("is required. Make one with: openssl rand -hex 32")
            except ValueError as error:
                raise SettingError(f"{variable} {error}") from None
        return cls(**values)

    def request_timed_out(self) -> ApiError:
        return ApiError(Problem.REQUEST_TIMEOUT, seconds=f"{self.request_seconds:g}")

    @property
    def max_seconds_to_reply(self) -> float:
        """Returns how many seconds a reply may send nothing, before the load balancer would give up on it."""
        return self.idle_timeout - _REPLY_MARGIN if self.idle_timeout else math.inf

    @property
    def request_seconds(self) -> float:
        """Returns how many seconds a request other than a load may take until its reply begins."""
        return min(self.request_timeout or math.inf, self.max_seconds_to_reply)

    @property
    def secret_keys(self) -> tuple[str, ...]:
        """Returns the current key, which signs and encrypts, and then the old ones. All verify and decrypt."""
        return (self.secret_key, *self.old_secret_keys)


def require_temporary_folder() -> None:
    try:
        tempfile.TemporaryFile().close()
    except OSError:
        need = "No temporary folder can be written to, and long bodies, long replies and metrics need one"
        raise SettingError(f"{need}. Mount a writable one at /tmp, or name one in TMPDIR") from None


def unknown_variables(environment: Mapping[str, str] = os.environ) -> list[str]:
    """Returns the `DBCONNECTOR_*` variables that name no setting."""
    known = {variable_of(setting.name) for setting in fields(Settings)}
    ours = (name for name in environment if re.match("DBCONNECTOR_(?!TEST_)", name))
    return [name for name in ours if name not in known and name.removesuffix("_FILE") not in known]


def _text_of(variable: str, environment: Mapping[str, str], *, from_file: bool) -> str:
    """Returns the variable's text or, if `from_file`, that of the file which `<variable>_FILE` names."""
    path = environment.get(f"{variable}_FILE") if from_file else None
    if not path:
        return environment.get(variable, "")
    if environment.get(variable):
        raise ValueError(f"and {variable}_FILE are both set. Keep one")
    try:
        return Path(path).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        raise SettingError(f"{variable}_FILE cannot be read: {error}") from None
