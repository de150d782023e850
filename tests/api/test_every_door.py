"""Every operation goes through every door that offers it, for every kind of caller, under the same rules."""

import inspect
import sys
from collections.abc import Callable
from typing import NamedTuple

import flask
import pytest

from dbconnector.execution.pipeline import Pipeline
from dbconnector.model import operations
from tests.support import assistant
from tests.support.client import ok, unique
from tests.support.in_process import local_owner
from tests.support.providers import OwnProvider, holding

READ, ALTER, FULL, ADMIN = 1, 2, 4, 2048
TABLE = {"table": "people"}
KEYS = {
    "select": TABLE,
    "insert": {**TABLE, "rows": [{"Name": "New"}]},
    "upsert": {**TABLE, "rows": [{"ID": 50, "Name": "New"}]},
    "update": {**TABLE, "filter": {"ID": 1}, "values": {"Name": "New"}, "maxAffected": 1},
    "delete": {**TABLE, "filter": {"ID": 2}, "maxAffected": 1},
    "query": {"statement": "INSERT INTO people (Name) VALUES ('New')"},
    "exec": {"procname": "p"},
}
ROLES = {
    "select": READ,
    "insert": ALTER,
    "upsert": ALTER,
    "update": ALTER,
    "delete": FULL,
    "query": FULL,
    "exec": ALTER,
}
# A grant that covers all of the above that a narrow one can, and one that covers something else.
COVERING = {
    "tables": {"people": {"allow": ["select", "insert", "update", "delete"]}},
    "procedures": ["p"],
    "statements": ["reads", "writes"],
}
ELSEWHERE = {"tables": {"other": {"allow": ["select", "insert", "update", "delete"]}}, "procedures": ["q"]}


class Way(NamedTuple):
    """An operation through a door."""

    # Takes a caller, the connToken and further headers, and returns the response.
    send: Callable
    role: int
    writes: bool = False
    # The narrow grants under which it runs.
    narrow: tuple = ("covering",)


def body(verb, **keys):
    return lambda caller, token, headers: caller.post(f"/v1/{verb}/sqlite", {"token": token, **keys}, headers=headers)


def path(method, rest, sent=None, **options):
    return lambda caller, token, headers: caller.request(method, rest.format(token), sent, headers, **options)


def link(rest):
    def send(caller, token, headers):
        made = caller.post("/v1/links", {"path": rest.format(token)})
        return caller.stranger().get(made.json()["url"], headers=headers) if made.ok else made

    return send


def tool(name, **arguments):
    return lambda caller, _token, headers: assistant.send(caller, "tools/call", headers, name=name, arguments=arguments)


WAYS = {}
for verb, keys in KEYS.items():
    terms = ROLES[verb], verb not in ("select", "exec"), () if verb == "query" else ("covering",)
    WAYS[f"{verb} by body"] = Way(body(verb, **keys), *terms)
    WAYS[f"{verb} in a batch"] = Way(body("batch", operations=[{"op": verb, **keys}]), *terms)
    WAYS[f"{verb} by tool"] = Way(tool(verb, **keys), *terms)
ROWS, ANY_GRANT = "/v1/connections/{}/tables/people/rows", ("covering", "elsewhere")
ROW = ROWS.removesuffix("s")
WAYS |= {
    "select by GET": Way(path("GET", ROWS), READ),
    "select as a file": Way(path("GET", f"{ROWS}.csv"), READ),
    "read a row": Way(path("GET", f"{ROW}?key=1"), READ),
    "change a row": Way(path("PATCH", f"{ROW}?key=1", {"Name": "New"}), ALTER, True),
    "delete a row": Way(path("DELETE", f"{ROW}?key=1"), FULL, True),
    "read bytes": Way(path("GET", f"{ROW}/Photo?key=1"), READ),
    "write bytes": Way(path("PUT", f"{ROW}/Photo?key=1", data=b"new"), ALTER, True),
    "rows by link": Way(link(ROWS), READ),
    "a file by link": Way(link(f"{ROWS}.csv"), READ),
    "a row by link": Way(link(f"{ROW}?key=1"), READ),
    "bytes by link": Way(link(f"{ROW}/Photo?key=1"), READ),
    "a statement by link": Way(link("/v1/run/{}/reads"), READ),
    "load": Way(path("POST", ROWS, data=b"Name\nNew\n"), ALTER, True),
    "load with replace": Way(path("POST", f"{ROWS}?mode=replace", data=b"Name\nNew\n"), FULL, True),
    "describe": Way(path("GET", "/v1/connections/{}/tables/people"), READ),
    "describe by tool": Way(tool("describe_table", **TABLE), READ),
    "list tables": Way(path("GET", "/v1/connections/{}/tables"), READ, narrow=ANY_GRANT),
    "list tables by tool": Way(tool("list_tables"), READ, narrow=ANY_GRANT),
    "list procedures": Way(path("GET", "/v1/connections/{}/procedures"), READ, narrow=ANY_GRANT),
    "run by GET": Way(path("GET", "/v1/run/{}/reads"), READ),
    "run by POST": Way(path("POST", "/v1/run/{}/writes"), ALTER, True),
    "run a reading one by tool": Way(tool("reads"), READ),
    "run a writing one by tool": Way(tool("writes"), ALTER, True),
    "try": Way(path("POST", "/v1/connections/{}/try", {"statement": "SELECT 1"}), ADMIN, narrow=()),
}


