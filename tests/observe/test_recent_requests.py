"""The lists of failed requests, metrics by caller, and a user's own rate limit."""

import pytest
import sqlalchemy as sa

from dbconnector.engines.registry import ENGINES
from dbconnector.scripts.outline import without_values
from tests.support.client import error_of, ok
from tests.support.in_process import local_owner


@pytest.fixture
def owner(tmp_path):
    with local_owner(tmp_path, docs="false") as owner:
        yield owner


def failures(owner, query=""):
    return ok(owner.get(f"/v1/requests?state=failed&limit=1000{query}"))


def test_a_refusal_has_its_reason_and_repeats_are_counted(owner):
    people = owner.add_people()
    user, other = owner.add_user(1), owner.add_user(1, people)
    for _ in range(3):
        user.post("/v1/select/sqlite", {"token": people, "table": "people"})
    other.post("/v1/select/sqlite", {"token": people, "table": "people", "filter": {"Age": "private"}})
    (refused,) = failures(owner, f"&user={user.username}&connection={people}")
    assert (refused["Status"], refused["Code"], refused["Count"]) == (403, "no_grant", 3)
    assert refused["Reason"] == "The user holds no grant for the connection"
    assert len(failures(owner)) == 2 and "private" not in str(failures(owner))
    assert failures(owner, f"&connection={owner.add_people()}") == ok(owner.get("/v1/requests")) == []


@pytest.mark.parametrize("tables", [{"pets": {}}, {"*": {}, "people": {"allow": []}}])
def test_a_refused_table_is_named(owner, tables):
    people, user = owner.add_people(), owner.add_user(1)
    ok(owner.post(f"/v1/connections/{people}/user/{user.id}", {"tables": tables}), 201)
    user.post("/v1/select/sqlite", {"token": people, "table": "people"})
    assert "people' is outside" in failures(owner, f"&user={user.id}")[0]["Reason"]


def test_a_flood_is_bounded_and_pushes_out_nobody_else(owner):
    user = owner.add_user(1)
    user.get("/v1/users")
    for wave in range(7):
        for number in range(40):
            owner.stranger().get("/v1/me", address=f"10.0.{wave}.{number}")
        listed = failures(owner)
        assert wave or sum(each["Count"] for each in listed) == 41
    assert len(listed) == 101 and listed[-1]["User"] == user.username


def test_a_quick_request_writes_nothing_to_the_list(owner):
    people, shared, sent = owner.add_people(), owner.app.extensions["dbconnector"], []
    sa.event.listen(
        shared.store.engine, "before_cursor_execute", lambda _connection, _cursor, sql, *_: sent.append(sql)
    )
    for table, is_written in (("people", False), ("nowhere", True)):
        owner.post("/v1/select/sqlite", {"token": people, "table": table})
        shared.activity.report_running()
        shared.activity.flush()
        assert any("dbc_requests" in sql for sql in sent) is is_written


@pytest.mark.parametrize(
    ("engine", "sql", "shown"),
    [
        ("postgres", "SELECT $a$x$a$, E'\\'x', 1.5e3 /* x */ FROM \"t 1\" -- x", 'SELECT ?, ?, ?.? FROM "t 1"'),
        ("mysql", 'SELECT "x", 0x78, `a` /*! , 5 */', "SELECT ?, ?, `a` ?"),
        (
            "mssql",
            f"SELECT [a] WHERE b IN ({', '.join('7' * 20)}) OR c = N'x' OR d = 'open",
            "SELECT [a] WHERE b IN (?, ?) OR c = ? OR d =",
        ),
    ],
)
def test_sql_is_shown_without_its_values(engine, sql, shown):
    assert without_values(sql, ENGINES[engine].dialect.syntax) == shown


def test_metrics_name_only_users_and_statements_that_exist(owner):
    people = owner.add_people()
    user, path = owner.add_user(1, people), owner.save(people, "SELECT 1", "real")
    for each in (path, path, f"{path}-made-up"):
        user.get(each)
    owner.stranger().post("/v1/auth", {"username": "made-up", "password": "x"})
    metrics = owner.get("/admin/metrics").text
    assert f'user_request_seconds_count{{user="{user.username}"}} 4.0' in metrics
    assert 'statement="real"} 2.0' in metrics and "made-up" not in metrics


def test_a_users_own_rate_limit_replaces_the_services(tmp_path):
    with local_owner(tmp_path, docs="false", rate_limit="20/hour", rate_limit_status=429) as owner:
        slow, quick = owner.add_user(1, rateLimit="2/hour"), owner.add_user(1, rateLimit="30/hour")
        for user, allowed in ((slow, 2), (quick, 30), (owner.add_user(1), 20)):
            assert [user.get("/v1/me").status_code for _ in range(31)].count(200) == allowed
        assert [(each["Code"], each["Count"]) for each in failures(owner, f"&user={slow.id}")] == [("flooding", 29)]
        assert ok(owner.get(f"/v1/users/{slow.id}"))[0]["RateLimit"] == "2/hour"
        assert "must be one rate" in error_of(owner.patch(f"/v1/users/{slow.id}", {"rateLimit": "fast"}))
        ok(owner.patch(f"/v1/users/{slow.id}", {"rateLimit": ""}), 204)
        assert slow.get("/v1/me").ok and "RateLimit" not in ok(owner.get(f"/v1/users/{slow.id}"))[0]
