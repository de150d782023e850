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
        "Now has the whole connectionBefore, had select on taxes; without Amount",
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
    user.stranger().post("/v1/auth", {"username": user.username, "password": "wrong"})
    console.sees(f"The password of {user.username} is wrong")
    console.fill({"Slow": True})
    expect(console.page.get_by_role("columnheader", name="Took")).to_be_visible()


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


def test_a_day_in_a_grant_means_what_it_does_on_data(open_console, demo, town):
    table = town.table({"at": "timestamp"}, [["2024-04-30 12:00:00"], ["2024-05-01 00:00:00"]])
    user, console = holder(demo, 1, {"tables": {table: {}}}), open_console()
    console.open(f"grants?connection=demo&user={user.id}")
    console.press("+ Add a condition")
    console.fill({"Operator": "lte", "Value": "04/30/2024"})
    console.press("Save the grant")
    console.sees("write the year first")
    console.fill({"Value": "2024-04-30"})
    console.press("Save the grant")
    console.rows("Holders")
    assert town.as_user(user.with_key()).run("select", table=table) == [{"at": "2024-04-30T12:00:00.000Z"}]


def test_a_grant_takes_one_of_and_warns_of_a_verb_beyond_the_role(open_console, demo):
    user, console = holder(demo, 1, {"tables": {"parcels": {}}}), open_console()
    console.open(f"grants?connection=demo&user={user.id}")
    console.press("+ Add a condition")
    console.fill({"Column": "Ward", "Operator": "in", "Value": "2, 3", "delete": True})
    console.press("Save the grant")
    console.sees(f"To delete, {user.username} also needs the role FULL")
    console.press("Close")
    console.rows("Holders")
    console.open(f"grants?connection=demo&user={user.id}")
    expect(console.field("Value")).to_have_value("2, 3")
    ok(demo.owner.patch(f"/v1/users/{user.id}", {"role": "FULL"}), 204)
    console.open(f"activity?user={user.username}")
    role, grant = [row[4] for row in console.rows("Changes")][:2]
    assert role == "Role: READ → FULL" and "only rows in which Ward is one of 2, 3" in grant


def test_a_stale_form_of_a_user_or_a_connection_overwrites_nothing(open_console, demo):
    name = unique()
    token = demo.owner.add_connection({"driver": "sqlite", "database": "a.db"}, name=name)
    ok(demo.owner.post("/v1/users", {"username": name, "external": [{"groups": "leavers"}, {"groups": "a"}]}), 201)
    for place, url, theirs, mine, verb in (
        (f"users?user={name}", f"/v1/users/{name}", {"external": [{"groups": "a"}]}, {"Its value": "b"}, "Save"),
        (
            f"connections?connection={name}",
            f"/v1/connections/{token}",
            {"description": "Theirs"},
            {"File": "b.db"},
            "Save and test",
        ),
    ):
        console = open_console()
        console.open(place)
        ok(demo.owner.patch(url, theirs), 204)
        before = ok(demo.owner.get(url))
        console.fill(mine)
        console.press(verb)
        console.sees("Someone else has changed or deleted this")
        console.expect_refusal(412)
        assert ok(demo.owner.get(url)) == before


def test_a_connection_can_come_from_a_secret(open_console, secrets):
    (secrets / "town").write_text('{"driver": "sqlite", "database": "town.db"}')
    console = open_console()
    console.open("connections?new=1")
    console.fill({"Name": unique(), "Secret": "town"})
    assert console.page.get_by_label("Login's password").count() == 0
    console.press("Save and test")
    console.sees("It works")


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
    console.press("Enable")
    expect(console.page.get_by_role("button", name="Disable")).to_be_visible()
    ok(user.stranger().post("/v1/auth", {"username": user.username, "password": "typed and not saved"}))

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


def test_try_takes_the_first_click_and_tells_what_it_cannot_show(open_console):
    console = open_console()
    console.open("statements?connection=demo&new=1")
    counting = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 300)"
    console.fill({"SQL": f"{counting} SELECT i, -i AS i FROM n; SELECT {{word}} AS word"})
    console.fill({"Optional": True})
    console.field("Default").press_sequentially("typed")
    console.press("Try")
    console.sees("A result has 2 columns named 'i'")
    console.sees("The trial may have been cut before this")


def test_nothing_is_typed_into_a_form_that_is_being_saved(open_console, demo):
    name, console, held = demo.owner.save(DEMO_TOKEN, "SELECT 1").rpartition("/")[2], open_console(), []
    console.open(f"statements?connection=demo&name={name}")
    console.fill({"Description": "Saved words"})
    console.page.route(f"**/statements/{name}", lambda route: held.append(route), times=1)
    console.press("Save")
    console.field("Description").press_sequentially(" and more")
    console.page.get_by_text("It writes").click(force=True)
    expect(console.field("Description")).to_have_value("Saved words")
    expect(console.field("It writes")).not_to_be_checked()
    console.page.route("**/v1/me", lambda route: held.append(route), times=1)
    held[0].continue_()
    console.sees(f"Saved {name}")
    console.field("Description").press_sequentially(" and more")
    expect(console.field("Description")).to_have_value("Saved words")
    held[1].continue_()


@pytest.mark.parametrize(
    ("place", "values", "verb", "said"),
    [
        ("statements?connection=demo&new=1", {"Name": "n", "SQL": "DELETE FROM taxes"}, "Save", "tick “It writes”"),
        ("users?new=1", {"Username": "n", "Password": "p", "Flood limit": "x"}, "Add the user", "Check “Flood limit”"),
        ("users?new=1", {"Username": "owner", "Password": "p"}, "Add the user", "Another user has that name"),
        (
            "connections?new=1",
            {"Name": "n", "Engine": "sqlite", "File": "a.db", "Time zone": "x"},
            "Save and test",
            "“Time zone” must be",
        ),
        (
            "connections?new=1",
            {"Name": "demo", "Engine": "sqlite", "File": "a.db"},
            "Save and test",
            "Another connection has",
        ),
    ],
)
def test_a_refusal_uses_the_forms_own_words(open_console, place, values, verb, said):
    console = open_console()
    console.open(place)
    console.fill(values)
    console.press(verb)
    console.sees(said)
    console.expect_refusal(400)


def test_a_key_is_offered_its_users_connections_and_a_disabled_user_is_marked(open_console, demo):
    user, console = holder(demo, 1, None), open_console()
    demo.owner.add_connection({"driver": "sqlite", "database": "other.db"})
    ok(demo.owner.delete(f"/v1/users/{user.id}"), 204)
    console.open(f"users?user={user.id}")
    console.press("New key")
    offered = console.page.get_by_role("group", name="Only for these connections").locator("label")
    assert offered.all_inner_texts() == ["demo"]
    console.open("grants?connection=demo")
    expect(console.field("User")).to_contain_text(f"{user.username} (disabled)")
    expect(console.page.get_by_role("row").filter(has_text=user.username)).to_contain_text("disabled")
