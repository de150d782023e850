"""Tries a connection, on a session of its own."""

import time
from contextlib import closing
from typing import Any

from dbconnector.engines.config import ConnectionConfig
from dbconnector.engines.registry import ENGINES
from dbconnector.errors import ApiError, Problem
from dbconnector.settings import Settings


def probe(config: ConnectionConfig | None, settings: Settings) -> dict[str, Any]:
    """For an ADMIN, so a failure says its cause, hosts and all."""
    if config is None:
        raise ApiError(Problem.CONNECTION_SEALED)
    engine, started = ENGINES[config.driver], time.monotonic()
    try:
        with closing(engine.session(config, settings)) as session:
            connected = time.monotonic()
            version = engine.inspector(session).version()
            asked = time.monotonic()
            session.rows("SELECT 1")
            answered = time.monotonic()
    except ApiError as error:
        if error.problem.status >= 500 and error.cause:
            error.message = f"{error.message}: {' '.join(error.cause.split())}"
        raise
    timings = {"connectMs": connected - started, "roundTripMs": answered - asked}
    return {"ok": True, "driver": config.driver, "version": version} | {
        name: round(seconds * 1000, 2) for name, seconds in timings.items()
    }
