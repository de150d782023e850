"""Checks a username and password, without letting a flood of guesses take the worker over."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from weakref import WeakValueDictionary

from dbconnector.access.directory import Directory
from dbconnector.access.floods import Floods
from dbconnector.access.passwords import PasswordChecker
from dbconnector.errors import ApiError, Problem
from dbconnector.gate import Gate
from dbconnector.settings import Settings
from dbconnector.store.records import User

_PATIENCE = 5.0


class Logins:
    def __init__(self, settings: Settings, directory: Directory, floods: Floods) -> None:
        self._directory = directory
        self._floods = floods
        self._passwords = PasswordChecker(settings.bcrypt_rounds, settings.login_cache_ttl)
        self._room = max(1, settings.threads // 4)
        self._bcrypt_gate = Gate(1, self._room, _PATIENCE)
        self._address_gates: WeakValueDictionary[str, Gate] = WeakValueDictionary()
        self._lock = threading.Lock()

    def check(self, username: str, password: str, address: str) -> User:
        self._floods.check_failed_logins(username, address)
        if user := self._remembered(username, password):
            return user
        with self._turn_at_bcrypt(address):
            # While this one waited, others may have used up the limit, or proved the same password.
            self._floods.check_failed_logins(username, address)
            return self._remembered(username, password) or self._verified(username, password, address)

    def _remembered(self, username: str, password: str) -> User | None:
        user = self._directory.recent().user_named(username)
        return user if user and self._passwords.remembers(user, password) else None

    def _verified(self, username: str, password: str, address: str) -> User:
        refusal = ApiError(Problem.INVALID_CREDENTIALS)
        try:
            snapshot = self._directory.fresh()
        except ApiError as store_is_down:
            snapshot, refusal = self._directory.recent(), store_is_down
        user = snapshot.user_named(username)
        if self._passwords.verify(user, password) and user:
            return user
        self._floods.count_failed_login(username, address)
        raise refusal

    @contextmanager
    def _turn_at_bcrypt(self, address: str) -> Iterator[None]:
        """One hash at a time, and each address holds one place in the queue for it."""
        with self._lock:
            address_gate = self._address_gates.setdefault(address, Gate(1, self._room, _PATIENCE))
        with ExitStack() as entered:
            for gate in (address_gate, self._bcrypt_gate):
                if not gate.enter():
                    raise ApiError(Problem.LOGINS_BUSY)
                entered.callback(gate.leave)
            yield
