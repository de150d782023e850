"""A clerk's jobs in the console: rows, filters, statements and their own account."""

import base64
import json

import pytest
from playwright.sync_api import expect

from dbconnector.cli.demo_data import DEMO_TOKEN
from tests.support.client import USER_PASSWORD, ok, unique
from tests.support.console import holder
from tests.support.database import Database
from tests.support.processes import wait_until

pytestmark = pytest.mark.slow

PIXEL = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="


def test_a_row_is_added_changed_and_deleted(open_console, demo, town):
    columns = {
        "ID": "identity",
        "Parcel": "varchar(10) REFERENCES parcels (ID)",
        "Seen": "date",
        "Fee": "decimal(30, 10)",
        "Note": "text DEFAULT 'new'",
        "Facts": "json",
        "Photo": "binary",
    }
    table, fee = town.table(columns), "12345678901234567890.1234567891"
    console = open_console(holder(demo, 4, None))
    console.open(f"data?table={table}")
    console.press("Add a row")
    expect(console.page.locator("datalist option[value='0100002000']")).to_contain_text("Harbor Road")
    console.fill({"Parcel": "0100002000", "Seen": "2026-03-14", "Fee": fee, "Facts": '{"a": [1]}'})
    console.field("Photo").set_input_files({"name": "a.png", "mimeType": "", "buffer": base64.b64decode(PIXEL)})
    console.press("Save the row")
    console.sees("Added the row")
    row = {"ID": 1, "Parcel": "0100002000", "Seen": "2026-03-14", "Note": "new", "Facts": {"a": [1]}, "Photo": PIXEL}
    assert town.run("select", table=table, fields=[*row], types="native") == [row] and console.rows()[0][3] == fee

    console.press("Open row 1")
    console.page.get_by_alt_text("The picture in Photo").evaluate("image => image.decode()")
    assert console.download("Photo") == base64.b64decode(PIXEL)
    console.press("Edit")
    console.sees("Save the row")
    console.fill({"Note": "mine", "Seen is NULL": True})
    town.run("update", table=table, filter={"ID": 1}, values={"Note": "theirs", "Fee": 2})
    console.press("Save the row")
    assert console.rows("Both versions")[1:] == [["Fee", "2", "Theirs is kept"], ["Note", "theirs", "mine"]]
    console.expect_refusal(412)
    assert town.run("select", table=table, fields="Note") == [{"Note": "theirs"}] and console.flaws() == []
    # Enter shows the conflict again, and never overwrites.
    console.field("Parcel").press("Enter")
    expect(console.page.get_by_role("alert")).to_be_in_viewport()
    console.expect_refusal(412)
    assert town.run("select", table=table, fields="Note") == [{"Note": "theirs"}]
    console.press("Write my changes over theirs")
    console.sees("Saved the row")
    assert town.run("select", table=table, fields="Note,Seen,Fee") == [{"Note": "mine", "Seen": None, "Fee": 2}]

    console.press("Open row 1")
    console.press("Delete")
    console.press("Delete it")
    console.sees("This table has no rows")


def test_a_refused_row_can_be_saved_again_and_a_double_click_adds_it_once(open_console, town):
    table = town.table({"ID": "identity", "Code": "int UNIQUE", "Next": "int GENERATED ALWAYS AS (Code + 1)"})
    town.run("insert", table=table, rows=[{"Code": 7}])
    console, held = open_console(), []
    console.open(f"data?table={table}")
    console.press("Add a row")
    console.fill({"Code": "7"})
    assert console.page.get_by_label("Next", exact=True).count() == 0
    console.press("Save the row")
    console.sees("UNIQUE constraint failed")
    console.expect_refusal(400)
    town.run("delete", table=table, filter={"Code": 7})
    console.page.route("**/v1/me", lambda route: held.append(route), times=1)
    console.page.get_by_role("button", name="Save the row").click()
    console.sees("Added the row")
    # The page has not been drawn anew yet, and there is nothing left for a second click.
    assert not console.page.get_by_role("button", name="Save the row").is_visible()
    wait_until(lambda: console.page.wait_for_timeout(50) or held)[0].continue_()
    assert town.run("select", table=table, fields="Code") == [{"Code": 7}]


