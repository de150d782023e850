"""Tests a connection outside the pool, and checks that its driver returns rows and values unchanged."""

import time
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from decimal import Decimal
from typing import Any

from dbconnector.builder.dialect import Binder
from dbconnector.builder.statement import Statement
from dbconnector.engines.config import ConnectionConfig
from dbconnector.engines.inspector import Inspector
from dbconnector.engines.odbc import OdbcConnection
from dbconnector.engines.registry import ENGINES
from dbconnector.engines.secret_logins import Secrets
from dbconnector.engines.session import Session
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column, Kind
from dbconnector.model.names import read_name
from dbconnector.settings import Settings

# A cross join of this many numbers gives far more rows than any one fetch.
_NUMBERS = 110
_SAMPLES = (
    (Column("whole", Kind.INTEGER, "bigint"), 2**53 + 1),
    (Column("exact", Kind.DECIMAL, "numeric"), Decimal("12345678901234567890.1234")),
    (Column("ratio", Kind.FLOAT, "float8"), 0.1 + 0.2),
    (Column("words", Kind.TEXT, "text"), "Zoë O'Neil \\ ? {x} ; --"),
)


def probe(config: ConnectionConfig | None, settings: Settings) -> dict[str, Any]:
    """Connects, and returns the server's version and the timings.

    Only an ADMIN sees the reply, so an error's message includes its cause, even where that names a host.
    """
    if config is None:
        raise ApiError(Problem.CONNECTION_SEALED)
    try:
        # A secret is read anew, so that a value from earlier cannot hide a fault of its source.
        config = Secrets(settings).resolved(config)
        engine, started = ENGINES[config.driver], time.monotonic()
        with closing(engine.connect(config, settings)) as session:
            connected = time.monotonic()
            version = engine.inspector(session).version()
            asked = time.monotonic()
            session.rows("SELECT 1")
            answered = time.monotonic()
            driver = _check_driver(session)
            now = engine.inspector(session).clock()
            warnings = [*_about_clock(session, now), *_about_log_keys(engine.inspector(session))]
    except ApiError as error:
        if error.problem.status >= 500 and error.cause:
            error.message = f"{error.message}: {' '.join(error.cause.split())}"
        raise
    timings = {"connectMs": round((connected - started) * 1000, 2), "roundTripMs": round((answered - asked) * 1000, 2)}
    found = {"version": version, **driver, "clock": now.isoformat("T", "seconds")}
    return {"ok": True, "driver": config.driver, **found, **({"warnings": warnings} if warnings else {}), **timings}


def _about_clock(session: Session, now: datetime) -> Iterator[str]:
    """Yields a warning if the server's clock, `now`, is not in the zone that replies assume for timestamps."""
    zone = session.config.zone
    # A zone such as London's is UTC only for half of the year.
    offsets = {now.utcoffset(), *(now.replace(month=month, day=1).utcoffset() for month in (1, 7))}
    if zone is None and any(offsets):
        advice = "If the database keeps local time, set timeZone in the connection string"
        yield f"The server's clock is not UTC, and timestamps without a zone are given as UTC. {advice}"
    elif zone and not session.has_own_zone and now.utcoffset() != now.astimezone(zone).utcoffset():
        yield f"The server's clock is not in {zone}, so the times that it writes itself are misread"


def _about_log_keys(inspector: Inspector) -> Iterator[str]:
    listed = inspector.session.config.log_keys
    names = {table.name[-1].casefold() for table in inspector.all_tables()} if listed else set()
    for written in listed:
        if read_name(written)[-1].casefold() not in names:
            yield f"logKeys lists '{written}', but the connection's login sees no such table or view"


def _check_driver(session: Session) -> dict[str, Any]:
    """Raises if the ODBC driver loses rows or changes values. Returns a field for the reply if it is untested."""
    if not isinstance(connection := session.connection, OdbcConnection):
        return {}
    library, version = connection.driver_version()
    try:
        fault = _fault_of(session)
    except ApiError as error:
        if error.problem.status >= 500:
            raise
        fault = error.message
    if fault:
        raise ApiError(Problem.DRIVER_UNFIT, driver=f"{library} {version}", reason=fault)
    return {} if connection.odbc_driver.is_tested(library, version) else {"untestedDriver": f"{library} {version}"}


def _fault_of(session: Session) -> str | None:
    """Returns what the driver gets wrong in two test queries, or None."""
    numbers = f"({' UNION ALL '.join(f'SELECT {number} AS n' for number in range(_NUMBERS))})"
    rows = session.read(Statement(f"SELECT a.n * {_NUMBERS} + b.n AS n FROM {numbers} a, {numbers} b")).rows()
    if sorted(row[0] for row in rows) != list(range(_NUMBERS**2)):
        return f"a result of {_NUMBERS**2} rows did not come whole"
    binder = Binder(session.dialect)
    listed = ", ".join(f"{binder.stored(column, value)} AS {column.name}" for column, value in _SAMPLES)
    (row,) = session.read(Statement(f"SELECT {listed}", binder.parameters, 1)).rows()
    changed = [repr(value) for (_, value), found in zip(_SAMPLES, row, strict=True) if found != value]
    return f"the value {changed[0]} came back changed" if changed else None
