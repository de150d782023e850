"""The app factory."""

import atexit

from flask import Flask

from dbconnector.api import admin, audit, auth, connections, discovery, docs, execution, grants, users
from dbconnector.api.application import Application
from dbconnector.api.middleware import Observed
from dbconnector.api.openapi import openapi_document
from dbconnector.observe.logs import set_up_logging
from dbconnector.services import Services
from dbconnector.settings import Settings


def create_app(settings: Settings | None = None) -> Flask:
    settings = settings or Settings.from_environment()
    set_up_logging(settings.log_format)
    services = Services(settings)

    app = Application()
    app.extensions["dbconnector"] = services
    for module in (admin, audit, auth, users, execution):
        app.register_blueprint(module.blueprint)
    for module in (connections, grants, discovery):
        for noun in ("connections", "connection"):
            app.register_blueprint(module.blueprint, url_prefix=f"/v1/{noun}", name=f"{module.blueprint.name}_{noun}")
    if settings.docs:
        app.register_blueprint(docs.blueprint)
        services.openapi = openapi_document(app)
    app.wsgi_app = Observed(app.wsgi_app, services)  # type: ignore[method-assign]
    atexit.register(services.close)
    return app
