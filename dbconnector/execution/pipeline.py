"""The one way from a request and an operation to a result. Every door goes through `run`, and so through its rules."""

from dataclasses import replace
from functools import partial
from typing import Any

from dbconnector.access.caller import Caller
from dbconnector.access.directory import Directory
from dbconnector.access.rules import recheck_caller, require_in_scope, require_role, require_use
from dbconnector.access.statements import runnable_statement
from dbconnector.engines.secret_logins import Secrets
from dbconnector.errors import ApiError, Problem
from dbconnector.execution import runner
from dbconnector.execution.idempotency import once
from dbconnector.execution.limits import check_limits
from dbconnector.execution.operations import prepare
from dbconnector.execution.reply_cache import ReplyCache
from dbconnector.execution.request import Request
from dbconnector.execution.secrecy import without_secrets
from dbconnector.model.operations import Operation
from dbconnector.model.results import Result
from dbconnector.observe.audit import Audit
from dbconnector.observe.event import RequestStats
from dbconnector.pools.manager import PoolManager
from dbconnector.settings import Settings
from dbconnector.store.database import Store
from dbconnector.store.encryption import cipher_for
from dbconnector.store.idempotency import IdempotencyKeys
from dbconnector.store.snapshot import Snapshot
from dbconnector.store.usage import Usage

# Failures that a change to the connection or the grant, made a moment ago on another worker, may have mended.
_CONFIG_PROBLEMS = (
    Problem.DATABASE_LOGIN_FAILED,
    Problem.DATABASE_UNREACHABLE,
    Problem.CERTIFICATE_REJECTED,
    Problem.DIALECT_MISMATCH,
    Problem.OUTSIDE_GRANT,
)
# How long a reply that is fetched in parts is kept.
_KEPT_SECONDS = 30


class Pipeline:
    """Runs operations. A worker has one, which owns its pools and its cache of replies."""

    def __init__(self, settings: Settings, store: Store, directory: Directory) -> None:
        self.pools = PoolManager(settings)
        self.secrets = Secrets(settings)
        self.usage = Usage(store)
        self.idempotency_keys = IdempotencyKeys(store)
        self.replies = ReplyCache(settings.cache_bytes)
        self._settings = settings
        self._directory = directory
        self._cursor_cipher = cipher_for(settings.secret_keys, "cursors")

    def request_for(
        self, caller: Caller, token: str, statement: str | None, stats: RequestStats, **options: Any
    ) -> Request:
        """Looks up the connection and the grant. Call it first, so that a caller without a grant learns nothing.

        With the name of a saved `statement`, `token` may be the connection's name. `options` are fields of `Request`.
        """
        found = self._directory.decide(partial(self._look_up, caller, token, statement, stats))
        self.usage.count(caller.user.id, found["connection"].id)
        return Request(stats=stats, settings=self._settings, cursor_cipher=self._cursor_cipher, **found, **options)

    def renewed(self, request: Request) -> Request:
        """Looks up the caller and the grant again, after a wait in which the caller may have lost a right."""
        return self._directory.decide(lambda now: self._again(request, recheck_caller(now, request.caller), now))

    def allowed(self, request: Request, operation: Operation) -> Request:
        """Refuses an operation by the limits, the role or the grant. A door may ask this before a long upload.

        Returns the request, with a grant that may have been widened a moment ago.
        """
        check_limits(self._settings, operation)
        if request.caller.role < operation.role:
            # The caller's role may have been raised a moment ago.
            self._directory.decide(lambda now: require_role(recheck_caller(now, request.caller), operation.role))
        try:
            require_in_scope(request.scope, operation)
        except ApiError as error:
            request = self._refreshed_or_raise(request, error)
            require_in_scope(request.scope, operation)
        return request

    def run(self, request: Request, operation: Operation) -> Result:
        """Checks and runs an operation. Tries once more if it fails on a connection or grant that has changed."""
        request = self.allowed(request, operation)
        try:
            return self._run(request, operation)
        except ApiError as error:
            return self._run(self.allowed(self._refreshed_or_raise(request, error), operation), operation)

    def close(self) -> None:
        self.usage.flush()
        self.idempotency_keys.heartbeat()
        self.pools.close()

    def _run(self, request: Request, operation: Operation) -> Result:
        hide = partial(without_secrets, request)
        try:
            prepared = prepare(request, operation)
        except ApiError as error:
            raise hide(error) from None
        if isinstance(prepared, Result):
            return prepared
        request.stats.only_reads = not prepared.writes
        if request.kept_under and not (prepared.writes or prepared.cache_seconds):
            prepared = replace(prepared, cache_seconds=_KEPT_SECONDS)

        def answer() -> Result:
            try:
                result = self.replies.through(request, prepared, partial(runner.run, request, prepared))
            except ApiError as error:
                raise hide(error) from None
            if result.stream:
                result.stream.restate = hide
            return result

        if prepared.writes and request.idempotency_key is not None:
            return once(self.idempotency_keys, request, operation.verb, prepared.sent or request.sent, answer)
        return answer()

    def _refreshed_or_raise(self, request: Request, error: ApiError) -> Request:
        """Returns the request rebuilt from the store's latest state if that may mend the error, or else raises it."""
        if error.problem not in _CONFIG_PROBLEMS or request.stats.may_have_written:
            raise error
        latest = self._again(request, request.caller, self._directory.latest())
        if (latest.pool, latest.scope) == (request.pool, request.scope):
            raise error
        return latest

    def _again(self, request: Request, caller: Caller, snapshot: Snapshot) -> Request:
        name = request.statement.name if request.statement else None
        return replace(request, **self._look_up(caller, request.connection.token, name, request.stats, snapshot))

    def _look_up(
        self, caller: Caller, token: str, name: str | None, stats: RequestStats, snapshot: Snapshot
    ) -> dict[str, Any]:
        """Returns the fields of a `Request` that come from the store."""
        if name is None:
            connection = snapshot.existing_connection(token, Problem.CONN_TOKEN_NOT_FOUND)
            stats.connection = connection.name
            scope, statement = require_use(snapshot, caller, connection), None
        else:
            connection, scope, statement = runnable_statement(snapshot, caller, token, name)
            stats.connection, stats.statement = connection.name, statement.name
        if connection.config is None:
            raise ApiError(Problem.CONNECTION_SEALED)
        config = self.secrets.resolved(connection.config) if connection.config.secret else connection.config
        stats.dialect = config.driver
        if config.log_keys and stats.audit is None:
            stats.audit = Audit()
        pool = self.pools.pool_for(connection.token, config)
        return {"caller": caller, "connection": connection, "scope": scope, "statement": statement, "pool": pool}
