"""The console's files, and the routes that it needs."""

import pytest

from tests.support.client import error_of, ok, unique

BROWSER = {"Accept": "text/html,*/*"}


def test_a_browser_is_sent_to_the_console_and_a_program_is_not(owner):
    assert owner.stranger().get("/", headers=BROWSER).headers["Location"] == "/console"
    assert error_of(owner.get("/"), 404) == "No such route"
    page = owner.stranger().get("/console")
    assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(
        page.headers["Content-Security-Policy"].split("; ")
    )
    assert owner.get("/console/pages/data.js").headers["Content-Type"].startswith("text/javascript")


@pytest.mark.parametrize("path", ["nothing.js", "..%2Fapi%2Fdocs%2Fpage.js", "..%2Fapp.py", "lib", "a%00.js"])
def test_only_the_consoles_own_files_are_served(owner, path):
    assert error_of(owner.get(f"/console/{path}"), 404) == "No such route"


def test_the_console_can_be_turned_off(start):
    owner = start(console=False)
    assert [owner.get(path, headers=BROWSER).status_code for path in ("/", "/console", "/console/main.js")] == [404] * 3


def test_a_caller_learns_their_own_role_and_connections(owner, people):
    other = owner.add_people()
    user = owner.add_user(
        4, people, other, owner.add_connection({"driver": "sqlite", "database": "a.db"}, enabled=False)
    )
    assert [each["Token"] for each in ok(user.get("/v1/me"))["Connections"]] == [people, other]
    me = ok(user.with_key(name="page", role=1, connections=[other]).get("/v1/me"))
    assert (me["Username"], me["Role"], me["Key"]) == (user.username, 1, "page")
    assert [(each["Token"], each["Driver"], each["Scope"]) for each in me["Connections"]] == [(other, "sqlite", None)]


def test_a_trial_is_checked_as_a_save_is_and_leaves_nothing(db):
    table, owner = db.table({"id": "int"}, [[id] for id in range(300)]), db.service.owner
    path, script = (
        f"/v1/connections/{db.token}/try",
        f"DELETE FROM {table} WHERE id < {{n}}; SELECT id FROM {table} ORDER BY id",
    )
    body = {"statement": script, "params": {"n": {"type": "integer"}}, "writes": True, "results": ["left"]}
    tried = ok(owner.post(path, {**body, "args": {"n": 50}}))
    assert tried == {"reply": {"left": [{"id": id} for id in range(50, 250)]}, "truncated": True}
    assert "is required" in error_of(owner.post(path, body))
    assert error_of(owner.post(path, {"statement": f"DROP TABLE {table}; COMMIT", "writes": True}))
    assert len(db.run("select", table=table)) == 300


@pytest.mark.engines("mysql")
def test_a_trial_says_so_when_its_write_stays(db):
    db.query(f"CREATE TABLE {(table := unique())} (id int) ENGINE = MyISAM")
    body = {"statement": f"INSERT INTO {table} VALUES (1)", "writes": True}
    assert db.service.owner.post(f"/v1/connections/{db.token}/try", body).headers["X-Error-Code"] == "partly_written"


@pytest.mark.parametrize("rows", [1, 300])
def test_a_trial_warns_of_the_columns_that_json_cannot_hold(db, rows):
    table = db.table({"id": "int", "note": "varchar(2000)"}, [[id, "x" * 2000] for id in range(rows)])
    body = {"statement": f"SELECT a.id, a.note, b.id FROM {table} a JOIN {table} b ON b.id = a.id"}
    (warning,) = ok(db.service.owner.post(f"/v1/connections/{db.token}/try", body))["warnings"]
    assert "2 columns named 'id'" in warning


def test_a_preview_shows_the_first_rows_as_they_were_read(db):
    table = db.table({"Seen": "date", "Fee": "decimal(10, 2)", "Note": "varchar(300)"})
    file = f"Seen;Fee;Note\n03/04/2024;1.234,50;{'x' * 201}\n;;007\n25/04/2024;2,5;\n"
    assert ok(db.load(table, file, dryRun="true", preview=2))["preview"] == [
        {"line": 2, "values": {"Seen": "2024-04-03", "Fee": "1234.50", "Note": "x" * 200 + "…"}},
        {"line": 3, "values": {"Seen": None, "Fee": None, "Note": "007"}},
    ]
    (row,) = ok(db.load(db.table({"at": "timestamp"}), "at\n31 Jan 2024 9:30 PM\n", preview=1))["preview"]
    assert row["values"] == {"at": "2024-01-31 9:30 PM"}
    assert "at most 100" in error_of(db.load(table, file, preview=101))
    assert "preview" not in ok(db.load(table, file))
