"""Fetches the identity provider's signing keys, on a separate thread so that a token with a known key never waits."""

import logging
import math
import os
import threading
import time
from dataclasses import dataclass
from typing import Any

from jwt import PyJWKSet, PyJWTError

from dbconnector.access.provider_http import TIMEOUT, discover, document_at
from dbconnector.settings import Settings

log = logging.getLogger(__name__)

ALGORITHMS = (*(f"{kind}{bits}" for kind in ("RS", "PS", "ES") for bits in (256, 384, 512)), "EdDSA")
_KEPT_SECONDS = 300.0
# The least time between fetches: for tokens with unknown keys, and while no key is known at all.
_PAUSE, _PAUSE_WITHOUT_KEYS = 10.0, 2.0
# Until a fetch is this old, any number of requests may wait for it.
_FREE_WAIT = 1.0
# After this long a fetch counts as lost. A provider that sends a byte now and then would never time out.
_GIVE_UP_AFTER = 60.0


@dataclass(frozen=True)
class SigningKey:
    id: str | None
    algorithms: tuple[str, ...]
    key: Any


@dataclass(frozen=True, eq=False)
class KeySet:
    # The issuer's URL, exactly as the provider spells it.
    issuer: str = ""
    keys: tuple[SigningKey, ...] = ()


class ProviderKeys:
    """Holds the last keys that were fetched, and limits how often they are fetched again."""

    CHECK_INTERVAL = 10.0

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.current = KeySet()
        # Why the last fetch failed, if it did.
        self.failure = ""
        self._fetched_at = self._asked_at = -math.inf
        self._reset_fetch_state()
        # A worker that has had no request yet must know the keys too, when the provider goes down.
        os.register_at_fork(after_in_child=self._after_fork)

    def keep_fresh(self) -> None:
        """Starts a fetch if the keys are old, so that a key which the provider has withdrawn stops working."""
        with self._lock:
            if time.monotonic() - self._fetched_at > _KEPT_SECONDS:
                self._begin_fetch()

    def refetch(self) -> KeySet:
        """Returns the keys to try on a token that no known key verifies. Fetches them unless that was just done."""
        with self._lock:
            now = time.monotonic()
            if self.current.keys and now - self._asked_at > _PAUSE:
                self._asked_at = now
                self._begin_fetch()
            elif not self.current.keys and now - self._began > _PAUSE_WITHOUT_KEYS:
                self._begin_fetch()
            ended, began = self._ended, self._began
        if not ended.wait(began + _FREE_WAIT - now) and self._waiting.acquire(blocking=False):
            ended.wait(began + TIMEOUT - time.monotonic())
            self._waiting.release()
        return self.current

    def _reset_fetch_state(self) -> None:
        self._lock, self._ended, self._began = threading.Lock(), threading.Event(), -math.inf
        self._waiting = threading.Semaphore(max(1, self._settings.threads // 8))

    def _after_fork(self) -> None:
        self._reset_fetch_state()
        self.keep_fresh()

    def _begin_fetch(self) -> None:
        """Starts a fetch unless one is under way. The caller must hold the lock."""
        if self._ended.is_set() or time.monotonic() - self._began > _GIVE_UP_AFTER:
            self._ended, self._began = threading.Event(), time.monotonic()
            threading.Thread(target=self._fetch, args=(self._ended,), daemon=True).start()

    def _fetch(self, ended: threading.Event) -> None:
        try:
            self.current, self.failure, self._fetched_at = fetch_keys(self._settings), "", time.monotonic()
        except ValueError as error:
            if not self.failure:
                log.error("The identity provider's keys cannot be fetched. Known ones stay in use: %s", error)
            self.failure = str(error)
        finally:
            ended.set()


def fetch_keys(settings: Settings) -> KeySet:
    """Fetches the provider's keys. Raises a ValueError that says what has failed."""
    given = settings.oidc_jwks_url
    issuer, url = (settings.oidc_issuer, given) if given else discover(settings, "jwks_uri")
    listed = document_at(url, settings).get("keys")
    keys = tuple(key for entry in (listed if isinstance(listed, list) else ()) if (key := _signing_key(entry)))
    if not keys:
        raise ValueError("it lists no asymmetric signing key")
    return KeySet(issuer, keys)


def _signing_key(entry: Any) -> SigningKey | None:
    """Parses one entry of a JWKS. Returns None unless it is an asymmetric signing key."""
    try:
        (found,) = PyJWKSet([entry]).keys
    except (PyJWTError, AttributeError, TypeError, ValueError):
        return None
    if found.algorithm_name not in ALGORITHMS or found.public_key_use not in ("sig", None):
        return None
    # An RSA key that names no algorithm may be used with any RS or PS algorithm.
    allows_any_rsa = found.key_type == "RSA" and not entry.get("alg")
    return SigningKey(found.key_id, ALGORITHMS[:6] if allows_any_rsa else (found.algorithm_name,), found.key)
