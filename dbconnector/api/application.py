"""Flask, with a shorter way from a request to its view."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, cast
from wsgiref.types import StartResponse, WSGIEnvironment

from flask import Flask, Response
from werkzeug.routing import Rule

from dbconnector.api.context import event
from dbconnector.api.failures import reply_to_failure


class Application(Flask):
    """Pushes no request context and runs no hooks, which together cost as much as a small query.

    Views find what they need in `api.context`, and not in `flask.request`.
    """

    def __init__(self) -> None:
        super().__init__("dbconnector", static_folder=None)
        self.url_map.merge_slashes = False
        self.config["PROVIDE_AUTOMATIC_OPTIONS"] = False
        self._match = lru_cache(maxsize=256)(self._find_route)

    def wsgi_app(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        try:
            rule, arguments = self._match(environ["REQUEST_METHOD"], environ["PATH_INFO"])
            event().route = rule.rule
            response = cast(Response, self.view_functions[rule.endpoint](**arguments))
        except Exception as error:
            response = reply_to_failure(error)
        if response.status_code == 204 or environ["REQUEST_METHOD"] == "HEAD":
            return response(environ, start_response)
        start_response(response.status, response.headers.to_wsgi_list())
        return cast(Iterable[bytes], response.response)

    def _find_route(self, method: str, path: str) -> tuple[Rule, Mapping[str, Any]]:
        decoded = path.encode("latin-1").decode(errors="replace")
        return self.url_map.bind("").match(decoded, method, return_rule=True)
