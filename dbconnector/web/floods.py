"""Rate limits on requests, through flask-limiter. The API calls going over one "flooding"."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from flask import Flask, request
from flask_limiter import Limiter
from limits import RateLimitItem, parse

from dbconnector.access.addresses import caller_address, network_of
from dbconnector.access.counters import SharedStorage, WorkerStorage
from dbconnector.access.logins import rate_limit_error
from dbconnector.settings import Settings

_parsed = lru_cache(maxsize=256)(parse)


class _Limiter(Limiter):
    """Adds its hooks to the app only once someone declares a limit. They cost each request a seventh of its calls."""

    def __init__(self, app: Flask, key: Callable[[], str], **options: Any) -> None:
        super().__init__(key, **options)
        self._app_to_hook: Flask | None = app
        # The library adds no hooks for a limiter that the app has already.
        app.extensions["limiter"] = {self}
        self.init_app(app)

    def limit(self, *arguments: Any, **options: Any) -> Any:
        self._add_hooks()
        return super().limit(*arguments, **options)

    def shared_limit(self, *arguments: Any, **options: Any) -> Any:
        self._add_hooks()
        return super().shared_limit(*arguments, **options)

    def _add_hooks(self) -> None:
        # A limit that a view enters with `with` checks itself, and by then Flask takes no more hooks.
        if (app := self._app_to_hook) and _takes_setup(app):
            self._app_to_hook = None
            app.extensions["limiter"].remove(self)
            self.init_app(app)


def _takes_setup(app: Flask) -> bool:
    """Returns whether the app has yet to serve a request. Flask tells that only by refusing a setup method."""
    try:
        app.shell_context_processor(dict)
    except AssertionError:
        return False
    return True


class Floods:
    """Counts requests, and raises when a caller is over the limit.

    The main limit is per user, so the guards call this after they have verified the token.
    """

    def __init__(self, app: Flask, settings: Settings) -> None:
        storage = WorkerStorage if settings.rate_limit_storage == "memory://" else SharedStorage
        proxies = settings.trusted_proxies
        self.limiter = _Limiter(
            app,
            # The default key, used only by a limit on a view that was added to the app.
            lambda: caller_address(request.remote_addr or "", request.headers.get("X-Forwarded-For", ""), proxies),
            storage_uri=f"{storage.STORAGE_SCHEME[0]}://",
            storage_options={"redis_url": settings.rate_limit_storage},
        )
        # Our own views are counted in their guards, so the limiter need not look for limits on them.
        self.limiter.request_filter(lambda: hasattr(app.view_functions.get(request.endpoint or ""), "role"))
        # We count directly, because the limiter's decorators parse their limit again for each request.
        self._counter = self.limiter.limiter
        self._limit, self._public_limit = parse(settings.rate_limit), parse(settings.public_rate_limit)

    def count_request(self, user_or_person: int | str, own_limit: str = "") -> None:
        self._count(_parsed(own_limit) if own_limit else self._limit, str(user_or_person), "requests")

    def count_login(self, user_id: int) -> None:
        self._count(self._limit, str(user_id), "logins")

    def count_anonymous(self, address: str) -> None:
        self._count(self._public_limit, network_of(address), "strangers")

    def _count(self, limit: RateLimitItem, key: str, scope: str) -> None:
        if not self._counter.hit(limit, key, scope):
            raise rate_limit_error(self._counter.get_window_stats(limit, key, scope).reset_time)
