"""Checks a password or an API key, without letting a flood of guesses take the worker over."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from weakref import WeakValueDictionary

import limits
from limits.strategies import RateLimiter

from dbconnector.access.addresses import network_of
from dbconnector.access.directory import Directory
from dbconnector.access.passwords import PasswordChecker
from dbconnector.access.rules import live_key
from dbconnector.errors import ApiError, Problem
from dbconnector.pools.bulkhead import Bulkhead
from dbconnector.settings import Settings
from dbconnector.store.keys import hash_of
from dbconnector.store.records import ApiKey, User, name_key

_QUEUE_TIMEOUT = 5.0


class Logins:
    def __init__(self, settings: Settings, directory: Directory, limiter: RateLimiter) -> None:
        self._directory = directory
        self._limiter = limiter
        self._failures = limits.parse(settings.failed_login_limit)
        self._passwords = PasswordChecker(settings.bcrypt_rounds, settings.login_cache_ttl)
        self._queue_size = max(1, settings.threads // 4)
        self._bcrypt_bulkhead = Bulkhead(1, self._queue_size, _QUEUE_TIMEOUT)
        self._address_bulkheads: WeakValueDictionary[str, Bulkhead] = WeakValueDictionary()
        self._lock = threading.Lock()

    def check(self, username: str, password: str, address: str) -> User:
        """Returns the user with this name and password. Raises if they are wrong, or after too many failures."""
        self._check_failures(username, address)
        if user := self._remembered(username, password):
            return user
        with self._turn_at_bcrypt(address):
            # While this request waited, others may have used up the limit, or proved the same password.
            self._check_failures(username, address)
            return self._remembered(username, password) or self._verified(username, password, address)

    def check_key(self, secret: str, address: str) -> ApiKey:
        """Returns the API key with this secret. Raises if it is unknown, revoked or expired.

        Another worker may just have made the key, so one that is not in this worker's copy is looked up in the store.
        Each address gets only a few such misses.
        """
        key_hash, snapshot, misses = hash_of(secret), self._directory.recent(), f"unknown-key:{network_of(address)}"
        if snapshot.key_hashed(key_hash) is None and self._limiter.test(self._failures, misses):
            snapshot = self._directory.latest()
            if snapshot.key_hashed(key_hash) is None:
                self._limiter.hit(self._failures, misses)
        return live_key(snapshot, key_hash)

    def _check_failures(self, username: str, address: str) -> None:
        key = _failure_key(username, address)
        if not self._limiter.test(self._failures, key):
            raise rate_limit_error(self._limiter.get_window_stats(self._failures, key).reset_time)

    def _remembered(self, username: str, password: str) -> User | None:
        """Returns the user if this password was accepted a short while ago, which saves running bcrypt."""
        user = self._directory.recent().user_named(username)
        return user if user and self._passwords.remembers(user, password) else None

    def _verified(self, username: str, password: str, address: str) -> User:
        """Checks the password with bcrypt and returns the user. A failure counts towards the limit."""
        refusal = ApiError(Problem.INVALID_CREDENTIALS)
        try:
            snapshot = self._directory.fresh()
        except ApiError as store_is_down:
            snapshot, refusal = self._directory.recent(), store_is_down
        user = snapshot.user_named(username)
        if self._passwords.verify(user, password) and user:
            return user
        self._limiter.hit(self._failures, _failure_key(username, address))
        if refusal.problem is Problem.INVALID_CREDENTIALS:
            # A name that is no user's stays out of the log, as it may be a password in the wrong field.
            refusal.cause = f"The password of {user.username} is wrong" if user else "No user has that name"
        raise refusal

    @contextmanager
    def _turn_at_bcrypt(self, address: str) -> Iterator[None]:
        """Waits for a turn to run bcrypt. One hash runs at a time, and each address has one place in the queue."""
        with self._lock:
            address_bulkhead = self._address_bulkheads.setdefault(
                address, Bulkhead(1, self._queue_size, _QUEUE_TIMEOUT)
            )
        with ExitStack() as entered:
            for bulkhead in (address_bulkhead, self._bcrypt_bulkhead):
                if not bulkhead.enter():
                    raise ApiError(Problem.LOGINS_BUSY)
                entered.callback(bulkhead.leave)
            yield


def rate_limit_error(until: float) -> ApiError:
    """Returns the error for a caller who is over a rate limit that resets at the time `until`."""
    return ApiError(Problem.FLOODING, retry_after=max(1, math.ceil(until - time.time())))


def _failure_key(username: str, address: str) -> str:
    # The username is hashed, because people type passwords into the username field.
    return f"failure:{name_key(username)}:{address}"
