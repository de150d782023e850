"""Measures memory use, upserts and the cost of deep pages on each engine."""

import os
import statistics
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import product, starmap
from typing import Any

from benchmarks import items
from benchmarks.measuring import growth_of_new_worker, median_and_spread, peak_growth, print_table, timed, with_progress
from tests.support import sql_server
from tests.support.client import ok, to_body, unique
from tests.support.database import Database
from tests.support.servers import MariaDb, Postgres
from tests.support.service import Service

_INSERTED = _PARENTS = 100_000
_FIELDS = list(items.COLUMNS)


@contextmanager
def databases_for(postgres: Postgres, *, filled: bool) -> Iterator[list[Database]]:
    """Yields a database of each engine, each behind a service of one worker. With `filled`, each has `items`."""
    with ExitStack() as stack:
        configs = {
            "SQLite": ({"driver": "sqlite", "database": "items.db"}, None),
            "PostgreSQL": (postgres.config(), None),
            "MariaDB": (stack.enter_context(MariaDb("--innodb-buffer-pool-size=1G")).config(), None),
        }
        if os.environ.get("DBCONNECTOR_TEST_MSSQL"):
            config = stack.enter_context(sql_server.scratch_database())
            configs["T-SQL, Driver 18"] = config, sql_server.driver_18()
            configs["T-SQL, FreeTDS"] = config, sql_server.freetds()
        databases = []
        for label, (config, driver) in with_progress("Tables", list(configs.items())):
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            settings = {"workers": 1, "mssql_driver": driver, "statement_timeout": 300, "auth_token_ttl": 600}
            databases.append(db := Database(stack.enter_context(Service(folder, **settings)), config, label))
            if filled and db.post("select", table="items", filter={"id": 1}).status_code == 400:
                _fill(db)
        yield databases


def _fill(db: Database) -> None:
    """Creates `items`: a tenth of the rows through the API, and the rest as copies of those with other keys."""
    db.table(items.COLUMNS, items.rows(_INSERTED), name="items")
    for step in range(_INSERTED, items.ROWS, _INSERTED):
        db.query(f"INSERT INTO items SELECT id + {step}, {', '.join(_FIELDS[1:])} FROM items WHERE id <= {_INSERTED}")


def memory(databases: list[Database]) -> None:
    def row(db: Database) -> list[str]:
        select = partial(stream, db, "select", {"table": "items"})
        works: list[Callable[[], object]] = [
            partial(select, "application/json"),
            partial(select, "text/csv"),
            partial(select, "application/x-ndjson"),
            partial(stream, db, "query", {"statement": "SELECT * FROM items"}, "application/json"),
        ]
        (worker,) = db.service.worker_ids()
        return [db.label, *("{:.0f} MB, {:.1f} s".format(*peak_growth(worker, work)) for work in works)]

    heads = ["Engine", "select, JSON", "CSV", "NDJSON", "query"]
    title = "The rise in a worker's peak memory, and the time, for 1,000,000 rows."
    print_table(title, heads, map(row, with_progress("Memory of replies", databases)))


def insert_memory(databases: list[Database]) -> None:
    def row(db: Database) -> list[str]:
        def growth(**keys: Any) -> str:
            table = db.table(items.COLUMNS)
            body = to_body({"token": db.token, "table": table, **keys})
            grown = growth_of_new_worker(db, lambda: ok(db.client.post(f"/v1/insert/{db.engine}", data=body)))
            if db.run("select", table=table, aggregate={"n": "count(*)"}) != [{"n": _INSERTED}]:
                raise SystemExit(f"{db.label} has not inserted {_INSERTED} rows")
            return grown

        return [db.label, growth(fields=_FIELDS, values=rows), growth(rows=objects)]

    rows = items.rows(_INSERTED)
    objects = [dict(zip(_FIELDS, each, strict=True)) for each in rows]
    title = "The rise in a new worker's peak memory, and the time, for an insert of 100,000 rows."
    print_table(title, ["Engine", "As arrays", "As objects"], map(row, with_progress("Memory of inserts", databases)))


