"""Takes a session, runs a job on it, commits, and tries again where that is safe."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

from dbconnector.engines.refusal import Refusal
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.target import Target
from dbconnector.execution.work import Work
from dbconnector.formats.spool import Spool

# A reply that ends within this is sent whole, so its failure can still be an error reply.
_HELD_BACK = 256 * 1024


@dataclass(frozen=True, slots=True)
class Job:
    perform: Callable[[Work], Iterator[bytes]]
    writes: bool = False
    streams: bool = False


@dataclass(frozen=True, slots=True)
class Reply:
    chunks: Iterable[bytes]
    # None while it streams. It then holds its session until it is closed.
    size: int | None
    close: Callable[[], None] | None = None
    is_replayed: bool = False


def run(target: Target, job: Job) -> Reply:
    pool, tally = target.pool, target.tally
    started = time.monotonic()
    try:
        pool.enter()
    finally:
        tally.pool_seconds = time.monotonic() - started
    try:
        work, head, rest = _perform_with_remedies(target, job)
    except BaseException:
        pool.leave()
        raise
    finally:
        tally.database_seconds = time.monotonic() - started - tally.pool_seconds

    def close() -> None:
        try:
            work.release()
        finally:
            pool.leave()

    if rest is not None:
        return Reply(chain(head, rest), None, close)
    close()
    return Reply(head, head.size)


def without_details(refusal: Refusal) -> ApiError:
    """A database's message can quote columns and rows that a narrow grant hides."""
    reasons = {"23": "it breaks a constraint", "22": "a value does not fit", "40": "it clashed with another"}
    return ApiError(Problem.REFUSED_UNDER_GRANT, reason=reasons.get(refusal.state[:2], "its reason is not shown"))


def _perform_with_remedies(target: Target, job: Job) -> tuple[Work, Spool, Iterator[bytes] | None]:
    remedies = {"reconnect", "refresh", "autocommit"}
    while True:
        session, is_reused = target.pool.take(for_write=job.writes)
        work = Work(target, session, autocommit="autocommit" not in remedies)
        try:
            return work, *_perform(work, job)
        except BaseException as error:
            try:
                remedy = _remedy(work, error, is_reused, remedies) if isinstance(error, ApiError) else None
            finally:
                work.release()
            if remedy is None:
                raise
            remedies.remove(remedy)


def _perform(work: Work, job: Job) -> tuple[Spool, Iterator[bytes] | None]:
    """The reply, or its beginning and the rest."""
    work.target.tally.rows = None
    chunks, head = job.perform(work), Spool()
    for chunk in chunks:
        head.add(chunk)
        if job.streams and head.size > _HELD_BACK:
            return head, chunks
    if work.session.in_transaction:
        try:
            work.session.commit()
        except Refusal as refusal:
            raise (without_details(refusal) if work.target.scope else refusal) from None
    return head, None


def _remedy(work: Work, error: ApiError, is_reused: bool, remedies: set[str]) -> str | None:
    """Each is tried once. A write goes again only when the database has said that it is undone."""
    session = work.session
    may_have_committed = work.autocommit or (session.is_soiled and not session.confines_scripts)
    if error.problem is not Problem.OUTCOME_UNKNOWN and not may_have_committed:
        # Never committed, so it is undone here or dies with its connection.
        work.target.tally.may_have_written = False
    if error.problem is Problem.CONNECTION_LOST:
        work.target.pool.close_idle(0)
        if work.autocommit and work.target.tally.has_sent_write:
            raise ApiError(Problem.OUTCOME_UNKNOWN, cause=error.cause)
        return "reconnect" if is_reused and not work.target.tally.has_sent_write and "reconnect" in remedies else None
    if error.problem.status > 403 or work.autocommit or not session.undo():
        return None
    if isinstance(error, Refusal) and error.needs_autocommit and session.is_soiled and not work.is_batch:
        return "autocommit"
    with suppress(ApiError):
        if "refresh" in remedies and work.catalog_was_stale():
            return "refresh"
    return None
