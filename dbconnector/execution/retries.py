"""Decides what follows a failed attempt: a retry where that is safe, or an error that says what was written."""

import random
import time
from contextlib import suppress

from dbconnector.engines.database_error import DatabaseError, Retry
from dbconnector.engines.session import Session
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.catalog import Catalog
from dbconnector.execution.request import Request
from dbconnector.execution.transaction import Transaction

# The longest pause before each retry after a transient fault, in seconds.
_PAUSES = (0.05, 0.2, 0.8)


class Retries:
    """Tracks the retries that one request has left. A write is retried only if it is known to be rolled back."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._pauses = iter(_PAUSES)
        self._pause = 0.0
        self._may_reconnect = self._may_refresh = True
        self.needs_autocommit = False

    def take_session(self, *, for_write: bool) -> tuple[Session, bool]:
        """Returns a session and whether it has been used before, after any pause that is due."""
        while True:
            if self._pause:
                time.sleep(self._pause)
                self._pause = 0.0
            try:
                pool, deadline = self._request.pool, self._request.deadline
                if self._may_reconnect:
                    return pool.take(deadline, for_write=for_write)
                return pool.connect(deadline), False
            except DatabaseError as error:
                if error.retry is not Retry.AFTER_PAUSE:
                    raise
                self._pause_or_raise(error)

    def allow_or_raise(
        self, transaction: Transaction, catalog: Catalog, error: BaseException, *, is_reused: bool
    ) -> None:
        """Rolls a failed attempt back. Returns if another attempt may follow, and otherwise raises."""
        if not isinstance(error, ApiError):
            raise error
        is_usable = transaction.session.try_rollback()
        self._check_kept_writes(transaction, error, is_usable=is_usable)
        stats, retry = self._request.stats, error.retry if isinstance(error, DatabaseError) else Retry.NEVER
        if error.problem is Problem.CONNECTION_LOST:
            self._request.pool.close_idle(0)
            if is_reused and self._may_reconnect and not stats.has_sent_write:
                self._may_reconnect = False
                return
        if retry is Retry.AFTER_PAUSE and not is_usable:
            # The pool's other connections lead to the same server.
            self._request.pool.close_idle(0)
        if stats.may_have_written and (transaction.autocommit or retry is not Retry.WITHOUT_TRANSACTION):
            raise error
        if retry is Retry.AFTER_PAUSE:
            self._pause_or_raise(error)
        elif retry is Retry.ON_NEW_CONNECTION and is_reused and self._may_reconnect:
            transaction.session.retires_at, self._may_reconnect = 0, False
        elif error.problem.status > 403 or transaction.autocommit or not is_usable:
            raise error
        elif (
            retry is Retry.WITHOUT_TRANSACTION
            and stats.has_sent_write
            and not transaction.is_atomic
            and transaction.session.can_autocommit
        ):
            self.needs_autocommit = True
        elif not self._was_stale(catalog):
            raise error

    def _check_kept_writes(self, transaction: Transaction, error: ApiError, *, is_usable: bool) -> None:
        """Raises if writes have outlived the rollback or a lost connection. Notes it if none can have."""
        session, stats = transaction.session, self._request.stats
        if session.rollback_was_incomplete:
            if session.is_dirty and isinstance(error, DatabaseError):
                # The message is kept, as callers match on the texts of their own procedures.
                error.problem = Problem.PARTLY_WRITTEN
                raise error
            # The text of a 403 is for the log alone.
            said = "it is outside the grant" if error.problem.status == 403 else error.message
            raise error.restate(
                Problem.PARTLY_WRITTEN,
                message=said.removesuffix(". Nothing was changed").removesuffix(", and nothing was changed"),
            )
        # Once the session is gone, there is no way to ask which writes were kept.
        may_stay = stats.has_sent_write and (
            transaction.autocommit or transaction.may_commit or (transaction.is_irreversible and not is_usable)
        )
        if error.problem is Problem.CONNECTION_LOST and may_stay:
            self._request.pool.close_idle(0)
            raise ApiError(Problem.OUTCOME_UNKNOWN, cause=error.cause)
        may_script_stay = session.is_dirty and not session.blocks_commits and not is_usable
        if error.problem is Problem.CANCELLED and (may_stay or (may_script_stay and stats.has_sent_write)):
            unknown = ApiError.restored(
                Problem.OUTCOME_UNKNOWN, "The request was stopped, and some of it may have been committed"
            )
            unknown.cause = error.cause
            raise unknown
        is_script_unanswered = may_script_stay and error.problem.status >= 500
        if not (may_stay or is_script_unanswered or error.problem is Problem.OUTCOME_UNKNOWN):
            # The write was never committed, so it is rolled back or dies with its connection.
            stats.may_have_written = False

    def _pause_or_raise(self, error: ApiError) -> None:
        longest = next(self._pauses, None)
        if longest is None or time.monotonic() + longest > self._request.deadline:
            raise error.restate(Problem.DATABASE_BUSY, message=error.message)
        # The jitter keeps two requests that have clashed from clashing again.
        self._pause = random.uniform(longest / 4, longest)

    def _was_stale(self, catalog: Catalog) -> bool:
        may_refresh, self._may_refresh = self._may_refresh, False
        with suppress(ApiError):
            return may_refresh and catalog.was_stale()
        return False
