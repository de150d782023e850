"""Connections whose string is in a secret, and logins to them that outlast a rotation of the password."""

import logging
import re
import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

from dbconnector.engines.config import MASK, ConnectionConfig, T
from dbconnector.engines.config_keys import canonical_key
from dbconnector.engines.connection_forms import keys_of
from dbconnector.engines.connection_strings import SPELLINGS, keys_in, read_config
from dbconnector.engines.secret_sources import Missing, Unreadable, read_secret
from dbconnector.errors import ApiError, Problem
from dbconnector.settings import Settings

log = logging.getLogger(__name__)
Keys = dict[str, Any]

REFRESH_INTERVAL = 1.0
_SECONDS_BETWEEN_READS = 1.0
# A password can change in the database a moment before it does in the secret. Logins wait this long for that.
_ROTATION_SECONDS = 4.0
# A file that is being replaced can be missing for a moment.
_MISSING_SECONDS = 3.0
_ADDRESS = r"\d{1,3}(?:\.\d{1,3}){3}"
_RDS_ENGINES = {"postgres": "postgres", "sqlserver": "mssql", "mysql": "mysql", "mariadb": "mysql", "aurora": "mysql"}


class Secret:
    """One secret's versions, as one worker knows them."""

    def __init__(self, name: str, settings: Settings) -> None:
        self._name = name
        self._settings = settings
        # The version in use comes first. The others are tried if the database refuses it.
        self._versions: list[Keys] = []
        self._current: Keys | None = None
        self._accepted: Keys | None = None
        self._configs: dict[str, ConnectionConfig] = {}
        self._failure = ""
        self._read_at = self._due_at = self._found_at = self._patient_until = -_SECONDS_BETWEEN_READS
        self._has_worked = False
        self._lock = threading.Lock()

    def config_for(self, stored: ConnectionConfig) -> ConnectionConfig:
        """Returns the whole config but for its login, so that a new password needs no new pool."""
        configs = self._configs
        if (config := configs.get(stored.text)) is None:
            # A source that has failed may hang, and so only one caller at a time waits for it.
            if self._current is None and not (self._failure and self._lock.locked()):
                self._read()
            if (current := self._current) is None:
                raise self._unavailable(self._failure)
            config = configs[stored.text] = _without_login(self._combined(stored, current))
        return config

    def refresh(self) -> None:
        if self._versions and time.monotonic() >= self._due_at:
            self._read()

    def open(self, config: ConnectionConfig, connect: Callable[[ConnectionConfig], T], deadline: float) -> T:
        """Connects with each version of the secret in turn. If all are refused, it rereads the secret and retries."""
        refused: list[Keys] = []
        error, has_read = ApiError(Problem.DATABASE_UNREACHABLE, cause="The secret now names another server"), False
        while True:
            for version in [each for each in self._versions if each not in refused]:
                refused.append(version)
                if _without_login(whole := self._combined(config, version)) != _without_login(config):
                    continue
                try:
                    opened = connect(whole)
                except ApiError as failure:
                    error = _scrubbed(failure, whole, version)
                    if error.problem is not Problem.DATABASE_LOGIN_FAILED:
                        self._read()
                        raise error from None
                else:
                    self._note_accepted(version)
                    return opened
            now = time.monotonic()
            if self._has_worked:
                self._has_worked, self._patient_until = False, now + _ROTATION_SECONDS
                # The database may have changed between two attempts, so the newest version gets one more.
                refused = [each for each in refused if each != self._current]
            if has_read:
                if now >= min(deadline, self._patient_until):
                    raise error
                time.sleep(_SECONDS_BETWEEN_READS / 10)
            self._read(with_pending=True)
            has_read = True

    def _note_accepted(self, version: Keys) -> None:
        self._accepted, self._has_worked, self._patient_until = version, True, 0
        if (versions := self._versions) != [version] and version in versions:
            others = [] if version == self._current else [each for each in versions if each != version]
            self._versions = [version, *others]

    def _read(self, *, with_pending: bool = False) -> None:
        """Reads the secret, unless that has just been done. If it fails, the known versions stay."""
        with self._lock:
            if time.monotonic() - self._read_at < _SECONDS_BETWEEN_READS:
                return
            try:
                texts, good_for = read_secret(self._name, self._settings, with_pending=with_pending)
                self._adopt(self._parsed(texts[0]), texts[1:])
                self._failure, self._found_at = "", time.monotonic()
            except Unreadable as error:
                if str(error) != self._failure:
                    log.warning("The secret '%s' cannot be used: %s", self._name, error)
                is_gone = (
                    isinstance(error, Missing)
                    and self._failure
                    and time.monotonic() - self._found_at > _MISSING_SECONDS
                )
                self._failure, good_for = str(error), 5 * _SECONDS_BETWEEN_READS
                if is_gone:
                    self._versions, self._current, self._accepted, self._configs = [], None, None, {}
            self._read_at = time.monotonic()
            self._due_at = self._read_at + good_for

    def _adopt(self, current: Keys, pending_texts: list[str]) -> None:
        in_use, is_new = self._versions[:1], current != self._current
        earlier = [self._accepted] if self._accepted else in_use
        versions = [current, *earlier] if is_new else [*in_use, current, *self._versions[1:2]]
        with suppress(Unreadable):
            versions += map(self._parsed, pending_texts)
        self._versions, self._current = [each for at, each in enumerate(versions) if each not in versions[:at]], current
        if is_new:
            self._configs = {}

    def _parsed(self, text: str) -> Keys:
        if text.strip() == self._settings.store_url:
            raise Unreadable("it is the URL of the service's own store")
        try:
            keys = keys_of(text, SPELLINGS)
            config = read_config(_from_rds(keys) if "engine" in keys else keys)
        except ApiError:
            config = None
        # The reader's own message could quote the secret.
        if config is None or config.secret:
            raise Unreadable(
                "it holds neither a connection string nor the JSON of RDS, with engine, host, username and password"
            )
        return keys_in(config)

    def _combined(self, stored: ConnectionConfig, version: Keys) -> ConnectionConfig:
        beside = {key: value for key, value in keys_in(stored).items() if key != "secret"}
        try:
            return replace(read_config(version | beside), secret=self._name, logins=self, text=stored.text)
        except ApiError:
            raise self._unavailable("its driver lacks one of the keys that stand beside 'secret'") from None

    def _unavailable(self, reason: str) -> ApiError:
        return ApiError(Problem.SECRET_UNAVAILABLE, retry_after=5, cause=f"'{self._name}': {reason}")


