"""The app factory."""

import atexit
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from flask import Flask

from dbconnector.api import (
    admin,
    audit,
    auth,
    connections,
    console,
    discovery,
    grants,
    keys,
    links,
    loads,
    me,
    requests,
    row,
    rows,
    sign_in,
    users,
)
from dbconnector.api.described import views as described
from dbconnector.api.docs import views as docs
from dbconnector.api.operations import views as operations
from dbconnector.api.statements import records, running, trials
from dbconnector.observe.logs import set_up_logging
from dbconnector.settings import Settings
from dbconnector.web import cors, errors, hooks
from dbconnector.web.guards import guard_jwt_required
from dbconnector.web.openapi import openapi_document
from dbconnector.web.requests import BoundedRequest
from dbconnector.web.services import Services

# The OpenAPI document lists the routes in this order, which is the one in which a newcomer needs them.
_RESOURCES = (
    auth,
    me,
    operations,
    rows,
    row,
    loads,
    running,
    links,
    described,
    discovery,
    users,
    keys,
    connections,
    grants,
    records,
    trials,
    requests,
    audit,
    sign_in,
    admin,
)


class _App(Flask):
    request_class = BoundedRequest

    # Flask would ask anew for each call of each hook whether that is a coroutine.
    @lru_cache(maxsize=256)  # noqa: B019
    def ensure_sync(self, func: Callable[..., Any]) -> Callable[..., Any]:
        return super().ensure_sync(func)

    def log_exception(self, exc_info: object) -> None:
        """Logs nothing, because Flask would quote the path, which can hold a connToken.

        The request's own log line says where it crashed.
        """


def create_app(settings: Settings | None = None) -> Flask:
    settings = settings or Settings.from_environment()
    set_up_logging(settings.log_format)
    app = _App("dbconnector", static_folder=None)
    app.url_map.merge_slashes = False
    app.config["PROVIDE_AUTOMATIC_OPTIONS"] = False

    hooks.init_app(app)
    errors.init_app(app)
    cors.init_app(app, settings)
    services = Services(app, settings)
    guard_jwt_required(services.tokens.manager)
    atexit.register(services.close)

    for blueprint in (resource.blueprint for resource in _RESOURCES):
        if blueprint.url_prefix == "/v1/connections":
            # These routes also answer under the singular.
            app.register_blueprint(blueprint, name=f"{blueprint.name}_connections")
            app.register_blueprint(blueprint, name=f"{blueprint.name}_connection", url_prefix="/v1/connection")
        else:
            app.register_blueprint(blueprint)
    if settings.console:
        app.register_blueprint(console.blueprint)
    if settings.mcp:
        from dbconnector.api.mcp import views as mcp

        app.register_blueprint(mcp.blueprint)
    if settings.docs:
        app.register_blueprint(docs.blueprint)
        services.openapi = openapi_document(app)
    return app
