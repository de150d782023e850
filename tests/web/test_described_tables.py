"""The tables and result columns in a caller's OpenAPI document."""

import jsonschema
import pytest

from dbconnector.engines.connection import DriverConnection
from tests.support.client import ok, unique
from tests.support.in_process import local_owner
from tests.support.narrowing import narrowed
from tests.support.processes import free_port

COLUMNS = {"id": "int NOT NULL PRIMARY KEY", "name": "text", "fee": "decimal(9, 2)", "day": "date", "ssn": "text"}
ROW = [1, "Ada", 1.5, "2025-07-04", "secret"]


def reply_schema(document, path):
    schema = document["paths"][path]["get"]["responses"]["200"]["content"]["application/json"]["schema"]
    reference = schema.get("items", {}).get("$ref", "").rpartition("/")[2]
    return schema | {"items": document["components"]["schemas"][reference]} if reference else schema


def by_name(db, path):
    """Returns a saved statement's path as the document has it."""
    name = ok(db.service.owner.get(f"/v1/connections/{db.token}"))[0]["Name"]
    return path.replace(db.token, name)


@pytest.mark.parametrize("types", ["v1", "native"])
def test_a_table_and_a_statement_are_described_as_they_reply(db, types):
    table = db.table(COLUMNS, [ROW])
    params = {"id": {"type": "integer"}, "by": {"oneOf": ["id", "name"], "default": "id"}}
    script = f"SELECT id, name, day FROM {table} WHERE id = {{id}} ORDER BY {{by}}; SELECT fee FROM {table}"
    saved = db.save(script, params=params, results=["found", {"name": "fee", "shape": "value"}])
    document, rows = (
        ok(db.client.get(f"/v1/openapi.json?types={types}")),
        f"/v1/connections/{db.token}/tables/{table}/rows",
    )
    day = {"type": ["string", "null"], "format": "date" if types == "native" else "date-time"}
    assert reply_schema(document, rows)["items"]["properties"] == {
        "id": {"type": "integer"},
        "name": {"type": ["string", "null"]},
        "fee": {"type": ["number", "null"]},
        "day": day,
        "ssn": {"type": ["string", "null"]},
    }
    results = reply_schema(document, by_name(db, saved))
    assert results["properties"]["fee"] == {"type": ["number", "null"]}
    assert results["properties"]["found"]["items"]["properties"]["day"] == day
    jsonschema.validate(db.client.get(rows, params={"types": types}).json(), reply_schema(document, rows))
    jsonschema.validate(db.client.get(saved, params={"types": types, "id": 1}).json(), results)


@pytest.mark.once_per_engine
def test_a_narrow_grant_sees_only_its_own_tables_columns_and_verbs(db):
    read, written, other, shut = (db.table(COLUMNS) for _ in range(4))
    tables = {
        read.upper(): {"fields": ["id", "name"]},
        written: {"allow": ["insert"], "fields": ["id"]},
        shut: {"filter": {"missing": 1}},
    }
    reply = narrowed(db, tables=tables).client.get("/v1/openapi.json")
    assert {path.split("/")[-2]: list(methods) for path, methods in ok(reply)["paths"].items()} == {
        read: ["get"],
        written: ["post"],
    }
    assert "ssn" not in reply.text and other not in reply.text


@pytest.mark.engines("postgres", "mysql", "sqlite")
def test_describing_a_statement_does_not_run_it_and_leaves_unknown_columns_open(db):
    db, table = db.with_config(), db.table(COLUMNS, [ROW])
    writing = db.save(f"DELETE FROM {table}", writes=True)
    vague = [
        db.save(f"SELECT {{column}} FROM {table}", params={"column": {"oneOf": ["id", "name"]}}),
        db.save(f"SELECT * FROM {unique()}"),
    ]
    document = ok(db.client.get("/v1/openapi.json"))
    assert by_name(db, writing) in document["paths"] and len(db.run("select", table=table)) == 1
    assert all("properties" not in reply_schema(document, by_name(db, each))["items"] for each in vague)


def test_a_database_that_is_down_is_named_and_the_others_are_described(tmp_path, postgres):
    with local_owner(tmp_path) as owner:
        token = owner.add_people()
        down = owner.add_connection(postgres.config() | {"port": free_port()}, name="down")
        owner.save(down, "SELECT 1", "one")
        document = ok(owner.get("/v1/openapi.json"))
    assert list(document["paths"]) == ["/v1/run/down/one", f"/v1/connections/{token}/tables/people/rows"]
    assert document["info"]["x-undescribed"] == ["down"]


def test_a_thousand_tables_take_no_more_statements_than_a_few(tmp_path, postgres, monkeypatch):
    database, names = unique(), [f"t{number}" for number in range(1000)]
    postgres.sql(f"CREATE DATABASE {database}")
    postgres.sql("; ".join(f"CREATE TABLE {name} (id int, day date)" for name in names), database)
    sent, execute = [], DriverConnection._execute_untimed
    monkeypatch.setattr(DriverConnection, "_execute_untimed", lambda *each: sent.append(each) or execute(*each))
    with local_owner(tmp_path) as owner:
        token, user = owner.add_connection(postgres.config(database)), owner.add_user(1)
        ok(owner.post(f"/v1/connections/{token}/user/{user.id}", {"tables": {name: {} for name in names[:100]}}), 201)
        sent.clear()
        assert [len(ok(each.get("/v1/openapi.json"))["paths"]) for each in (owner, user)] == [1000, 100]
    assert len(sent) < 10
