"""Writes log lines, as JSON for machines or as text for people."""

import fcntl
import logging
import sys
import threading
import time
import traceback
from contextlib import ExitStack, suppress
from functools import lru_cache
from typing import Any

import orjson

from dbconnector.observe.event import Event

_QUIET_LIBRARIES = ("alembic", "sqlalchemy", "flask-limiter")
_SHOWN_AS_TEXT = (
    "user",
    "key",
    "subject",
    "link",
    "tool",
    "connection",
    "table",
    "statement",
    "rows",
    "keys",
    "calls",
    "reason",
)
_turn = threading.Lock()


class LineFormatter(logging.Formatter):
    def __init__(self, log_format: str) -> None:
        super().__init__()
        self._log_format = log_format

    def format(self, record: logging.LogRecord) -> str:
        fields = {"level": record.levelname.lower(), "message": record.getMessage()}
        if record.exc_info and record.exc_info[1]:
            fields["reason"] = describe_crash(record.exc_info[1])
        return _line(self._log_format, fields)


def set_up_logging(log_format: str) -> None:
    logger = logging.getLogger("dbconnector")
    handler = logging.StreamHandler(sys.stdout)
    handler.setFormatter(LineFormatter(log_format))
    logger.handlers[:] = [handler]
    logger.setLevel(logging.INFO)
    for name in _QUIET_LIBRARIES:
        logging.getLogger(name).setLevel(logging.ERROR)


def log_request(event: Event, log_format: str, takes_turns: bool = False) -> None:
    """Writes the request's line straight to stdout. The logging module would cost as much as a small query.

    Set `takes_turns` if any worker may write a long line, which a pipe would let another's line cut in two.
    """
    fields = {
        "level": "error" if event.status >= 500 or event.outcome == "aborted" else "info",
        "message": "request",
        "request_id": event.request_id,
        "trace_id": event.trace_id,
        "method": event.method,
        "route": event.route,
        "user": event.user,
        "address": event.address,
        "connection": event.stats.connection,
        "operation": event.operation,
        "table": event.stats.table,
        "tables": [*event.stats.tables],
        "rows": event.stats.rows,
        "ms": round(event.seconds * 1000, 2),
        "status": event.status,
        "outcome": event.outcome,
        "reason": event.reason and event.reason[:1000],
    }
    optional = {"key": event.key, "subject": event.subject, "tool": event.tool, "statement": event.stats.statement}
    fields |= {name: value for name, value in (optional | {"link": event.is_link}).items() if value}
    if event.stats.audit:
        fields |= event.stats.audit.log_fields()
    line = _line(log_format, fields) + "\n"
    # The log may go to a file on a disk that is full.
    try:  # noqa: SIM105
        _write_in_turn(line) if takes_turns else _write(line)
    except OSError:
        pass


def _write(line: str) -> None:
    sys.stdout.write(line)
    sys.stdout.flush()


def _write_in_turn(line: str) -> None:
    with _turn, ExitStack() as held:
        # Not every kind of output can be locked.
        with suppress(OSError, ValueError):
            fcntl.lockf(sys.stdout, fcntl.LOCK_EX)
            held.callback(fcntl.lockf, sys.stdout, fcntl.LOCK_UN)
        _write(line)


def describe_crash(error: BaseException) -> str:
    """Returns the exception's type and where it was raised. Its text is left out, as it often quotes a value."""
    frames = reversed(traceback.extract_tb(error.__traceback__)[-6:])
    places = (f"{'/'.join(frame.filename.split('/')[-2:])}:{frame.lineno}" for frame in frames)
    return f"{type(error).__name__} at {' < '.join(places)}"


@lru_cache(maxsize=1)
def _utc_second(since_1970: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(since_1970))


def _line(log_format: str, fields: dict[str, Any]) -> str:
    now = time.time()
    if log_format == "json":
        return orjson.dumps({"time": f"{_utc_second(int(now))}.{int(now % 1 * 1000):03}Z", **fields}).decode()
    if fields["message"] == "request":
        head = "{status} {method} {route} {ms} ms".format_map({**fields, "route": fields["route"] or "(no route)"})
        shown = _SHOWN_AS_TEXT + ("tables",) * (len(fields["tables"]) > 1) + ("outcome",) * (fields["outcome"] != "ok")
    else:
        head, shown = f"{fields['level']}: {' '.join(fields['message'].split())}", ("reason",)
    # Values are written as JSON, so that a name with a line break in it cannot forge a log line.
    details = (f" {key}={orjson.dumps(fields[key]).decode()}" for key in shown if fields.get(key) is not None)
    return f"{time.strftime('%H:%M:%S', time.localtime(now))} {head}{''.join(details)}"
