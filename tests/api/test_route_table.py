"""Every route against every role and credential. The table is written from the contract, not read off the app."""

import contextlib
import functools
import itertools
import re
import select
import socket

import pytest

from tests.support import service
from tests.support.client import ok, unique
from tests.support.in_process import local_owner

PUBLIC, READ, ALTER, FULL, ADMIN, OWNER = None, 1, 2, 4, 2048, 4096
# (method, rule): (the lowest role, whether below ADMIN it takes a grant)
ROUTES = {
    ("GET", "/admin/ok"): (PUBLIC, False),
    ("GET", "/admin/ready"): (PUBLIC, False),
    ("GET", "/admin/metrics"): (ADMIN, False),
    ("GET", "/openapi.json"): (PUBLIC, False),
    ("GET", "/docs"): (PUBLIC, False),
    ("GET", "/docs/<file>"): (PUBLIC, False),
    ("GET", "/"): (PUBLIC, False),
    ("GET", "/console"): (PUBLIC, False),
    ("GET", "/console/<file>"): (PUBLIC, False),
    ("GET", "/v1/me"): (READ, False),
    ("POST", "/v1/auth"): (PUBLIC, False),
    ("GET", "/v1/auth/provider"): (PUBLIC, False),
    ("POST", "/v1/auth/provider"): (PUBLIC, False),
    ("POST", "/v1/auth/refresh"): (READ, False),
    ("POST", "/v1/auth/logout"): (READ, False),
    ("POST", "/v1/me/password"): (READ, False),
    ("GET", "/v1/audit"): (ADMIN, False),
    ("GET", "/v1/requests"): (ADMIN, False),
    ("DELETE", "/v1/requests/<id>"): (ADMIN, False),
    ("GET", "/v1/users"): (ADMIN, False),
    ("POST", "/v1/users"): (ADMIN, False),
    # <user> is somebody else here.
    ("GET", "/v1/users/<user>"): (ADMIN, False),
    ("GET", "/v1/users/<user>/connections"): (ADMIN, False),
    ("PATCH", "/v1/users/<user>"): (ADMIN, False),
    ("DELETE", "/v1/users/<user>"): (ADMIN, False),
    ("GET", "/v1/users/<user>/keys"): (ADMIN, False),
    ("POST", "/v1/users/<user>/keys"): (ADMIN, False),
    ("DELETE", "/v1/users/<user>/keys/<id>"): (ADMIN, False),
    ("GET", "/v1/openapi.json"): (READ, False),
    ("POST", "/v1/links"): (READ, True),
    # <name> is a private statement that only reads.
    ("GET", "/v1/run/<connection>/<name>"): (READ, True),
    ("POST", "/v1/run/<connection>/<name>"): (READ, True),
    ("POST", "/v1/select/<driver>"): (READ, True),
    ("POST", "/v1/insert/<driver>"): (ALTER, True),
    ("POST", "/v1/upsert/<driver>"): (ALTER, True),
    ("POST", "/v1/update/<driver>"): (ALTER, True),
    ("POST", "/v1/exec/<driver>"): (ALTER, True),
    ("POST", "/v1/delete/<driver>"): (FULL, True),
    ("POST", "/v1/query/<driver>"): (FULL, True),
    ("POST", "/v1/batch/<driver>"): (READ, True),
} | {
    (method, f"/v1/{noun}{rest}"): needs
    for noun in ("connection", "connections")
    for (method, rest), needs in {
        ("GET", ""): (ADMIN, False),
        ("POST", ""): (ADMIN, False),
        ("GET", "/find/<name>"): (READ, False),
        ("GET", "/<token>"): (READ, True),
        ("PATCH", "/<token>"): (ADMIN, False),
        ("DELETE", "/<token>"): (ADMIN, False),
        ("GET", "/<token>/users"): (ADMIN, False),
        ("POST", "/<token>/user/<user>"): (FULL, True),
        ("DELETE", "/<token>/user/<user>"): (ADMIN, False),
        ("POST", "/<token>/test"): (ADMIN, False),
        ("POST", "/<token>/try"): (ADMIN, False),
        ("GET", "/<token>/tables"): (READ, True),
        ("GET", "/<token>/tables/<name>"): (READ, True),
        ("GET", "/<token>/tables/<name>/rows"): (READ, True),
        ("GET", "/<token>/tables/<name>/rows.<format>"): (READ, True),
        ("POST", "/<token>/tables/<name>/rows"): (ALTER, True),
        ("GET", "/<token>/tables/<name>/row"): (READ, True),
        ("PATCH", "/<token>/tables/<name>/row"): (ALTER, True),
        ("DELETE", "/<token>/tables/<name>/row"): (FULL, True),
        ("GET", "/<token>/tables/<name>/row/<column>"): (READ, True),
        ("PUT", "/<token>/tables/<name>/row/<column>"): (ALTER, True),
        ("GET", "/<token>/procedures"): (READ, True),
        ("GET", "/<token>/statements"): (READ, True),
        ("GET", "/<token>/statements/<name>"): (READ, True),
        ("PUT", "/<token>/statements/<name>"): (ADMIN, False),
        ("DELETE", "/<token>/statements/<name>"): (ADMIN, False),
    }.items()
}
# They would give a credential.
NOT_FOR_KEYS = {("POST", "/v1/users"), ("POST", "/v1/users/<user>/keys"), ("POST", "/v1/me/password")}
CREDENTIALS = ["token", "key", "READ key", "FULL key", "key for the connection", "key for another"]
ROW = {"table": "people", "fields": ["ID"], "values": [[9]]}
BODIES = {
    "select": {"table": "people"},
    "insert": ROW,
    "upsert": ROW,
    "update": {"table": "people", "values": {"Age": 1}, "filter": {"ID": 9}},
    "delete": {"table": "people", "filter": {"ID": 9}},
    "query": {"statement": "SELECT 1"},
    "exec": {"procname": "p"},
    "batch": {"operations": [{"op": "select", "table": "people"}]},
}
# Where a caller who is let in gets neither a 200 nor, from a PUT, a PATCH or a DELETE, a 204.
STATUSES = {
    ("POST", "/v1/users"): 201,
    ("POST", "/v1/users/<user>/keys"): 201,
    ("POST", "/v1/connections"): 201,
    ("POST", "/v1/connections/<token>/user/<user>"): 201,
    ("PATCH", "/v1/connections/<token>/tables/<name>/row"): 200,
    ("POST", "/v1/auth/logout"): 204,
    # Sign-in is not set up.
    ("POST", "/v1/auth/provider"): 400,
    # The present password is wrong.
    ("POST", "/v1/me/password"): 400,
    # No request is running.
    ("DELETE", "/v1/requests/<id>"): 400,
    # Only a browser is sent on to the console.
    ("GET", "/"): 404,
    # No connection is named "people".
    ("GET", "/v1/connections/find/<name>"): 400,
    # SQLite has no procedures.
    ("POST", "/v1/exec/<driver>"): 400,
}


