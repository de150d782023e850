"""Watches this worker's requests: lists the long and the failed ones in the store, and cancels some."""

import hashlib
import secrets
import select
import socket
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from dbconnector.access.caller import Caller
from dbconnector.access.directory import Directory
from dbconnector.engines.registry import ENGINES
from dbconnector.errors import ApiError, Problem
from dbconnector.observe.event import Event
from dbconnector.scripts.outline import without_values
from dbconnector.store import requests
from dbconnector.store.clock import now_in_milliseconds, to_datetime
from dbconnector.store.database import Store
from dbconnector.store.requests import FAILED, RUNNING, SLOW, Entry
from dbconnector.wire.writing import to_json

WATCH_INTERVAL, REPORT_INTERVAL, FLUSH_INTERVAL, PURGE_INTERVAL = 0.25, 0.5, 1.0, 60.0
SLOW_SECONDS = 2.0
# A caller who only stops sending looks like one who has hung up, so a quick request is not held to it.
_GRACE_SECONDS = 1.0
HUNG_UP_CAUSE = "The caller hung up"
# The most entries in one flush, for a user and in all. Further ones are counted by their code alone.
_MOST_FOR_A_USER, _MOST_IN_ALL = 20, 200
_CODES = {problem.code: problem for problem in Problem}
_HUNG_UP = getattr(select, "POLLRDHUP", 0) | select.POLLHUP | select.POLLERR


@dataclass(slots=True)
class Running:
    """A request that has begun an operation."""

    caller: Caller
    # The caller's connection, where the server shows it.
    socket: socket.socket | None
    # The ID of its entry in the store, once it has one.
    entry_id: str = ""


@dataclass
class _Batch:
    entries: dict[str, Entry] = field(default_factory=dict)
    by_user: Counter[int] = field(default_factory=Counter)


class Activity:
    def __init__(self, store: Store, directory: Directory) -> None:
        self.running: dict[Event, Running] = {}
        self._store = store
        self._directory = directory
        self._reported: set[str] = set()
        self._batch = _Batch()
        self._lock, self._reporting = threading.Lock(), threading.Lock()

    def note_end(self, event: Event) -> None:
        """Keeps a request that has failed or was slow for the next flush."""
        if event.outcome not in ("ok", "caller_left"):
            self._keep(self._entry(FAILED, event))
        if event.seconds > SLOW_SECONDS and event.operation:
            self._keep(self._entry(SLOW, event))

    def watch(self) -> None:
        """Cancels the work of callers who have lost their access, and the reads of those who have hung up."""
        snapshot, now = self._directory.copy, time.monotonic()
        for event, running in self.running.copy().items():
            user, key = snapshot.users.get(running.caller.user.id), running.caller.key
            if user and not user.enabled:
                _cancel(event, running, "The user was disabled")
            elif key and snapshot.keys.get(key.id, key).revoked:
                _cancel(event, running, "The API key was revoked")
            elif event.stats.only_reads and now - event.started > _GRACE_SECONDS and _has_hung_up(running.socket):
                _cancel(event, running, HUNG_UP_CAUSE)
            elif event.stats.cancellation:
                _cancel(event, running, event.stats.cancellation)

    def report_running(self) -> None:
        """Lists the long requests in the store, and cancels those that someone has asked it to."""
        with self._reporting, suppress(ApiError):
            now, long = time.monotonic(), dict[str, tuple[Event, Running]]()
            for event, running in self.running.copy().items():
                if now - event.started > SLOW_SECONDS:
                    running.entry_id = running.entry_id or secrets.token_hex(16)
                    long[running.entry_id] = event, running
            if long or self._reported:
                entries = {id: self._entry(RUNNING, event) for id, (event, _) in long.items()}
                self._reported |= long.keys()
                for id, actor in requests.report_running(self._store, entries, self._reported - long.keys()).items():
                    _cancel(*long[id], f"{actor} cancelled it")
                self._reported = set(long)

    def flush(self) -> None:
        with self._lock:
            batch, self._batch = self._batch, _Batch()
        try:
            if batch.entries:
                requests.report_ended(self._store, batch.entries)
        except ApiError:
            # The store is down, or another worker has just added one of these.
            for entry in batch.entries.values():
                self._keep(entry)

    def purge(self) -> None:
        with suppress(ApiError):
            requests.purge(self._store)

    def _keep(self, entry: Entry) -> None:
        with self._lock:
            batch, id = self._batch, _kind_of(entry)
            is_full = batch.by_user[entry.user_id] >= _MOST_FOR_A_USER or len(batch.entries) >= _MOST_IN_ALL
            if is_full and id not in batch.entries:
                entry = _summed_up(entry, keeps_user=len(batch.entries) < _MOST_IN_ALL)
                id = _kind_of(entry)
            if earlier := batch.entries.get(id):
                entry.repeats += earlier.repeats
            else:
                batch.by_user[entry.user_id] += 1
            batch.entries[id] = entry

    def _entry(self, state: str, event: Event) -> Entry:
        snapshot, stats = self._directory.copy, event.stats
        sql = stats.sql() if callable(stats.sql) else stats.sql
        record: dict[str, Any] = {
            "ID": event.request_id,
            "User": event.user,
            "Key": event.key,
            "Subject": event.subject,
            "Address": event.address,
            "Route": event.route,
            "Connection": stats.connection,
            "Operation": event.operation,
            "Tables": [*stats.tables],
            "Statement": stats.statement,
            "Started": to_datetime(now_in_milliseconds() - int((time.monotonic() - event.started) * 1000)),
            "SQL": without_values(sql, ENGINES[stats.dialect].dialect.syntax) if sql else None,
        }
        if state != RUNNING:
            ending = {"Status": event.status, "Code": event.outcome, "Reason": _reason_for(event)}
            record |= {"Seconds": round(event.seconds, 3), **ending}
        user, connection = snapshot.user_named(event.user or ""), snapshot.connection_named(stats.connection or "")
        return Entry(state, user.id if user else 0, connection.id if connection else 0, record)


def _reason_for(event: Event) -> str | None:
    """Returns what the log gives as the reason, or else the error's text if that quotes nothing."""
    if event.reason:
        return event.reason[:1000]
    problem = _CODES.get(event.outcome)
    return problem.text if problem and "{" not in problem.text else None


def _kind_of(entry: Entry) -> str:
    """Returns an ID that a request shares with its repeats."""
    alike = {key: value for key, value in entry.record.items() if key not in ("ID", "Started", "Seconds")}
    return hashlib.sha256(to_json([entry.state, alike])).hexdigest()[:32]


def _summed_up(entry: Entry, *, keeps_user: bool) -> Entry:
    kept = ("ID", "Started", "Seconds", "Status", "Code", *["User"] * keeps_user)
    record = {key: value if key in kept else None for key, value in entry.record.items()}
    reason = "There were too many different ones to list each"
    return Entry(entry.state, entry.user_id * keeps_user, 0, record | {"Tables": [], "Reason": reason}, entry.repeats)


def _cancel(event: Event, running: Running, cause: str) -> None:
    was_told, event.stats.cancellation = bool(event.stats.cancellation), event.stats.cancellation or cause
    # A stream that waits for a slow caller never asks the database for more, and so would not notice.
    if was_told and event.stats.only_reads and event.status == 200 and running.socket:
        with suppress(OSError):
            running.socket.shutdown(socket.SHUT_RDWR)


def _has_hung_up(client: socket.socket | None) -> bool:
    if client is None or (descriptor := client.fileno()) < 0:
        return False
    poller = select.poll()
    poller.register(descriptor, _HUNG_UP)
    return bool(poller.poll(0))
