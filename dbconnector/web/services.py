"""The long-lived parts of one worker, wired together."""

import logging
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from flask import Flask, current_app

from dbconnector.access.directory import POLL_INTERVAL, Directory
from dbconnector.access.links import LinkSigner
from dbconnector.access.logins import Logins
from dbconnector.engines.config import ConnectionConfig
from dbconnector.engines.registry import check_chosen_drivers
from dbconnector.engines.secret_logins import REFRESH_INTERVAL
from dbconnector.errors import ApiError
from dbconnector.execution.pipeline import Pipeline
from dbconnector.model.roles import Role
from dbconnector.observe.event import Event
from dbconnector.observe.logs import log_request
from dbconnector.observe.metrics import COUNT_INTERVAL, Metrics
from dbconnector.pools.budget import Budget
from dbconnector.pools.bulkhead import Bulkhead
from dbconnector.pools.manager import SWEEP_INTERVAL
from dbconnector.settings import Settings, require_temporary_folder, unknown_variables
from dbconnector.store.idempotency import HEARTBEAT_INTERVAL, PURGE_INTERVAL
from dbconnector.store.startup import open_store
from dbconnector.store.usage import FLUSH_INTERVAL
from dbconnector.web import activity
from dbconnector.web.background import BackgroundTasks
from dbconnector.web.floods import Floods
from dbconnector.web.tokens import Tokens

if TYPE_CHECKING:
    from dbconnector.access.provider import Provider
    from dbconnector.access.sign_in import SignIn

log = logging.getLogger(__name__)


class Services:
    def __init__(self, app: Flask, settings: Settings) -> None:
        require_temporary_folder()
        check_chosen_drivers(settings)
        self.settings = settings
        self.store = open_store(settings)
        self.directory = Directory(self.store, settings.store_grace)
        self.pipeline = Pipeline(settings, self.store, self.directory)
        self.tokens = Tokens(app, settings)
        self.links = LinkSigner(settings)
        self.provider = _provider_for(settings)
        self.sign_in = _sign_in_for(settings, self.provider)
        self.floods = Floods(app, settings)
        self.logins = Logins(settings, self.directory, self.floods.limiter.limiter)
        self.bodies = Budget(settings.body_budget_bytes, room=max(1, settings.threads // 2))
        self.disk = Budget(settings.read_ahead_bytes, room=settings.threads)
        self.loads = Bulkhead(settings.loads_at_once, max(1, settings.threads // 4), settings.body_wait)
        self.metrics = Metrics()
        self.activity = activity.Activity(self.store, self.directory)
        self.openapi: dict[str, object] = {}
        self.background = BackgroundTasks(
            (POLL_INTERVAL, self.directory.poll),
            (FLUSH_INTERVAL, self.pipeline.usage.flush),
            (COUNT_INTERVAL, self.metrics.count_callers),
            (activity.WATCH_INTERVAL, self.activity.watch),
            (activity.REPORT_INTERVAL, self.activity.report_running),
            (activity.FLUSH_INTERVAL, self.activity.flush),
            (activity.PURGE_INTERVAL, self.activity.purge),
            (SWEEP_INTERVAL, self._sweep_pools),
            (REFRESH_INTERVAL, self._refresh_secrets),
            (SWEEP_INTERVAL, self.pipeline.replies.sweep),
            (HEARTBEAT_INTERVAL, self.pipeline.idempotency_keys.heartbeat),
            (PURGE_INTERVAL, self.pipeline.idempotency_keys.purge),
            *([(self.provider.keys.CHECK_INTERVAL, self.provider.keys.keep_fresh)] if self.provider else []),
        )
        app.extensions["dbconnector"] = self
        self._warn_about_setup()
        # The process may fork next, and its children must not share a connection.
        self.store.engine.dispose()

    def report(self, event: Event) -> None:
        """Logs a finished request, and counts it in the metrics."""
        event.seconds = time.monotonic() - event.started
        self.activity.running.pop(event, None)
        log_request(event, self.settings.log_format, self.directory.copy.logs_keys)
        self.metrics.count(event)
        if event.outcome != "ok" or event.seconds > activity.SLOW_SECONDS:
            self.activity.note_end(event)

    def note_pools(self) -> None:
        snapshot = self.directory.recent()
        named = ((snapshot.connection_by_token(token), pool) for token, pool in self.pipeline.pools.by_token().items())
        self.metrics.note_pools({each.name: (pool.in_use, pool.idle, pool.size) for each, pool in named if each})

    def close(self) -> None:
        self.background.stop()
        self.metrics.count_callers()
        self.activity.report_running()
        self.activity.flush()
        self.pipeline.close()
        self.store.engine.dispose()

    def _refresh_secrets(self) -> None:
        connections = self.directory.copy.connections.values()
        self.pipeline.secrets.refresh({each.config.secret for each in connections if each.config and each.enabled})

    def _sweep_pools(self) -> None:
        def current_config(token: str) -> ConnectionConfig | None:
            connection = snapshot.connection_by_token(token)
            return self.pipeline.secrets.known(connection.config) if connection and connection.enabled else None

        with suppress(ApiError):
            snapshot = self.directory.recent()
            self.pipeline.pools.sweep(current_config)
            self.note_pools()

    def _warn_about_setup(self) -> None:
        snapshot = self.directory.recent()
        if self.settings.rate_limit_storage == "memory://":
            log.warning("Flood limits count per worker. Set DBCONNECTOR_RATE_LIMIT_STORAGE to Redis to share them")
        if not any(each.role == Role.OWNER and each.enabled and each.password_hash for each in snapshot.users.values()):
            first = "Set DBCONNECTOR_OWNER_USERNAME and DBCONNECTOR_OWNER_PASSWORD"
            log.warning("No OWNER can log in. %s", "Run dbconnector doctor" if snapshot.users else first)
        for name in unknown_variables():
            log.warning("%s is no setting, and is ignored", name)


def _provider_for(settings: Settings) -> "Provider | None":
    if not settings.oidc_issuer:
        return None
    from dbconnector.access.provider import Provider

    return Provider(settings)


def _sign_in_for(settings: Settings, provider: "Provider | None") -> "SignIn | None":
    if not (provider and settings.oidc_client_id):
        return None
    from dbconnector.access.sign_in import SignIn

    return SignIn(settings, provider)


def services() -> Services:
    """Returns the services of the app that is serving this request."""
    return current_app.extensions["dbconnector"]  # type: ignore[no-any-return]