def test_fields_fit_an_enum_a_long_list_of_parents_and_an_empty_key(open_console, demo, postgres):
    city = Database(demo, postgres.config() | {"timeZone": "America/New_York"}, "postgres")
    streets = city.table({"id": "int PRIMARY KEY", "name": "text"}, [[id, f"Street {id} East"] for id in range(500)])
    city.query(f"CREATE TYPE {(state := unique())} AS ENUM ('open', 'closed')")
    columns = {"code": "text PRIMARY KEY", "street": f"int REFERENCES {streets}", "state": state, "at": "timestamp"}
    table, console = city.table(columns, [["", 1, "open", None]]), open_console()
    console.open(f"data?connection={ok(demo.owner.get(f'/v1/connections/{city.token}'))[0]['Name']}&table={table}")
    console.press("Open row 1")
    console.press("Edit")
    console.sees("in America/New_York time")
    expect(console.page.locator("datalist option")).to_have_count(200)
    console.fill({"street": "499 East"})
    expect(console.page.locator("datalist option")).to_have_text(["Street 499 East"])
    assert console.field("state").locator("option").all_inner_texts() == ["", "open", "closed"]
    console.fill({"street": "500", "state": "closed"})
    console.press("Save the row")
    console.sees("A row refers to one that does not exist")
    console.expect_refusal(400)
    console.fill({"street": "499"})
    console.press("Save the row")
    console.sees("Saved the row")
    assert city.run("select", table=table, fields="street,state") == [{"street": 499, "state": "closed"}]


def test_an_edit_changes_no_more_than_was_typed(open_console, town):
    town.query(f"CREATE TABLE {(table := unique())} (id int PRIMARY KEY, note text, untyped)")
    town.run("insert", table=table, rows=[{"id": 1, "note": "a\r\nb", "untyped": 5}])
    console = open_console()
    console.open(f"data?table={table}")
    console.press("Open row 1")
    console.press("Edit")
    console.fill({"note": "a\nbc", "untyped": "6"})
    console.press("Save the row")
    console.sees("Saved the row")
    assert town.run("select", table=table) == [{"id": 1, "note": "a\r\nbc", "untyped": 6}]


def test_a_download_has_the_screens_values_or_says_why_it_failed(open_console, demo, town):
    table = town.table({"day": "date", "note": "longtext"}, [["2024-03-04", "x" * 40_000]])
    saved = demo.owner.save(DEMO_TOKEN, f"SELECT * FROM {table} WHERE day >= {{d}}", params={"d": {"type": "date"}})
    console = open_console()
    console.open(f"statements?connection=demo&run=1&name={saved.rpartition('/')[2]}")
    console.fill({"d": "03/01/2024"})
    console.press("Run")
    console.sees("For d, write the year first")
    console.fill({"d": "2024-03-01"})
    console.press("Run")
    assert console.download("CSV").decode().splitlines()[1].split(",")[0] == console.rows("Result")[0][0]
    console.press("Download Excel")
    console.sees("does not fit a workbook")
    console.expect_refusal(400)


def test_only_what_the_grant_allows_is_offered(open_console, demo):
    scope = {"tables": {"permits": {"allow": ["select", "update"]}, "taxes": {"allow": ["insert"]}}}
    console = open_console(holder(demo, 4, scope))
    console.open("data?table=permits")
    console.press("Open row 1")
    console.sees("A row of permits")
    assert console.page.get_by_role("dialog").get_by_role("button").all_inner_texts() == ["Edit", "Close"]
    assert console.page.get_by_text("Add a row").count() == 0
    console.open("load")
    assert console.field("Table").locator("option").all_inner_texts() == ["Choose a table", "taxes"]
    console.fill({"Table": "main.taxes"})
    assert console.field("Mode").locator("option:enabled").all_inner_texts() == ["Add the rows"]


