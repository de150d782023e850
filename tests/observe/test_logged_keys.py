"""The tables and keys in the log."""

import pytest

from tests.support.client import ok, unique
from tests.support.long_work import log_line
from tests.support.narrowing import EVERY_VERB, add_doubler, narrowed
from tests.support.one_row import Row


class Registry:
    def __init__(self, db):
        columns = {"ID": "identity", "Name": "varchar(20)", "Photo": "binary"}
        self.residents = db.table(columns, [["Ada", "AA=="], ["Bo", None], ["Cy", None]])
        self.pets = db.table({"ID": "int PRIMARY KEY", "Owner": "int"}, [[7, 2], [8, None]])
        self.db = db.with_config(logKeys=[self.residents.upper()])
        self.owner = {"table": self.residents, "on": {"Owner": "ID"}}

    def line(self, reply):
        assert reply.ok, reply.text
        return log_line(self.db.service, reply.headers["X-Request-Id"])

    def keys(self, reply):
        keys = self.line(reply).get("keys", {}).get(self.residents.upper())
        return sorted(key for (key,) in keys) if isinstance(keys, list) else keys

    def of(self, operation, **keys):
        return self.keys(self.db.post(operation, **{"table": self.residents, **keys}))


def test_every_table_is_named_and_no_value(db):
    city = Registry(db)
    related = {"op": "select", "table": city.pets, "with": {"owner": city.owner}}
    has = {"op": "select", "table": city.pets, "filter": {"$has": {**city.owner, "filter": {"Name": "Bo"}}}}
    steps = [{"op": "delete", "table": city.pets, "filter": {"ID": 0}}, {"op": "select", "table": city.residents}]
    # The second time, each plan comes from the cache.
    for operations in [[related], [has], steps] * 3:
        line = city.line(db.post("batch", operations=operations))
        assert [each.rpartition(".")[2] for each in line["tables"]] == [city.pets, city.residents]
        assert not {"keys", "calls"} & line.keys()


def test_the_rows_that_are_given_out(db):
    city = Registry(db)
    assert city.of("select", fields="Name", filter={"!Name": "Bo"}) == [1, 3]
    assert city.of("select", fields="Name", sort="Name DESC", limit=2, cursor=True) == [2, 3]
    assert city.of("select", filter={"ID": 9}) == []
    for owner in (city.owner, {**city.owner, "fields": "Name", "sort": "Name", "limit": 1}):
        keys = {"table": city.pets, "sort": "owner.Name", "with": {"owner": owner}}
        assert (city.of("select", **keys), city.db.run("select", **keys)) == ([2], db.run("select", **keys))
    grouped = city.of("select", groupBy="Name", filter={"ID:gt": 1})
    assert grouped == {"count": 2, "filter": [{"ID:gt": 1}]}
    assert city.keys(Row(city.db, city.residents, "01").get(column="Photo")) == [1]
    for suffix in ("csv", "xlsx", "ndjson", "parquet"):
        assert city.db.export(city.residents, suffix, fields="Name") == db.export(city.residents, suffix, fields="Name")
    clerk = narrowed(city.db, tables={city.residents: {"fields": ["Name"], "filter": {"ID": 3}}})
    reply = clerk.post("select", table=city.residents)
    assert (ok(reply), city.keys(reply)) == ([{"Name": "Cy"}], [3])


def test_the_rows_that_are_written(db):
    city = Registry(db)
    assert city.of("insert", rows=[{"Name": "Di"}]) == [4]
    two = city.of("insert", rows=[{"Name": "Ed"}, {"Name": "Flo"}])
    assert two == db.pick(mysql_oracle={"count": 2, "filter": None}, default=[5, 6])
    assert city.of("update", filter={"Name": ["Ada", "Di"]}, values={"Name": "Gus"}) == [1, 4]
    assert city.of("delete", filter={"Name": "Gus"}) == [1, 4]
    assert city.of("upsert", keys="Name", rows=[{"Name": "Bo"}, {"Name": "Hal"}]) == [2, 7]
    assert city.keys(city.db.load(city.residents, "ID,Name\n20,Ivy\n", mode="replace")) == [2, 3, 5, 6, 7, 20]
    assert city.keys(city.db.load(city.residents, "ID,Name\n21,Jo\n", dryRun="true")) is None
    clerk = narrowed(
        city.db, tables={city.residents: {"allow": EVERY_VERB, "fields": ["Name"], "filter": {"Name": "Kit"}}}
    )
    assert len(city.keys(clerk.post("insert", table=city.residents, rows=[{"Name": "Kit"}]))) == db.pick(
        mysql_oracle=2, default=1
    )