def upsert_against_insert(databases: list[Database], rounds: int) -> None:
    def row(db: Database, key_type: str) -> list[str]:
        columns = items.COLUMNS | {"id": f"{key_type} PRIMARY KEY"}
        rows = [[each[0] if key_type == "int" else f"P{each[0]:09}", *each[1:]] for each in items.rows(_INSERTED)]
        older = [[each[0], "Old name", *each[2:]] for each in rows[::2]]

        def seconds(verb: str, stored: list[list[object]]) -> float:
            table = db.table(columns, stored)
            body = to_body({"token": db.token, "table": table, "fields": _FIELDS, "values": rows})
            spent = timed(lambda: ok(db.client.post(f"/v1/{verb}/{db.engine}", data=body, timeout=600)))
            (written,) = db.run("select", table=table, filter={"name": "Name%"}, aggregate={"n": "count(*)"})
            if written["n"] != _INSERTED:
                raise SystemExit(f"{db.label} has not written {_INSERTED} rows")
            db.query(f"DROP TABLE {table}")
            return spent

        pairs = [(seconds("insert", []), seconds("upsert", older)) for _ in range(rounds)]
        medians = (f"{statistics.median(each):.1f}" for each in zip(*pairs, strict=True))
        return [db.label, key_type, *medians, median_and_spread([upsert / insert for insert, upsert in pairs])]

    heads = ["Engine", "Key", "Insert, s", "Upsert, s", "Times as long"]
    cases = with_progress("Upserts", list(product(databases, ("int", "varchar(10)"))))
    print_table("100,000 rows, of which half are new.", heads, starmap(row, cases))


def nested_memory(databases: list[Database]) -> None:
    def row(db: Database) -> list[str]:
        parents, children = unique(), unique()
        db.table({"id": "int PRIMARY KEY", "name": "text"}, name=parents)
        db.table({**items.COLUMNS, "parent": "int", "root": "int"}, name=children)
        db.query(
            f"INSERT INTO {parents} SELECT id, name FROM items WHERE id <= {_PARENTS}; "
            f"INSERT INTO {children} SELECT items.*, 1 + id % {_PARENTS}, 1 FROM items; "
            f"CREATE INDEX {children}_parent ON {children} (parent)"
        )

        def growth(column: str, count: int) -> str:
            related = {"children": {"table": children, "on": {"id": column}}}
            keys = {"table": parents, "filter": {"id:lte": count}, "with": related}
            return growth_of_new_worker(db, partial(stream, db, "select", keys, "application/json", items.ROWS + count))

        return [db.label, growth("parent", _PARENTS), growth("root", 1)]

    title = "The rise in a worker's peak memory, and the time, for 1,000,000 related rows."
    print_table(title, ["Engine", "Of 100,000 parents", "Of one parent"], map(row, with_progress("Related", databases)))


def stream(db: Database, operation: str, keys: dict[str, Any], accept: str, expected: int = items.ROWS) -> None:
    """Reads a reply without keeping it, and exits unless it has the expected number of rows."""
    body = {"token": db.token, **keys}
    reply = db.client.post(f"/v1/{operation}/{db.engine}", body, headers={"Accept": accept}, stream=True, timeout=600)
    mark = b"\n" if accept == "text/csv" else b"{"
    found = sum(chunk.count(mark) for chunk in reply.iter_content(1 << 20)) - (accept == "text/csv")
    if found != expected:
        raise SystemExit(f"{db.label} gave {found} rows, with the status {reply.status_code}")


def deep_pages(databases: list[Database], rounds: int) -> None:
    def row(db: Database) -> list[str]:
        def page(cursor: object, **keys: Any) -> Any:
            return db.run("select", **{"table": "items", "sort": "id", "limit": 100, "cursor": cursor, **keys})

        def cost(cursor: object) -> float:
            return statistics.median(timed(lambda: page(cursor)) for _ in range(20))

        last = page(True, fields="id", limit=items.ROWS - 100)["next"]
        if [each["id"] for each in page(last)["rows"]] != list(range(items.ROWS - 99, items.ROWS + 1)):
            raise SystemExit(f"{db.label} gave another last page")
        pairs = [(cost(True), cost(last)) for _ in range(rounds)]
        milliseconds = (f"{statistics.median(each) * 1000:.1f}" for each in zip(*pairs, strict=True))
        return [db.label, *milliseconds, median_and_spread([deep / first for first, deep in pairs])]

    heads = ["Engine", "First, ms", "Last, ms", "Ratio"]
    print_table("Keyset pages of 100 in 1,000,000 rows.", heads, map(row, with_progress("Deep pages", databases)))
