"""What people add to a Flask app works on this one."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import flask
import pytest
import sentry_sdk
from flask_cors import CORS
from flask_jwt_extended import current_user, jwt_required
from opentelemetry.instrumentation.flask import FlaskInstrumentor
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from sentry_sdk.integrations.flask import FlaskIntegration

from dbconnector.app import create_app
from dbconnector.settings import Settings
from tests.support.client import Client, error_of, ok
from tests.support.in_process import LocalClient
from tests.support.service import OWNER, OWNER_PASSWORD, Service, environment_for

ROOT = Path(__file__).parents[2]
LONG_VIEW = (
    "CREATE VIEW long AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100000) "
    "SELECT i FROM n"
)


def owner_of(app):
    return LocalClient(app, OWNER, OWNER_PASSWORD)


def test_a_before_request_can_refuse_a_caller(app):
    @app.before_request
    def refuse():
        if "X-Banned" in flask.request.headers:
            flask.abort(403, "Not from there")

    owner = owner_of(app)
    body = {"token": owner.add_people(), "table": "people", "filter": {"ID": 1}}
    refused = owner.post("/v1/delete/sqlite", body, headers={"X-Banned": "1"})
    assert (error_of(refused, 403), refused.headers["Cache-Control"]) == ("Not from there", "no-store")
    assert ok(owner.post("/v1/delete/sqlite", body)) == {"Deleted": 1}


@pytest.mark.parametrize("read", [lambda: flask.request.get_data(), lambda: flask.request.form["username"]])
def test_a_hook_may_read_the_body_before_the_view_does(app, read):
    seen = []
    app.before_request(lambda: seen.append(read()))
    assert "authToken" in app.test_client().post("/v1/auth", data={"username": OWNER, "password": OWNER_PASSWORD}).json
    assert OWNER in str(seen)


def test_a_hook_finds_the_caller_in_g(app):
    @app.after_request
    def name_the_caller(response):
        response.headers["X-Who"] = flask.g.caller.user.username if "caller" in flask.g else ""
        return response

    assert owner_of(app).get("/v1/users").headers["X-Who"] == OWNER


def test_a_view_may_use_the_request_and_return_a_dict(app):
    app.add_url_rule("/echo", view_func=lambda: {"n": flask.request.json["n"], **flask.request.args}, methods=["POST"])
    response = app.test_client().post("/echo?a=b", json={"n": 1})
    assert (response.json, len(response.headers["X-Request-Id"])) == ({"n": 1, "a": "b"}, 24)


def test_a_view_under_jwt_required_is_held_to_the_same_rules(app):
    @app.get("/whoami")
    @jwt_required()
    def whoami():
        return {"name": current_user.user.username}

    owner = owner_of(app)
    user = owner.add_user(1)
    assert ok(user.get("/whoami")) == {"name": user.username}
    assert error_of(owner.stranger().get("/whoami"), 401) == "Missing Authentication Token"
    ok(owner.delete(f"/v1/users/{user.id}"), 204)
    assert error_of(user.get("/whoami"), 401) == "User Disabled"


def test_a_view_can_have_a_limit_of_its_own(app):
    (limiter,) = app.extensions["limiter"]
    app.add_url_rule("/rare", view_func=limiter.limit("2/hour")(lambda: {}))
    assert [app.test_client().get("/rare").status_code for _ in range(3)] == [200, 200, 429]


def test_a_view_can_enter_a_limit_while_it_runs(app):
    (limiter,) = app.extensions["limiter"]

    @app.get("/rare")
    def rare():
        with limiter.limit("2/hour"):
            return {}

    assert [app.test_client().get("/rare").status_code for _ in range(3)] == [200, 200, 429]


def test_a_blueprint_can_have_a_limit_of_its_own(app):
    (limiter,) = app.extensions["limiter"]
    limiter.limit("2/hour")(blueprint := flask.Blueprint("rare", __name__))
    blueprint.add_url_rule("/rare", "view", lambda: {})
    app.register_blueprint(blueprint)
    assert [app.test_client().get("/rare").status_code for _ in range(3)] == [200, 200, 429]


@pytest.mark.parametrize("hook", [lambda _response: flask.Response("other"), lambda _response: 1 / 0])
def test_a_stream_that_a_hook_throws_away_gives_its_connection_back(app, hook):
    app.after_request(lambda response: hook(response) if "X-Spoil" in flask.request.headers else response)
    owner = owner_of(app)
    token = owner.add_connection({"driver": "sqlite", "database": "long.db", "poolSize": 1})
    ok(owner.post("/v1/query/sqlite", {"token": token, "statement": LONG_VIEW}))
    assert (
        '"i"' not in owner.post("/v1/select/sqlite", {"token": token, "table": "long"}, headers={"X-Spoil": "1"}).text
    )
    assert len(ok(owner.post("/v1/select/sqlite", {"token": token, "table": "long"}))) == 100_000


def test_flask_cors_answers_a_preflight_and_marks_replies_and_errors(app):
    CORS(app, origins=["https://city.example"])
    client, origin = app.test_client(), {"Origin": "https://city.example"}
    preflight = client.options("/v1/select/mssql", headers={**origin, "Access-Control-Request-Method": "POST"})
    replies = [preflight, client.get("/admin/ok", headers=origin), client.get("/v1/users", headers=origin)]
    assert [each.status_code for each in replies] == [204, 200, 401]
    assert {each.headers["Access-Control-Allow-Origin"] for each in replies} == {"https://city.example"}


def test_opentelemetry_has_a_span_for_each_request(app):
    provider, exporter = TracerProvider(), InMemorySpanExporter()
    provider.add_span_processor(SimpleSpanProcessor(exporter))
    FlaskInstrumentor().instrument_app(app, tracer_provider=provider)
    assert owner_of(app).stranger().get("/v1/users/7").status_code == 401
    assert [span.name for span in exporter.get_finished_spans()] == ["POST /v1/auth", "GET /v1/users/<user>"]


def statuses_and_crashes_under_sentry(folder):
    app, events = create_app(Settings.from_environment(environment_for(folder))), []
    app.add_url_rule("/crash", view_func=lambda: 1 / 0)
    # Without a DSN nothing is sent anywhere.
    sentry_sdk.init(
        integrations=[FlaskIntegration()], default_integrations=False, before_send=lambda event, _: events.append(event)
    )
    statuses = [app.test_client().get(path).status_code for path in ("/v1/users", "/crash")]
    app.extensions["dbconnector"].close()
    return statuses, [event["exception"]["values"][0]["type"] for event in events]


def test_sentry_hears_of_a_crash_and_not_of_a_refusal(tmp_path):
    # Sentry patches Flask for good, which would add to every later request of this process.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        assert process.submit(statuses_and_crashes_under_sentry, tmp_path).result() == (
            [401, 500],
            ["ZeroDivisionError"],
        )


@pytest.mark.parametrize("host", ["db_connector:3000", "[::1]:3000", "10.0.0.7", ""])
def test_any_host_is_served(service, host):
    assert ok(Client(service.url).get("/admin/ok", headers={"Host": host})) == {}


class Wrapped(Service):
    program = (sys.executable, "-m", "gunicorn")

    def arguments(self):
        wrapping = "from werkzeug.middleware.proxy_fix import ProxyFix\napp = ProxyFix(app)\n"
        (self.folder / "wrapped.py").write_text((ROOT / "wsgi.py").read_text() + wrapping)
        return ["--config", ROOT / "gunicorn.conf.py", "--bind", f"127.0.0.1:{self.port}", "wrapped:app"]


def test_the_app_may_be_wrapped_in_middleware_under_gunicorn(tmp_path):
    with Wrapped(tmp_path, workers=1) as service:
        user = service.owner.add_user(1)
        ok(service.owner.patch(f"/v1/users/{user.id}", {"ipaddresses": "192.0.2.9"}), 204)
        assert ok(user.get(f"/v1/users/{user.id}", headers={"X-Forwarded-For": "192.0.2.9"}))[0]["ID"] == user.id
        assert user.get(f"/v1/users/{user.id}").status_code == 403


def test_an_added_view_may_end_in_a_slash_and_have_a_404_of_its_own(app):
    app.add_url_rule("/folder/", "folder", lambda: {"ok": True})
    app.add_url_rule("/item", "item", lambda: flask.abort(404, "No such item"))
    client = app.test_client()
    assert client.get("/folder/").json == client.get("/folder", follow_redirects=True).json == {"ok": True}
    assert (client.get("/item/").json, client.get("/other/").json) == (
        {"error": "No such item"},
        {"error": "No such route"},
    )
