"""The scripts in sql/, and the logins that they make."""

import re
from collections import namedtuple

import pytest

from tests.support.client import ok, unique
from tests.support.logins import drop_login
from tests.support.samples import SQL, column, demo, skip_on_babelfish

PASSWORDS = {"reader": "Reader-secret-41", "caller": "Caller-secret-42"}
Logins = namedtuple("Logins", "admin reader caller")
with_logins = pytest.mark.engines("mssql", "postgres", "mysql")


def batches_of(script):
    """Does what the engines' own clients do with GO and DELIMITER."""
    script = re.sub(r"^DELIMITER .*$", "", script, flags=re.MULTILINE).replace("END //", "END;")
    return [batch for batch in re.split(r"^GO$", script, flags=re.MULTILINE) if batch.strip()]


@pytest.fixture
def logins(db):
    admin, names = demo(db), {role: unique(role) for role in PASSWORDS}
    script = (SQL / db.engine / "least_privilege.sql").read_text()
    for role, password in PASSWORDS.items():
        script = script.replace(f"dbc_{role}", names[role]).replace(f"<{role} password>", password)
    for batch in batches_of(script):
        admin.query(batch)
    yield Logins(admin, *(admin.with_config(user=names[role], password=PASSWORDS[role]) for role in PASSWORDS))
    # Other tests read the demo data too.
    admin.run("update", table="testTable", values={"Age": 17}, filter={"ID": 7})
    admin.query("DROP VIEW adults; DROP PROCEDURE have_birthday")
    for name in names.values():
        drop_login(admin, name)


def test_the_demo_data_is_the_same_on_every_engine(db):
    rows = demo(db).run("select", table="dbo.testTable", sort="ID")
    assert rows[3] == {"ID": 4, "Name": "Devin O'Rourke", "Address": "91 Quarry Hill", "Sex": "M", "Age": 45}
    assert column(rows) == [1, 2, 3, 4, 5, 6, 7, 8]
    assert column(rows, "Age") == [34, 58, 21, 45, 67, 29, 17, 45]


@with_logins
def test_a_login_with_select_on_one_view_can_use_it_and_nothing_else(db, logins):
    reader = logins.reader
    page = reader.run("select", table="dbo.Adults", filter={"age": "45"}, sort="name DESC", limit=1)
    assert page == [{"ID": 8, "Name": "Hugo Tran", "Age": 45}]
    assert reader.query("SELECT COUNT(*) AS n FROM adults") == [{"n": 7}]
    assert column(ok(reader.client.get(f"/v1/connections/{reader.token}/tables")), "name") == ["adults"]

    assert reader.error("select", table="testTable")
    assert reader.error("query", statement=f"SELECT * FROM {db.quote('testTable')}")
    assert reader.error("update", table="adults", values={"Age": 99}, filter={"ID": 1})
    assert reader.error("delete", table="adults", filter={"ID": 1})
    assert reader.error("exec", procname="have_birthday", params={"person": 7})
    assert column(logins.admin.run("select", table="testTable", filter={"ID": [1, 7]}, sort="ID"), "Age") == [34, 17]


@with_logins
def test_a_login_with_execute_on_one_procedure_can_use_it_and_nothing_else(db, logins):
    skip_on_babelfish(db, "ownership chains from a procedure to its tables")
    caller = logins.caller
    reply = caller.run("exec", procname="dbo.Have_Birthday", params={"@Person": "7"}, output={"new_age": "number"})
    assert reply == {"result": [], "output": {"new_age": 18}}
    assert logins.admin.run("select", table="testTable", fields="Age", filter={"ID": 7}) == [{"Age": 18}]

    assert caller.error("select", table="adults")
    assert caller.error("update", table="testTable", values={"Age": 99}, filter={"ID": 7})


@pytest.mark.engines("mssql")
def test_execute_alone_is_enough_for_a_procedure_that_reads_no_table(db, logins):
    name = unique("p")
    db.query(f"CREATE PROCEDURE dbo.{name} @a int, @b int = NULL OUTPUT AS SET NOCOUNT ON; SET @b = @a + 1")
    call = {"procname": name, "params": {"a": "1"}, "output": {"b": "number"}}
    assert logins.caller.error("exec", **call)
    db.query(f"GRANT EXECUTE ON dbo.{name} TO {logins.caller.config['user']}")
    assert logins.caller.run("exec", **call) == {"result": [], "output": {"b": 2}}
    db.query(f"DROP PROCEDURE dbo.{name}")


@pytest.mark.engines("postgres")
def test_a_login_that_may_not_read_the_system_catalog_can_still_select(db):
    name = unique("closed")
    db.query(f"CREATE DATABASE {name}")
    admin = db.with_config(database=name)
    table = admin.table({"a": "int"}, [[1], [2]])
    admin.query(
        f"CREATE ROLE {name} LOGIN PASSWORD 'Closed-secret-1'; GRANT SELECT ON {table} TO {name};"
        "REVOKE SELECT ON pg_class, pg_attribute, pg_index, pg_proc FROM PUBLIC"
    )
    closed = admin.with_config(user=name, password="Closed-secret-1")
    assert closed.run("select", table=table, filter={"A": "2"}, sort="a") == [{"a": 2}]


@pytest.mark.engines("mysql")
def test_a_long_result_needs_no_right_to_make_temporary_tables(db, logins):
    statement = f"SELECT a.ID FROM {', '.join(f'adults {alias}' for alias in 'abcde')}"
    assert len(logins.reader.query(statement)) == 7**5
