"""Prometheus metrics. Under gunicorn they live in files, so that any worker can report for all."""

import errno
import hashlib
import os
import socket
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from dbconnector.disk.scratch import has_room
from dbconnector.observe.event import Event

FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"
CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
COUNT_INTERVAL = 0.25
_MOST_WAITING = 100_000
_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE", "HEAD")
_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)


class Metrics:
    def __init__(self) -> None:
        # The library chooses between memory and files when it is imported, which must be after the folder is set.
        from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Summary

        # The ID is the same in all the workers whose metrics are reported together.
        place = f"{socket.gethostname()} {os.environ.get(FOLDER_VARIABLE) or os.getpid()}"
        self.task_id = hashlib.sha256(place.encode()).hexdigest()[:8]
        self._registry = CollectorRegistry()
        common: dict[str, Any] = {"namespace": "dbconnector", "registry": self._registry}
        requests = Counter("requests", "Requests answered", ["route", "method", "status"], **common)
        errors = Counter("errors", "Requests that failed, by error code", ["code"], **common)
        latency = Histogram("request_seconds", "Time to the reply's last byte", ["route"], buckets=_SECONDS, **common)
        waits = Histogram("pool_wait_seconds", "Waits for a pool", ["connection"], buckets=_SECONDS, **common)
        tools = Counter("tool_calls", "Calls of MCP tools", ["tool", "outcome"], **common)
        users = Summary("user_request_seconds", "Requests and their time, by user", ["user"], **common)
        about = "Runs of saved statements and their time"
        statements = Summary("statement_seconds", about, ["connection", "statement"], **common)
        self._users, self._statements = _by_labels(users), _by_labels(statements)
        sessions = Gauge(
            "pool_connections",
            "in_use, idle, and the limit",
            ["connection", "state"],
            multiprocess_mode="livesum",
            **common,
        )
        self._requests, self._errors, self._tools = _by_labels(requests), _by_labels(errors), _by_labels(tools)
        self._latency, self._waits, self._sessions = _by_labels(latency), _by_labels(waits), _by_labels(sessions)
        self._by_caller = deque[tuple[str | None, str | None, str | None, float]](maxlen=_MOST_WAITING)
        self._reported: set[str] = set()

    def count(self, event: Event) -> None:
        """Adds a finished request to the metrics, unless the disk is full."""
        with suppress(OSError):
            route = event.route or "none"
            self._requests(route, event.method if event.method in _METHODS else "other", event.status).inc()
            self._latency(route).observe(event.seconds)
            if event.outcome != "ok":
                self._errors(event.outcome).inc()
            self._by_caller.append((event.user, event.stats.connection, event.stats.statement, event.seconds))
            if event.tool:
                self._tools(event.tool, event.outcome).inc()
            if event.stats.connection and event.stats.pool_seconds:
                self._waits(event.stats.connection).observe(event.stats.pool_seconds)

    def count_callers(self) -> None:
        """Counts the finished requests by user and by statement, which is left until now to keep each one cheap."""
        with suppress(IndexError, OSError):
            while True:
                # These are names from the store, so no caller can make up more of them.
                user, connection, statement, seconds = self._by_caller.popleft()
                if user:
                    self._users(user).observe(seconds)
                if statement:
                    self._statements(connection, statement).observe(seconds)

    def note_pools(self, pools: Mapping[str, tuple[int, int, int]]) -> None:
        """Sets the pool gauges. `pools` maps a connection's name to its sessions in use, idle sessions and limit."""
        for name in self._reported | pools.keys():
            for state, number in zip(("in_use", "idle", "limit"), pools.get(name, (0, 0, 0)), strict=True):
                with suppress(OSError):
                    self._sessions(name, state).set(number)
        self._reported = set(pools)

    def report(self) -> bytes:
        from prometheus_client import CollectorRegistry, generate_latest, multiprocess

        self.count_callers()
        registry = self._registry
        if os.environ.get(FOLDER_VARIABLE):
            registry = CollectorRegistry()
            multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        return generate_latest(registry)


def _by_labels(metric: Any) -> Callable[..., Any]:
    """Returns a function that finds the metric's series for some labels, or raises an OSError if there is no room."""

    # Finding a series costs more than counting in it.
    @cache
    def series(*labels: object) -> Any:
        # The library maps its files into memory, where a write to a full disk would kill the process with SIGBUS.
        if (folder := os.environ.get(FOLDER_VARIABLE)) and not has_room(folder):
            raise OSError(errno.ENOSPC, "There is no room for another series")
        return metric.labels(*labels)

    return series


def forget_worker(process_id: int) -> None:
    """Drops a dead worker's pool gauges. Its counters stay."""
    from prometheus_client import multiprocess

    multiprocess.mark_process_dead(process_id)  # type: ignore[no-untyped-call]
