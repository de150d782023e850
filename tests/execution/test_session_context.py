"""The database knows the caller."""

import json

import pytest

from tests.support.client import error_of, ok, unique
from tests.support.crowd import at_once
from tests.support.in_process import local_owner
from tests.support.providers import OwnProvider, holding
from tests.support.servers import PASSWORD

on_servers = pytest.mark.engines("postgres", "mysql", "mssql")


def value_of(db, name):
    return db.pick(
        postgres=f"current_setting('dbconnector.{name}')",
        mysql=f"CAST(@dbconnector_{name} AS CHAR)",
        mssql=f"CAST(SESSION_CONTEXT(N'dbconnector.{name}') AS nvarchar(4000))",
    )


@on_servers
def test_each_request_has_its_own_callers_values(db):
    db, owner = db.with_config(sessionContext=True, poolSize=1), db.service.owner
    odd = db.as_user(owner.add_user(4, db.token, username=f"O'Zoë \\ ? {{a}} {unique()}"))
    asked = f"SELECT {value_of(db, 'user')} AS who, {value_of(db, 'request_id')} AS id"
    path = db.save(f"SELECT {value_of(db, 'user')} AS who", cache=60, public=True)
    forge = db.pick(
        postgres="SET dbconnector.\"user\" = 'forged'",
        mysql="SET @dbconnector_user = 'forged'",
        mssql="EXEC sp_set_session_context N'dbconnector.user', N'forged'",
    )
    begin = db.pick(mssql="BEGIN TRANSACTION", default="BEGIN")
    for each in [db, odd] * 3:
        for script in (asked, f"{begin}; COMMIT; {asked}"):
            reply = each.post("query", statement=script)
            row = ok(reply)[0] if script == asked else ok(reply)[-1][0]
            assert row == {"who": each.client.username, "id": reply.headers["X-Request-Id"]}
        cached = each.client.get(path)
        assert (ok(cached), cached.headers["Cache-Control"]) == ([{"who": each.client.username}], "private, max-age=60")
        each.query(forge)
        assert not ok(owner.stranger().get(path))[0]["who"]


@on_servers
def test_a_trigger_and_a_view_see_the_caller(db):
    db, who = db.with_config(sessionContext=True, poolSize=1), value_of(db, "user")
    default = db.pick(mysql="", default=f"DEFAULT ({who})")
    table, view = db.table({"n": "int", "who": f"varchar(200) {default}"}), unique()
    if db.engine == "mysql":
        db.query(f"CREATE TRIGGER {unique()} BEFORE INSERT ON {table} FOR EACH ROW SET NEW.who = {who}")
        db.query(f"CREATE FUNCTION {(name := unique())}() RETURNS varchar(200) NO SQL RETURN {who}")
        who = f"{name}()"
    db.query(f"CREATE VIEW {view} AS SELECT n FROM {table} WHERE who = {who}")
    callers = [db, db.as_user(db.service.owner.add_user(2, db.token))]
    for n, each in enumerate(callers):
        each.run("insert", table=table, rows=[{"n": n}])
    for n, each in [*enumerate(callers)] * 4:
        assert each.run("select", table=view, filter={"n:lt": 5}) == [{"n": n}]


@pytest.mark.engines("postgres")
def test_a_policy_gives_two_callers_their_own_rows_under_load(db, postgres):
    # No policy holds for a superuser.
    postgres.sql(
        f"CREATE ROLE {(login := unique())} LOGIN PASSWORD '{PASSWORD}'; GRANT CREATE ON SCHEMA public TO {login}"
    )
    db = db.with_config(sessionContext=True, direct=True, user=login)
    users = [db.service.owner.add_user(2, db.token) for _ in range(2)]
    rows = [[id, users[id % 2].username] for id in range(3000)]
    table = db.table({"id": "int PRIMARY KEY", "clerk": "text"}, rows)
    db.query(f"CREATE POLICY own ON {table} USING (clerk = {value_of(db, 'user')})")
    db.query(f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY")
    path = db.save(f"SELECT DISTINCT clerk, current_setting('application_name') AS app FROM {table}")
    keys = [users[number % 2].with_key() for number in range(12)]

    def act(_, number):
        caller, name = db.as_user(keys[number]), users[number % 2].username
        for turn in range(8):
            assert [row["clerk"] for row in caller.run("select", table=table, filter={"id": [0, 1]})] == [name]
            assert ok(caller.client.get(path)) == [{"clerk": name, "app": f"dbconnector: {name}"}]
            assert caller.run("update", table=table, filter={"id": [0, 1]}, values={"clerk": name}) == {"Updated": 1}
            assert turn % 4 or [row["clerk"] for row in caller.run("select", table=table)] == [name] * 1500

    at_once(db, 12, act)


def test_a_persons_subject_and_claims(tmp_path, postgres):
    with OwnProvider() as provider, local_owner(tmp_path, docs="false", **provider.settings) as owner:
        token = owner.add_connection(postgres.config() | {"sessionContext": True})
        ok(owner.post("/v1/users", {"username": "staff", "role": 2048, "external": [{"ward": 3}]}), 201)
        asked = "SELECT current_setting('dbconnector.subject') AS s, current_setting('dbconnector.claims') AS c"
        path = owner.save(token, asked, cache=60)
        for subject in ("ana", "b'ob"):
            (row,) = ok(holding(owner, provider.token(sub=subject, ward=3)).get(path))
            assert (row["s"], json.loads(row["c"])["ward"]) == (subject, 3)
        assert ok(owner.get(path)) == [{"s": "", "c": "{}"}]
        sqlite = {"driver": "sqlite", "database": "a.db", "sessionContext": True}
        assert "SQLite has no place" in error_of(
            owner.post("/v1/connections", {"name": "a", "connectionString": sqlite})
        )