def routes_of(app):
    return {
        (method, rule.rule.replace("<path:", "<"))
        for rule in app.url_map.iter_rules()
        for method in rule.methods - {"HEAD"}
    }


def plural(route):
    return route[0], re.sub(r"^/v1/connection\b", "/v1/connections", route[1])


def body_for(route, token, caller):
    """One with which the route succeeds."""
    return {
        **{("POST", f"/v1/{verb}/<driver>"): {"token": token, **keys} for verb, keys in BODIES.items()},
        ("POST", "/v1/auth"): {"username": service.OWNER, "password": service.OWNER_PASSWORD},
        ("POST", "/v1/auth/refresh"): {"refreshToken": (caller.tokens or {}).get("refreshToken")},
        ("POST", "/v1/me/password"): {"current": "wrong", "password": "a password"},
        ("POST", "/v1/users"): {"username": unique(), "password": "a password"},
        ("PATCH", "/v1/users/<user>"): {"ttl": "90s"},
        ("POST", "/v1/users/<user>/keys"): {"name": unique()},
        ("POST", "/v1/connections"): {"name": unique(), "connectionString": {"driver": "sqlite", "database": "a.db"}},
        ("PATCH", "/v1/connections/<token>"): {"description": "Changed"},
        ("POST", "/v1/connections/<token>/try"): {"statement": "SELECT 1"},
        ("POST", "/v1/connections/<token>/tables/<name>/rows"): [{"Name": "Loaded"}],
        ("PATCH", "/v1/connections/<token>/tables/<name>/row"): {"Age": 1},
        ("POST", "/v1/links"): {"path": f"/v1/connections/{token}/tables/people/rows"},
        ("PUT", "/v1/connections/<token>/statements/<name>"): {"statement": "SELECT 2"},
    }.get(plural(route))


def send(caller, route, token, other, driver="sqlite", key_id=0):
    method, path = route
    named = {"token": token, "connection": token, "user": other, "driver": driver, "name": "people", "format": "csv"}
    for name, value in {**named, "file": "page.js" if "docs" in path else "main.js", "id": key_id}.items():
        path = path.replace(f"<{name}>", str(value))
    if re.search("/row(/<column>)?$", path):
        # Each spelling of the route deletes a row of its own.
        key = 1 if method != "DELETE" else 2 if path.startswith("/v1/connections") else 3
        path = f"{path.replace('<column>', 'Photo')}?key={key}"
    return caller.request(method, path, body_for(route, token, caller))


def status_when_let_in(route):
    return STATUSES.get(plural(route), 204 if route[0] in ("PUT", "PATCH", "DELETE") else 200)


def is_refused(route, role, is_granted):
    lowest, takes_grant = ROUTES[route]
    return lowest is not PUBLIC and (role < lowest or (takes_grant and not is_granted and role < ADMIN))


def test_the_table_holds_exactly_the_apps_routes(app):
    assert routes_of(app) == set(ROUTES)


def test_every_view_says_who_may_call_it(app):
    assert [name for name, view in app.view_functions.items() if not hasattr(view, "role")] == []