class Town:
    """A database with two saved statements, and a caller of each kind with the role that they act in."""

    def __init__(self, owner, provider):
        self.owner, self.token = owner, owner.add_people()
        self.query("CREATE TABLE other (ID INTEGER PRIMARY KEY); ALTER TABLE people ADD Photo BLOB")
        owner.save(self.token, "SELECT * FROM people", "reads")
        owner.save(self.token, KEYS["query"]["statement"], "writes", writes=True)
        users = {role: owner.add_user(role, self.token) for role in (READ, ALTER, FULL)}
        disabled, elsewhere = owner.add_user(FULL, self.token), owner.add_people()
        ok(owner.delete(f"/v1/users/{disabled.id}"), 204)
        ok(owner.post("/v1/users", {"username": "clerks", "role": ALTER, "external": [{"groups": "clerks"}]}), 201)
        ok(owner.post(f"/v1/connections/{self.token}/user/clerks"), 201)
        confined = owner.add_user(FULL, self.token, elsewhere).with_key(connections=[elsewhere])
        ok(owner.delete(f"/v1/connections/{elsewhere}"), 204)
        self.callers = {
            **{f"role {role}": (user, role) for role, user in users.items()},
            "admin": (owner.add_user(ADMIN), ADMIN),
            "key": (users[FULL].with_key(), FULL),
            "key with a lower role": (users[FULL].with_key(role=READ), READ),
            "signed-on person": (holding(owner, provider.token(groups=["clerks"])), ALTER),
            "covering": (self._narrowed(COVERING), FULL),
            "elsewhere": (self._narrowed(ELSEWHERE), FULL),
            "nobody": (owner.stranger(), 0),
            "disabled": (disabled, 0),
            "without a grant": (owner.add_user(FULL), 0),
            "key for another connection": (confined, 0),
        }

    def _narrowed(self, scope):
        user = self.owner.add_user(FULL)
        ok(self.owner.post(f"/v1/connections/{self.token}/user/{user.id}", scope), 201)
        return user

    def query(self, statement):
        return ok(self.owner.post("/v1/query/sqlite", {"token": self.token, "statement": statement}))

    def reset(self):
        self.query("DELETE FROM people; INSERT INTO people VALUES (1, 'Ada', 34, X'00'), (2, 'Bo', 21, NULL)")
        return self.rows()

    def rows(self):
        return self.query("SELECT * FROM people")


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    with (
        OwnProvider() as provider,
        local_owner(tmp_path_factory.mktemp("doors"), mcp="true", mcp_writes="true", **provider.settings) as owner,
    ):
        yield Town(owner, provider)


def has_run(response):
    """SQLite has no procedures, so an exec that gets as far as the database says so."""
    if "does not support stored procedures" in response.text:
        return True
    return (
        response.status_code in (200, 204)
        and '"isError":true' not in response.text
        and '"error":{' not in response.text
    )


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_only_those_who_may_run_it_do(town, way):
    for kind, (caller, role) in town.callers.items():
        may = role >= way.role and (kind not in ANY_GRANT or kind in way.narrow)
        before, response = town.reset(), way.send(caller, town.token, {})
        assert (has_run(response), town.rows() != before) == (may, may and way.writes), (kind, response.text)


WRITING = {name: way for name, way in WAYS.items() if way.writes}


@pytest.mark.parametrize("way", WRITING.values(), ids=WRITING)
def test_a_write_that_is_sent_again_with_its_key_does_not_run_again(town, way):
    caller, headers, before = town.callers["key"][0], {"Idempotency-Key": unique()}, town.reset()
    first = way.send(caller, town.token, headers)
    assert town.rows() != before
    town.reset()
    assert (way.send(caller, town.token, headers).text, town.rows()) == (first.text, before)


@pytest.mark.parametrize("name", [name for name, way in WRITING.items() if way.narrow])
def test_only_a_whole_grant_sees_the_databases_message(town, name):
    town.reset()
    for verb in ("INSERT", "UPDATE", "DELETE"):
        town.query(f"CREATE TRIGGER no_{verb} BEFORE {verb} ON people BEGIN SELECT RAISE(ABORT, 'A secret'); END")
    try:
        whole, narrow = (WAYS[name].send(town.callers[kind][0], town.token, {}).text for kind in ("key", "covering"))
    finally:
        town.query("DROP TRIGGER no_INSERT; DROP TRIGGER no_UPDATE; DROP TRIGGER no_DELETE")
    assert "A secret" in whole and "A secret" not in narrow and "it breaks a constraint" in narrow


def test_no_door_and_no_operation_is_missing_here(town, monkeypatch):
    reached, kinds, run = set(), set(), Pipeline.run

    def noting(pipeline, request, operation):
        # The OpenAPI document asks its databases on other threads.
        if flask.has_request_context():
            reached.add(flask.current_app.view_functions[flask.request.endpoint])
        kinds.add(type(operation))
        return run(pipeline, request, operation)

    monkeypatch.setattr(Pipeline, "run", noting)
    for way in WAYS.values():
        way.send(town.callers["admin"][0], town.token, {})

    ok(town.owner.get("/v1/openapi.json"))

    def makes_requests(view):
        """Looks in the view's module, and in those of the functions that it has imported from a door."""
        own = sys.modules[view.__module__]
        near = [each.__module__ for each in vars(own).values() if inspect.isfunction(each)]
        doors = [sys.modules[name] for name in near if name.startswith("dbconnector.api.")]
        return any(hasattr(module, "current_request") for module in (own, *doors))

    # These share a module with a door, and run nothing.
    harmless = {"resource_metadata"}
    views = {view for view in town.owner.app.view_functions.values() if makes_requests(view)}
    assert {view for view in views if view.__name__ not in harmless} == reached
    classes = [each for each in vars(operations).values() if inspect.isclass(each)]
    assert {each for each in classes if issubclass(each, operations.Operation) and hasattr(each, "verb")} == kinds