class Secrets:
    """The secrets that one worker's connections name."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._by_name: dict[str, Secret] = {}

    def resolved(self, config: ConnectionConfig) -> ConnectionConfig:
        """Fills in a config from the secret that it names, if any. Raises if the secret cannot be read."""
        if not config.secret:
            return config
        secret = self._by_name.get(config.secret) or self._by_name.setdefault(
            config.secret, Secret(config.secret, self._settings)
        )
        return secret.config_for(config)

    def known(self, config: ConnectionConfig | None) -> ConnectionConfig | None:
        """Returns what `resolved` does, or None if the connection is sealed or its secret cannot be read."""
        with suppress(ApiError):
            return config and self.resolved(config)
        return None

    def refresh(self, named: Collection[str]) -> None:
        """Reads again each secret that is due, and forgets any that is not among `named`."""
        for name, secret in self._by_name.copy().items():
            secret.refresh() if name in named else self._by_name.pop(name, None)


def _from_rds(keys: Keys) -> Keys:
    """Returns the keys of a connection string for the JSON that RDS keeps, which has further keys of its own."""
    engine = str(keys["engine"]).lower()
    driver = next((driver for word, driver in _RDS_ENGINES.items() if word in engine), engine)
    return {key: value for key, value in keys.items() if canonical_key(key) in SPELLINGS} | {"driver": driver}


def _without_login(config: ConnectionConfig) -> ConnectionConfig:
    return replace(config, user="", password="")


def _scrubbed(error: ApiError, config: ConnectionConfig, version: Keys) -> ApiError:
    """Masks the secret's password, user and address in a failed login's message and cause."""
    held = [config.password, config.user, config.host, config.instance, version.get("database"), config.port]
    words = sorted((re.escape(str(each)) for each in held if each), key=len, reverse=True)
    pattern = re.compile(rf"(?<!\w)(?:{'|'.join([*words, _ADDRESS])})(?!\w)")
    error.message, error.cause = pattern.sub(MASK, error.message), pattern.sub(MASK, error.cause)
    return error
