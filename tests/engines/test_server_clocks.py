"""Servers whose own clock is in New York."""

import contextlib
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.support.client import ok
from tests.support.database import Database
from tests.support.needs import odbc_driver
from tests.support.pooler import PgBouncer
from tests.support.servers import MariaDb, OracleMySql, Postgres
from tests.support.zones import NEW_YORK, ids, in_new_york, stored, zoned_type

pytestmark = pytest.mark.slow
# In summer, in winter, and in both passes of the repeated hour.
INSTANTS = [f"2025-{each}:00.000Z" for each in ("01-15T13:00", "07-01T13:00", "11-02T05:30", "11-02T06:30")]


def with_clock(kind):
    return type(kind.__name__, (kind,), {"command": lambda self: ["env", f"TZ={NEW_YORK}", *kind.command(self)]})


@pytest.fixture(scope="module", params=["postgres", "postgres-pgbouncer", "postgres-direct", "mysql", "mysql-oracle"])
def town(request, service):
    label = request.param
    with contextlib.ExitStack() as stack:
        if label.startswith("postgres"):
            odbc_driver("PostgreSQL Unicode", "odbc-postgresql")
            server = stack.enter_context(Postgres(timezone=NEW_YORK))
            server = stack.enter_context(PgBouncer(server)) if label.endswith("pgbouncer") else server
        else:
            odbc_driver("MariaDB Unicode", "odbc-mariadb")
            server = stack.enter_context(with_clock(MariaDb if label == "mysql" else OracleMySql)())
        yield Database(service, server.config() | ({"direct": True} if label.endswith("direct") else {}), label)


def instants_in(town):
    return town.table({"id": "int PRIMARY KEY", "at": zoned_type(town)}, list(enumerate(INSTANTS)))


def test_a_default_gets_the_logins_time_unless_the_connection_names_a_zone(town):
    table = town.table(
        {"id": "int PRIMARY KEY", "at": f"{town.pick(mysql='datetime', default='timestamp')} DEFAULT now()"}
    )
    tokyo = town.with_config(timeZone="Asia/Tokyo")
    for first, each in ((0, town), (10, tokyo), (20, town)):
        each.run("insert", table=table, rows=[{"id": first}])
        each.query(f"INSERT INTO {table} (id) VALUES ({first + 1})")
        ok(each.client.post(each.save(f"INSERT INTO {table} (id) VALUES ({first + 2})", writes=True)))
    expected = [datetime.now(ZoneInfo(name)).replace(tzinfo=None) for name in (NEW_YORK, "Asia/Tokyo", NEW_YORK)]
    gaps = [abs(datetime.fromisoformat(each) - expected[at // 3]) for at, each in enumerate(stored(town, table))]
    assert len(gaps) == 9 and max(gaps) < timedelta(minutes=5)


def test_a_column_with_a_zone_gives_and_takes_the_right_instant(town):
    table = instants_in(town)
    epoch = town.pick(mysql="UNIX_TIMESTAMP(at)", default="extract(epoch FROM at)")
    seconds = [row["n"] for row in town.query(f"SELECT {epoch} AS n FROM {table} ORDER BY id")]
    assert seconds == [datetime.fromisoformat(each).timestamp() for each in INSTANTS]
    for each in (town, in_new_york(town), town.with_config(timeZone="Asia/Tokyo")):
        paged, cursor = [], True
        while cursor:
            page = each.run("select", table=table, sort="at", limit=1, cursor=cursor)
            paged, cursor = paged + page["rows"], page["next"]
        assert [row["at"] for row in paged] == INSTANTS
        assert [ids(each, table, {"at": at}) for at in INSTANTS] == [[0], [1], [2], [3]]
        assert each.run("select", table=table, aggregate={"last": "max(at)"}) == [{"last": INSTANTS[-1]}]
        assert [row["at"] for row in each.query(f"SELECT at FROM {table} WHERE id < 3 ORDER BY id")] == INSTANTS[:3]


def test_the_rows_that_a_callers_own_write_returns_have_the_right_instant(town):
    if town.label == "mysql-oracle":
        pytest.skip("Oracle's MySQL has no RETURNING")
    assert town.query(f"DELETE FROM {instants_in(town)} WHERE id = 1 RETURNING at") == [{"at": INSTANTS[1]}]


def test_a_saved_statements_timestamp_finds_its_instant(town):
    table = instants_in(town)
    for each in (town, in_new_york(town)):
        path = each.save(f"SELECT * FROM {table} WHERE at = {{at}}", params={"at": {"type": "timestamp"}})
        for id in (0, 1, 0, 1):
            assert ok(each.client.get(path, params={"at": INSTANTS[id]})) == [{"id": id, "at": INSTANTS[id]}]


def test_a_callers_sql_reads_a_constant_as_the_login_would_in_any_season(town):
    table = instants_in(town)
    rows = town.query(f"SELECT id FROM {table} WHERE at IN ('2025-01-15 08:00', '2025-07-01 09:00') ORDER BY id")
    assert rows == [{"id": 0}, {"id": 1}]


def test_the_test_route_reports_the_clock_and_warns_without_a_zone(town):
    plain, zoned = (
        ok(town.service.owner.post(f"/v1/connections/{each.token}/test")) for each in (town, in_new_york(town))
    )
    clock = datetime.fromisoformat(plain["clock"])
    assert clock.utcoffset() == datetime.now(ZoneInfo(NEW_YORK)).utcoffset()
    assert abs(clock - datetime.now(UTC)) < timedelta(minutes=1)
    assert "timeZone" in plain["warnings"][0] and "warnings" not in zoned


def test_a_script_finds_an_instant_by_its_reply_and_may_set_a_zone_of_its_own(town):
    table = instants_in(town)
    assert town.query(f"SELECT id FROM {table} WHERE at = {{at}}", at=INSTANTS[1]) == [{"id": 1}]
    for setting in ("+00:00", "+09:00"):
        script = town.pick(
            postgres=f"SET TIME ZONE INTERVAL '{setting}'; UPDATE {table} SET id = id WHERE id = 1 RETURNING at",
            mysql=f"SET time_zone = '{setting}'; SELECT at FROM {table} WHERE id = 1",
        )
        assert town.query(script)[-1] == [{"at": INSTANTS[1]}]
        assert town.query(script.partition("; ")[2]) == [{"at": INSTANTS[1]}]