def test_a_day_means_all_of_it_and_a_download_follows_what_is_typed(open_console, town):
    moments = ["2024-03-30 12:00:00", "2024-03-31 12:00:00", "2024-04-01 00:00:00"]
    table = town.table({"id": "int PRIMARY KEY", "at": "timestamp"}, [*map(list, enumerate(moments))])
    console = open_console()
    for op, ids in (("eq", "1"), ("ne", "02"), ("lte", "01"), ("gt", "2"), ("gte", "12"), ("lt", "0"), ("in", "1")):
        console.open(f"data?table={table}&where={json.dumps([{'column': 'at', 'op': op, 'value': '2024-03-31'}])}")
        assert [row[0] for row in console.rows()] == [*ids], op
    for op, day, ids in (("lte", "2024/3/31", "01"), ("lte", "9999-12-31", "012"), ("ne", "99991231", "012")):
        console.open(f"data?table={table}&where={json.dumps([{'column': 'at', 'op': op, 'value': day}])}")
        assert [row[0] for row in console.rows()] == [*ids], day
    console.fill({"Operator": "in", "Value": "2024-04-31"})
    console.press("Apply")
    console.sees("There is no such day as 2024-04-31")
    console.fill({"Value": "03/04/2024"})
    console.press("Apply")
    console.sees("write the year first")
    console.fill({"Column": "id", "Value": "0, 2"})
    assert [line[0] for line in console.download("CSV").decode().splitlines()[1:]] == ["0", "2"]


def test_all_of_a_statements_result_can_be_seen_and_downloaded(open_console, demo):
    counting = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {most}) SELECT i FROM n"
    name = demo.owner.save(DEMO_TOKEN, counting, unique(), params={"most": {"type": "integer"}}).rpartition("/")[2]
    console = open_console(holder(demo, 1, {"statements": [name]}))
    console.press(name)
    console.fill({"most": "450"})
    console.press("Run")
    for _ in range(2):
        console.press("Show more")
    assert console.rows("Result") == [[str(each)] for each in range(1, 451)]
    assert console.download("CSV").decode("utf-8-sig").split() == ["i", *map(str, range(1, 451))]


def test_a_statement_that_has_come_to_write_asks_and_runs_once(open_console, demo, town):
    table, name = town.table({"n": "int"}), unique()
    demo.owner.save(DEMO_TOKEN, "SELECT 1", name)
    console = open_console(holder(demo, 2, {"statements": [name]}))
    console.press(name)
    writing = {"statement": f"INSERT INTO {table} VALUES (1)", "writes": True}
    ok(demo.owner.put(f"/v1/connections/{DEMO_TOKEN}/statements/{name}", writing), 204)
    console.page.wait_for_timeout(2000)
    console.page.route("**/v1/run/**", lambda route: route.fetch() and route.abort(), times=1)
    for outcome in ("did not answer", "its changes are saved"):
        console.press("Run")
        console.press("Run it")
        console.sees(outcome)
    assert town.run("select", table=table) == [{"n": 1}]
    console.errors.remove("Failed to load resource: net::ERR_FAILED")


def test_a_password_is_changed_and_a_logout_ends_the_tokens(open_console, demo):
    user = holder(demo, 1, None)
    console = open_console(user)
    console.press("Account")
    console.fill({"Present password": "wrong", "New password": "a new one", "New password again": "a new one"})
    console.press("Change the password")
    console.sees("The present password is wrong")
    console.expect_refusal(400)
    console.fill({"Present password": USER_PASSWORD})
    console.press("Change the password")
    console.sees("Changed your password")
    ok(user.stranger().post("/v1/auth", {"username": user.username, "password": "a new one"}))
    token = json.loads(console.page.evaluate("sessionStorage.dbconnector"))["authToken"]
    console.page.get_by_role("button", name="Log out").click()
    console.page.get_by_role("dialog", name="Log in").wait_for()
    console.page.wait_for_timeout(2000)
    assert user.stranger().get("/v1/me", headers={"Authorization": f"Bearer {token}"}).status_code == 401


def test_a_table_with_shapes_can_be_downloaded_for_a_map(open_console, demo, mariadb):
    maps = Database(demo, mariadb.config(), "mysql")
    table, hall = maps.table({"id": "int PRIMARY KEY", "place": "point"}), [-71.058, 42.3603]
    maps.query(f"INSERT INTO {table} VALUES (1, POINT({hall[0]}, {hall[1]}))")
    name, console = ok(demo.owner.get(f"/v1/connections/{maps.token}"))[0]["Name"], open_console()
    console.open("data?connection=demo")
    assert console.page.get_by_role("button", name="Download GeoJSON").count() == 0
    console.open(f"data?connection={name}&table={table}")
    assert [each["geometry"]["coordinates"] for each in json.loads(console.download("GeoJSON"))["features"]] == [hall]
