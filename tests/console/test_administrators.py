"""An administrator's jobs in the console: callers who fail, grants, users, connections and statements."""

import json

import pytest
from playwright.sync_api import expect

from dbconnector.cli.demo_data import DEMO_TOKEN
from tests.support.client import ok, unique
from tests.support.console import holder
from tests.support.long_work import in_background, long_read

pytestmark = pytest.mark.slow


def test_activity_shows_who_fails_and_cancels_what_runs(open_console, demo, town):
    user = holder(demo, 4, {"tables": {"taxes": {"hide": ["Amount"]}}})
    town.as_user(user).post("select", table="permits")
    ok(demo.owner.post(f"/v1/connections/{DEMO_TOKEN}/user/{user.id}"), 201)
    id, reply = in_background(town.as_user(user.with_key()), "query", statement=long_read(town))
    console = open_console()
    console.open(f"activity?user={user.username}&action=grant")
    assert [row[4] for row in console.rows("Changes")] == [
        "Now has the whole connectionHad select on taxes; without Amount",
        "Now has select on taxes; without Amount",
    ]
    console.press(f"Cancel {id}")
    console.press("Cancel the request")
    assert reply.result(20).status_code == 409
    console.fill({"Failed": True})
    expect(console.page.get_by_role("row").filter(has_text="select on permits' is outside")).to_contain_text(
        user.username
    )
    assert console.flaws() == []


def test_a_grant_hides_a_column_covers_the_rest_and_gives_its_warnings(open_console, demo):
    user, console = holder(demo, 1, {"tables": {"permits": {}}, "statements": ["gone"]}), open_console()
    console.open(f"grants?connection=demo&user={user.id}")
    console.press("But hide")
    console.fill({"Purpose": True, "Every table that is not ticked below, also those that are added later": True})
    console.press("Save the grant")
    console.sees("There is no statement 'gone'")
    console.press("Close")
    console.sees("all other tables")
    scope = ok(demo.owner.get(f"/v1/users/{user.id}/connections"))[0]["Scope"]
    assert scope["tables"] == {"permits": {"hide": ["Purpose"]}, "*": {}}


def test_removing_a_condition_is_unsaved_work(open_console, demo):
    user, console = holder(demo, 1, {"tables": {"parcels": {"filter": {"Ward": 1}}}}), open_console()
    console.open(f"grants?connection=demo&user={user.id}")
    console.press("Remove this condition")
    console.page.get_by_role("link", name="Users").click()
    console.sees("Leave without saving?")


def test_a_connections_buttons_act_on_what_its_form_shows(open_console, demo):
    name, config = unique(), {"driver": "postgres", "host": "127.0.0.1", "port": 1, "user": "u", "password": "Stored"}
    token, console = demo.owner.add_connection(config, name=name), open_console()
    user = demo.owner.add_user(1, token)
    console.open(f"connections?connection={name}")
    expect(console.field("Login's password")).to_have_value("")
    console.fill({"Time zone": "America/New_York"})
    console.press("Test")
    console.sees("The fields have changed")
    console.press("Save and test")
    console.sees("Mend the fields below")
    console.expect_refusal(503)
    stored = json.loads(ok(demo.owner.get(f"/v1/connections/{token}"))[0]["ConnectionString"])
    assert (stored["timeZone"], stored["password"]) == ("America/New_York", "*****")

    console.press("Disable")
    console.press("Disable")
    console.press(f"Revoke the grant of {user.username}")
    console.press("Revoke it")
    console.sees("Nobody holds a grant")


def test_a_user_is_not_changed_by_accident(open_console, demo):
    admin, user = demo.owner.add_user(2048), holder(demo, 1, None, enabled=True)
    user.with_key()
    ok(demo.owner.delete(f"/v1/users/{user.id}"), 204)
    console = open_console(admin)
    console.open(f"users?user={user.id}")
    assert console.page.get_by_role("button", name="Revoke").bounding_box()["x"] < 1100
    console.fill({"New password": "typed and not saved", "Flood limit": "600/minute"})
    console.press("Enable")
    console.press("Cancel")
    console.press("Save")
    console.sees(f"Saved {user.username}")
    assert ok(demo.owner.get(f"/v1/users/{user.id}"))[0]["RateLimit"] == "600/minute"

    console.open("users?user=owner")
    console.sees("Only an OWNER can change")
    console.open(f"users?user={admin.id}")
    console.fill({"Role": "READ", "Addresses": "192.0.2.1"})
    console.press("Save")
    console.sees("cannot raise yourself again. You are locked out")
    console.press("Cancel")
    assert ok(admin.get("/v1/me"))["Role"] == 2048


def test_a_new_parameter_has_only_what_was_typed_for_it(open_console, demo):
    url = f"/v1/connections/{DEMO_TOKEN}/statements/{(name := unique())}"
    ok(demo.owner.put(url, {"statement": "SELECT {who} AS a", "params": {"who": {"from": "user.name"}}}), 201)
    console = open_console()
    console.open(f"statements?connection=demo&name={name}")
    for sql in ("SELECT 1 AS a", "SELECT 1 AS a WHERE 'x' IN ({kinds})"):
        console.fill({"SQL": sql})
    console.fill({"Optional": True, "Default": "x, y", "Takes several": True})
    console.press("Save")
    console.sees("Saved")
    saved = ok(demo.owner.get(url))["params"]["kinds"]
    assert (saved["default"], saved.get("from")) == (["x", "y"], None)


def test_replace_always_asks_and_says_how_many_rows_went(open_console, town):
    table, console = town.table({"n": "int"}), open_console()
    console.open(f"load?table=main.{table}")
    console.fill({"Mode": "replace"})
    console.drop("a.csv", "n\n1\n")
    console.sees("The file is good")
    town.run("insert", table=table, rows=[{"n": 7}, {"n": 8}])
    console.press("Load 1 row")
    console.press("Replace them")
    console.sees("in place of 2 rows")