def test_a_failed_batch_keeps_its_keys_as_the_error_can_quote_a_row(db):
    city = Registry(db)
    read = {"op": "select", "table": city.residents, "filter": {"ID": 2}}
    twice = {"op": "insert", "table": city.pets, "rows": [{"ID": {"$ref": "0.0.ID"}}] * 2}
    failed = city.db.post("batch", operations=[read, twice])
    line = log_line(db.service, failed.headers["X-Request-Id"])
    assert (line["status"], line["keys"]) == (400, {city.residents.upper(): [[2]]})


def test_trying_the_connection_warns_of_a_listed_table_that_is_not_there(db):
    table = db.table({"ID": "int"})
    logged = db.with_config(logKeys=[table.upper(), "resident"])
    warnings = ok(db.service.owner.post(f"/v1/connections/{logged.token}/test"))["warnings"]
    assert [each for each in warnings if "logKeys" in each] == [
        "logKeys lists 'resident', but the connection's login sees no such table or view"
    ]


@pytest.mark.once_per_engine
def test_past_a_thousand_rows_the_count_and_the_filter_stand_in(db):
    table = db.table({"ID": "int PRIMARY KEY", "n": "int"}, [[id, 0] for id in range(1200)])
    db = db.with_config(logKeys=table)

    def keys(operation, last, **more):
        reply = db.post(operation, table=table, filter={"ID:lt": last}, **more)
        return log_line(db.service, reply.headers["X-Request-Id"])["keys"][table]

    assert sorted(keys("select", 1000)) == sorted(keys("update", 1000, values={"n": 1})) == [[id] for id in range(1000)]
    assert keys("select", 1100) == keys("delete", 1100) == {"count": 1100, "filter": [{"ID:lt": 1100}]}
    assert sorted(keys("update", 1101, values={"ID": 5})) == [[5], [1100]]


@pytest.mark.engines("postgres")
def test_sql_is_logged_with_its_arguments(db):
    city, procedure, name = Registry(db), add_doubler(db), unique()
    path = city.db.save("SELECT {id} AS n", name=name, params={"id": {"type": "integer"}}, cache=60)
    steps = [
        {"op": "query", "statement": "SELECT {n}", "args": {"n": 1}},
        {"op": "exec", "procname": procedure, "params": {"a": 2}},
    ]
    assert city.line(city.db.post("batch", operations=steps))["calls"] == [
        {"query": "SELECT {n}", "arguments": {"n": 1}},
        {"exec": procedure, "arguments": {"a": 2}},
    ]
    for _ in range(3):
        assert city.line(city.db.client.get(f"{path}?id=123"))["calls"] == [{"run": name, "arguments": {"id": 123}}]


@pytest.mark.once_per_engine
def test_no_way_of_asking_hides_a_key(db):
    city = Registry(db)
    assert city.of("select", distinct=True, fields="ID,Name") == city.of("select", groupBy="Name,ID") == [1, 2, 3]
    steps = [
        {"op": "select", "table": city.residents, **keys}
        for keys in ({"filter": {"ID": 2}}, {"aggregate": {"n": "count(*)"}})
    ]
    assert city.keys(city.db.post("batch", operations=steps))["keys"] == [[2]]

    table = db.table({"day": "date", "at": "timestamp", "n": "int"}, (), [f"PRIMARY KEY (day, {db.quote('at')})"])
    db = db.with_config(logKeys=table, timeZone="America/New_York")

    def keys(operation, **sent):
        return log_line(db.service, db.post(operation, table=table, **sent).headers["X-Request-Id"])["keys"][table]

    first, second = ([f"2020-01-0{day}T00:00:00.000Z", "2020-01-02T03:04:05.000Z"] for day in (1, 2))
    assert keys("insert", fields="day,at,n", values=[[*first, 1]]) == keys("select") == [first]
    assert keys("update", filter={"n": 1}, values={"day": "2020-01-02"}) == [first, second]
    assert keys("upsert", keys="n", rows=[{"n": 1, "day": "2020-01-01"}]) == [first, second]


@pytest.mark.engines("postgres")
def test_a_partition_is_logged_as_its_parent(db):
    whole, part = unique(), unique()
    db.query(f"CREATE TABLE {whole} (id int PRIMARY KEY) PARTITION BY LIST (id)")
    db.query(f"CREATE TABLE {part} PARTITION OF {whole} DEFAULT")
    db.run("insert", table=whole, rows=[{"id": 123}])
    for listed, read in ((whole, part), (part, whole)):
        reply = db.with_config(logKeys=listed).post("select", table=read)
        assert log_line(db.service, reply.headers["X-Request-Id"])["keys"] == {listed: [[123]]}
