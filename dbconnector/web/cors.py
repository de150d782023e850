"""Lets pages on the listed origins call the API."""

import re

from flask import Flask
from flask_cors import CORS

from dbconnector.settings import Settings

_EXPOSED_HEADERS = (
    "Accept-Ranges Age Content-Disposition Content-Range ETag Idempotent-Replayed Retry-After WWW-Authenticate "
    "X-Database-Error X-Error-Code X-May-Have-Written X-Request-Id"
).split()
_PREFLIGHT_SECONDS = 600


def init_app(app: Flask, settings: Settings) -> None:
    if not settings.cors_origins:
        return
    # flask-cors would treat an origin with brackets (IPv6) as a regex, and match only its beginning.
    exact = [re.compile(rf"{re.escape(origin)}\Z") for origin in settings.cors_origins]
    origins = "*" if "*" in settings.cors_origins else exact
    CORS(app, origins=origins, always_send=False, expose_headers=_EXPOSED_HEADERS, max_age=_PREFLIGHT_SECONDS)
