"""Takes a session, runs an operation on it, commits, and tries again where that is safe."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from dbconnector.disk.scratch import full_disk_as_error
from dbconnector.disk.spool import Spool
from dbconnector.engines.session import Session
from dbconnector.execution.catalog import Catalog
from dbconnector.execution.request import Request
from dbconnector.execution.retries import Retries
from dbconnector.execution.transaction import Transaction
from dbconnector.model.results import Body, Result
from dbconnector.pools.pool import Pool


@dataclass(frozen=True, slots=True)
class Prepared:
    """An operation that has passed every check that needs no database."""

    perform: Callable[[Transaction, Catalog], Result]
    writes: bool
    # What identifies the request for idempotency and caching, if that is not simply `Request.sent`.
    sent: Mapping[str, Any] | None = None
    # How long its reply may be cached.
    cache_seconds: int = 0


def run(request: Request, operation: Prepared) -> Result:
    """Runs the operation on a pooled session. A streaming result holds that session until its stream closes."""
    pool, stats = request.pool, request.stats
    started = time.monotonic()
    try:
        pool.enter(request.deadline)
    finally:
        stats.pool_seconds = time.monotonic() - started
    try:
        session, catalog, result = _perform_with_retries(request, operation)
    except BaseException:
        pool.leave()
        raise
    finally:
        stats.database_seconds = time.monotonic() - started - stats.pool_seconds

    def release() -> None:
        try:
            _release(pool, session, catalog)
        finally:
            pool.leave()

    if stream := result.stream:
        stream.release, stream.blocks_writers = release, session.reads_block_writers
        stream.lift_deadline = lambda: session.set_deadline(math.inf)
    else:
        release()
    return result


def _perform_with_retries(request: Request, operation: Prepared) -> tuple[Session, Catalog, Result]:
    pool, retries, is_narrowed = request.pool, Retries(request), request.scope is not None
    while True:
        session, is_reused = retries.take_session(for_write=operation.writes)
        transaction = Transaction(session, request.stats, is_narrowed=is_narrowed, autocommit=retries.needs_autocommit)
        catalog = Catalog(pool.engine.inspector(session), pool.catalog, request.stats.tables)
        session.connection.stats = request.stats
        try:
            if pool.config.has_session_context:
                session.connection.identify(request.identity | {"request_id": request.id})
            return session, catalog, _perform(request, operation, transaction, catalog)
        except BaseException as error:
            session.connection.stats = None
            try:
                retries.allow_or_raise(transaction, catalog, error, is_reused=is_reused)
            finally:
                _release(pool, session, catalog)
            # Only the last attempt's rows are logged. They are even if it fails, as its error can quote them.
            if request.stats.audit:
                request.stats.audit.forget_rows()


def _perform(request: Request, operation: Prepared, transaction: Transaction, catalog: Catalog) -> Result:
    request.stats.rows = None
    with full_disk_as_error():
        result = operation.perform(transaction, catalog)
        if (operation.writes or operation.cache_seconds or not request.format.streams) and not result.body:
            # Encoded now, as a write whose reply cannot be made must not commit, and as the cache keeps bytes.
            # A format that sends nothing before its end can also still be tried again, after a deadlock.
            chunks = Spool(request.format.encode(result))
            result = Result(body=Body(chunks, chunks.size))
    # A select's transaction is left to be rolled back, as a view can call a function that writes.
    if transaction.session.in_transaction and operation.writes:
        transaction.session.commit()
    return result


def _release(pool: Pool, session: Session, catalog: Catalog) -> None:
    session.connection.stats = None
    catalog.close()
    pool.give_back(session)
