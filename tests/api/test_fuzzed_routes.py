"""No input gives a 500."""

from urllib.parse import quote, urlencode

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.api.strategies import connection_strings, names, near, scalars, spliced, statements, texts, values
from tests.api.test_route_table import ROUTES
from tests.support.client import ok, to_body, unique
from tests.support.in_process import local_owner

columns = st.sampled_from(["ID", "Name", "Age"])
column_lists = st.lists(columns, max_size=2, unique=True) | names
condition_keys = st.builds(
    "{}{}{}".format,
    st.sampled_from(["", "!", "^", "^!"]),
    columns | st.sampled_from(["$or", "$and"]),
    st.sampled_from(["", "", ":gt", ":eq", ":between", ":contains", ":"]),
)
filters = st.recursive(
    st.lists(st.dictionaries(condition_keys, values, min_size=1, max_size=2), min_size=1, max_size=2),
    lambda inner: st.fixed_dictionaries({"$or": inner}),
    max_leaves=2,
)
table = st.just("people")
small = st.none() | st.integers(0, 3)
inserts = near(table=table, fields=st.just(["ID", "Name"]), values=st.lists(st.tuples(scalars, scalars), max_size=3))
inserts |= near(table=table, rows=st.lists(st.dictionaries(columns, values), max_size=2), returning=column_lists)
OPERATIONS = {
    "select": near(table=table, fields=column_lists, filter=filters, sort=columns, limit=small, page=small)
    | near(table=table, sort=column_lists, cursor=st.booleans(), count=st.booleans(), distinct=st.booleans())
    | near(table=table | names, groupBy=column_lists, aggregate=st.dictionaries(texts, st.just("avg(Age)"))),
    "insert": inserts,
    "upsert": inserts,
    "update": near(table=table, values=st.dictionaries(columns, values), filter=filters, maxAffected=small),
    "delete": near(table=table, filter=filters, returning=column_lists),
    "query": near(statement=statements.map("SELECT ".__add__), args=near(a=names, b=scalars)),
    "exec": near(procname=names, params=st.dictionaries(texts, values, max_size=2), output=st.none()),
}
references = st.fixed_dictionaries({"$ref": spliced("0", "1", ".", "ID", "-", size=5) | values})
steps = st.one_of(
    *(keys.map(lambda body, verb=verb: {"op": verb, **body}) for verb, keys in OPERATIONS.items()),
    near(op=st.just("select"), table=table | references, filter=st.fixed_dictionaries({"ID": references})),
)
OPERATIONS["batch"] = near(operations=st.lists(steps, max_size=3))

RECORDS = {
    "/v1/auth": near(username=texts, password=texts, email=st.none(), refresh_token=texts),
    "/v1/users": near(
        username=st.text(min_size=1),
        password=st.just("x"),
        role=st.just(1),
        enabled=st.booleans(),
        ttl=st.none(),
        ipaddresses=st.none() | spliced("192.0.2.1", "::ffff:", "::1", "/", "24", "%", ",", size=4),
    ),
    "/user/": near(
        tables=st.dictionaries(table | names, near(allow=st.just(["select"]), fields=column_lists, filter=filters)),
        procedures=st.lists(names, max_size=2),
    ),
    "/v1/connection": near(
        name=st.text(min_size=1), connectionString=connection_strings, description=texts, token=st.none()
    ),
}
query_strings = st.dictionaries(
    st.sampled_from(["page", "limit", "all", "since", "until", "user", "actor", "action", "connection"]),
    texts | st.sampled_from(["2147483647", "0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-14:00"]),
    max_size=2,
)
header_texts = spliced("text/csv", "application/x-ndjson", ";q=", ",", "*/*", size=4).map(
    lambda text: "".join(each for each in text if " " <= each <= "\xff")
)
headers = st.dictionaries(st.sampled_from(["Accept", "Content-Type", "Idempotency-Key", "X-Request-Id"]), header_texts)


def reaches_a_database(path):
    """A grant does too, to look for what it should warn of."""
    return any(part in path for part in ("<driver>", "/test", "/try", "/tables", "/procedures", "/user/", "/run/"))


def assert_answered(response):
    assert response.status_code < 500, response.text
    if response.status_code >= 400:
        assert response.headers["X-Error-Code"]
        assert set(response.json()) <= {"error"}


@pytest.fixture(scope="module")
def keeper(tmp_path_factory):
    """An app of its own for made-up connection strings. It is sent nothing that would connect to one."""
    with local_owner(tmp_path_factory.mktemp("keeper")) as client:
        yield client, client.add_connection({"host": "db.invalid"}), client.add_user(1).id


@pytest.fixture(scope="module")
def translating(owner):
    token = owner.add_connection({"driver": "sqlite", "database": f"{unique()}.db", "translate": True})
    statement = (
        "CREATE TABLE people (ID INTEGER PRIMARY KEY, Name TEXT, Age INT); INSERT INTO people VALUES (1, 'a', 2)"
    )
    ok(owner.post("/v1/query/sqlite", {"token": token, "statement": statement}))
    return token


@pytest.mark.parametrize("verb", OPERATIONS)
@settings(max_examples=80)
@given(data=st.data(), driver=st.sampled_from(["sqlite", "mssql", "postgres", "mysql"]), headers=headers)
def test_an_execution_route(owner, translating, verb, data, driver, headers):
    body = {"token": translating, **data.draw(OPERATIONS[verb])}
    assert_answered(owner.post(f"/v1/{verb}/{driver}", body, headers=headers))


@pytest.mark.parametrize("route", [route for route in ROUTES if "/v1/connection/" not in route[1] + "/"], ids=" ".join)
@settings(max_examples=25)
@given(data=st.data(), query=st.just({}) | query_strings)
def test_any_route(owner, people, keeper, route, data, query):
    method, path = route
    caller, token, user = (owner, people, 1) if reaches_a_database(path) else keeper
    shaped = next((each for part, each in RECORDS.items() if part in path), values)
    # As names, and never as the ID of the caller.
    odd = (texts | names).map(lambda text: "x" + quote(text, safe=""))
    named = {"token": token, "connection": token, "user": user, "driver": "sqlite", "name": "people"}
    for name, good in {**named, "file": "x", "format": "csv", "id": 0, "column": "Name"}.items():
        if f"<{name}>" in path:
            path = path.replace(f"<{name}>", data.draw(st.sampled_from([str(good)] * 2) | odd))
    assert "<" not in path
    body = to_body(data.draw(shaped)) if method in ("POST", "PATCH") else None
    assert_answered(caller.request(method, f"{path}?{urlencode(query)}", data=body))