def refusal_of(route, role, is_granted, credential):
    """The status, or None where the caller is let in."""
    lowest, takes_grant = ROUTES[route]
    if lowest is PUBLIC or credential == "token":
        return 403 if is_refused(route, role, is_granted) else None
    if credential == "nobody" or route[1] in ("/v1/auth/refresh", "/v1/auth/logout"):
        return 401
    is_limited_to_connections, is_granting = (
        credential.startswith("key for"),
        route[0] == "POST" and "/user/" in route[1],
    )
    keys_role = min(role, {"key": OWNER, "READ key": READ}.get(credential, FULL))
    # An ADMIN's narrowed key needs no grant to use a connection, and does need one to pass it on.
    holds = credential != "key for another" and (is_granted or (keys_role if is_granting else role) >= ADMIN)
    is_let_in = keys_role >= lowest and (holds or not takes_grant) and not (is_limited_to_connections and is_granting)
    return None if is_let_in and route not in NOT_FOR_KEYS else 403


@pytest.fixture(scope="module")
def app_for(tmp_path_factory):
    """Gives an OWNER and a connToken. Each role has its own app, as every change reads the whole store again."""

    @functools.cache
    def start(_role):
        owner = stack.enter_context(local_owner(tmp_path_factory.mktemp("routes")))
        return owner, owner.add_people()

    with contextlib.ExitStack() as stack:
        yield start


@pytest.mark.parametrize(
    ("role", "is_granted", "credential"),
    [*itertools.product([READ, ALTER, FULL, ADMIN, OWNER], [False, True], CREDENTIALS), (OWNER, True, "nobody")],
)
def test_each_caller_gets_exactly_their_routes(app_for, role, is_granted, credential):
    owner, another = app_for(role)
    token = owner.add_people()
    owner.save(token, "SELECT 1", "people")
    ok(owner.post("/v1/query/sqlite", {"token": token, "statement": "ALTER TABLE people ADD Photo BLOB DEFAULT X'00'"}))
    user, other = owner.add_user(role, another, *[token] * is_granted), owner.add_user(READ).with_key()
    caller = {
        "token": lambda: user,
        "key": user.with_key,
        "READ key": lambda: user.with_key(role=READ),
        "FULL key": lambda: user.with_key(role=min(role, FULL)),
        "key for the connection": lambda: user.with_key(connections=[token]),
        "key for another": lambda: user.with_key(connections=[another]),
        "nobody": owner.stranger,
    }[credential]()
    # Last, as these disable the connection or end the login.
    for route in sorted(
        routes_of(owner.app),
        key=lambda route: ("logout" in route[1], route[0] == "DELETE" and "/row" not in route[1], route),
    ):
        refusal = refusal_of(route, role, is_granted, credential)
        if route[0] == "DELETE" and re.match("/v1/connections/<token>/(?!tables)", route[1]) and not refusal:
            # The route's other spelling has deleted it.
            assert send(owner, ("PUT" if "statements" in route[1] else "POST", route[1]), token, other.id).ok
        reply = send(caller, route, token, other.id, key_id=other.key_id)
        assert reply.status_code == (refusal or status_when_let_in(route)), (route, reply.text[:200])


@pytest.mark.parametrize(("role", "verb"), [(READ, "insert"), (READ, "exec"), (ALTER, "delete"), (ALTER, "query")])
def test_a_batch_is_no_way_round_a_role(owner, people, role, verb):
    body = {"token": people, "operations": [{"op": "select", "table": "people"}, {"op": verb, **BODIES[verb]}]}
    assert owner.add_user(role, people).post("/v1/batch/sqlite", body).status_code == 403


@pytest.mark.usefixtures("postgres")
def test_a_refused_request_opens_no_connection_to_the_database(start):
    owner = start(connect_timeout=1)
    with socket.create_server(("127.0.0.1", 0)) as database:
        config = {"driver": "postgres", "host": "127.0.0.1", "port": database.getsockname()[1], "user": unique()}
        token, disabled = owner.add_connection(config), owner.add_connection(config, enabled=False)
        reader, ungranted = owner.add_user(READ, token), owner.add_user(FULL)
        elsewhere, gone = owner.add_user(ADMIN), owner.add_user(ADMIN)
        ok(owner.patch(f"/v1/users/{elsewhere.id}", {"ipaddresses": "192.0.2.1"}), 204)
        ok(owner.delete(f"/v1/users/{gone.id}"), 204)

        for route in routes_of(owner.app):
            callers = [owner.stranger(), elsewhere, gone] * (ROUTES[route][0] not in (PUBLIC, READ) or ROUTES[route][1])
            callers += [reader] * is_refused(route, READ, True) + [ungranted] * is_refused(route, FULL, False)
            for caller in callers:
                assert send(caller, route, token, 1, "postgres").status_code in (401, 403), route
            if "<driver>" in route[1]:
                assert send(owner, route, disabled, 1, "postgres").status_code == 403
        assert not select.select([database], [], [], 0)[0]

        # One that is let through does arrive.
        assert send(reader, ("POST", "/v1/select/<driver>"), token, 1).status_code == 503
        assert select.select([database], [], [], 0)[0]
