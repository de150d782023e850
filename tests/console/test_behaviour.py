"""What the console promises of data, sessions, rights and scopes."""

import json

import pytest
from playwright.sync_api import expect

from dbconnector.cli.demo_data import DEMO_TOKEN
from tests.support.client import ok, to_body, unique
from tests.support.console import holder

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>"


def test_data_is_text_and_keeps_every_digit(open_console, town):
    wide = "12345678901234567890.1234567891"
    columns = {MARKUP: "text", "2024": "bigint", "__proto__": "decimal(30, 10)"}
    table = town.table(columns, [[MARKUP, 2**63 - 1, wide], ["", None, None]])
    console = open_console()
    console.open(f"data?table={table}")
    assert console.rows() == [["empty text", "NULL", "NULL"], [MARKUP, str(2**63 - 1), wide]]
    console.press("Open row 2")
    console.open(f"data?table={MARKUP}")
    console.sees(MARKUP)
    console.expect_refusal(400)
    assert console.page.locator("main img").count() == 0


def test_pages_sorting_and_downloads(open_console, town):
    table = town.table({"id": "int PRIMARY KEY"}, [[id] for id in range(1, 121)])
    console = open_console()
    console.open(f"data?table={table}")
    for _ in range(2):
        console.page.get_by_role("link", name="id int").press("Enter")
        console.settle()
    assert console.page.evaluate("document.activeElement.dataset.focus") == "sort id"
    for name, first in (("Next", "70"), ("Next", "20"), ("Previous", "70")):
        console.press(name)
        assert console.rows()[0] == [first]
    console.press("Count them")
    console.sees("Rows 51 to 100 of 120")
    console.page.reload()
    assert console.rows()[0] == ["70"]
    console.press("Previous")
    assert console.rows()[0] == ["120"]
    assert console.download("CSV").decode().split() == ["\ufeffid", *map(str, range(120, 0, -1))]
    assert console.download("Parquet").startswith(b"PAR1")


def test_a_token_is_refreshed_and_a_new_login_loses_nothing(open_console, demo):
    admin, name = demo.owner.add_user(2048, ttl="3s"), unique()
    console = open_console(admin)
    console.open("statements?new=1")
    console.fill({"Name": name, "SQL": "SELECT 7 AS n"})
    console.page.wait_for_timeout(3100)
    console.press("Try")
    assert console.rows("Result") == [["7"]]
    admin.password = "another password"
    ok(demo.owner.patch(f"/v1/users/{admin.id}", {"password": admin.password, "ttl": ""}), 204)
    console.page.wait_for_timeout(1500)
    console.press("Save")
    console.log_in(admin)
    console.expect_refusal(400)
    console.sees(f"Saved {name}")
    assert ok(demo.owner.get(f"/v1/connections/{DEMO_TOKEN}/statements/{name}"))["statement"] == "SELECT 7 AS n"


def test_each_user_has_the_pages_of_their_role_and_grants(open_console, demo):
    assert open_console(holder(demo, 2, None)).pages() == ["Data", "Load", "Statements", "Account"]
    assert open_console(holder(demo, 4, {"tables": {"taxes": {}}})).pages() == ["Data", "Account"]
    console = open_console(holder(demo, 1, {"statements": ["parcel"]}))
    assert console.pages() == ["Statements", "Account"]
    console.press("parcel")
    console.fill({"id": "0100001000"})
    console.press("Run")
    assert console.rows("taxes") == [["2024", "5210.45"], ["2025", "5388.12"]] and console.flaws() == []
    console.open("account")
    assert console.flaws() == []
    console.open("users")
    console.sees("No such page")


@pytest.mark.parametrize(
    ("scope", "is_json"),
    [
        ({"tables": {}}, False),
        ({"tables": {"PARCELS": {"fields": ["ID", "gone"], "filter": [{"Ward": 2**63 - 1}, {"!ID": None}]}}}, False),
        ({"tables": {"parcels": {"filter": [{"Ward": {"$claim": "w"}}]}}, "statements": ["gone"]}, False),
        ({"tables": {"parcels": {"filter": [{"Ward": 1, "^2024": 2**63 - 1}]}}}, True),
        ({"tables": {"parcels": {"filter": [{"Address": "%Road"}]}}}, True),
        ({"tables": {"gone": {}}}, True),
    ],
)
def test_a_scope_is_not_changed_by_being_opened_and_saved(open_console, demo, scope, is_json):
    user, console = holder(demo, 1, scope), open_console()

    def saved():
        console.press("Save the grant")
        # Most of these scopes name something that is not there, which gets a warning.
        console.page.get_by_role("dialog").or_(console.page.get_by_role("region", name="Holders")).wait_for()
        console.page.keyboard.press("Escape")
        console.rows("Holders")
        return ok(demo.owner.get(f"/v1/users/{user.id}/connections"))[0]["Scope"]

    console.open(f"grants?connection=demo&user={user.id}")
    assert console.field("Scope as JSON").count() == is_json
    assert to_body(saved()) == to_body(scope)
    # An edit of one part leaves the others as they were.
    console.open(f"grants?connection=demo&user={user.id}")
    if is_json:
        console.fill({"Scope as JSON": console.field("Scope as JSON").input_value()[:-1] + ', "procedures": ["p"]}'})
    else:
        console.fill({"taxes": True})
    tables = scope["tables"] | ({} if is_json else {"main.taxes": {}})
    assert json.dumps(saved()["tables"]) == json.dumps(tables)


def test_what_cannot_be_undone_asks_first(open_console, demo):
    user, console = holder(demo, 1, {"statements": ["parcel"]}), open_console()
    console.open(f"grants?connection=demo&user={user.id}")
    console.fill({"The whole connection": True})
    for name in ("Save the grant", "Revoke"):
        console.press(name)
        console.press("Cancel")
    assert ok(user.get("/v1/me"))["Connections"][0]["Scope"] == {"statements": ["parcel"]}
    console.press("Revoke")
    console.press("Revoke it")
    console.sees("Revoked the grant")
    assert ok(user.get("/v1/me"))["Connections"] == []


def test_a_connection_keeps_its_password_and_its_other_keys(open_console, demo, postgres):
    name, config = unique(), postgres.config()
    written = "Driver=postgres;Server={host},{port};Database={database};User Id={user};Pwd={password};execResult=nested"
    token = demo.owner.add_connection(written.format(**config), name=name)
    console = open_console()
    console.open(f"connections?connection={name}")
    console.fill({"Schema": "public"})
    console.press("Save and test")
    console.sees("It works")
    stored = json.loads(ok(demo.owner.get(f"/v1/connections/{token}"))[0]["ConnectionString"])
    assert (stored["schema"], stored["execResult"]) == ("public", "nested")


def test_the_charts_follow_the_service_and_the_trail_is_filtered(open_console, demo):
    user, console = demo.owner.add_user(1), open_console()
    console.open("activity")
    console.fill({"User": user.username})
    console.press("Filter")
    assert [row[2:4] for row in console.rows("Changes")] == [["user.create", user.username]]
    console.sees("The task")
    for _ in range(20):
        user.get("/v1/users")
    expect(console.page.locator(".chart.bad small")).not_to_have_text("Peak 0")


def test_a_grant_is_not_saved_wider_than_it_looks(open_console, demo, town):
    for _ in range(8):
        town.table({"a": "int"})
    scope = {"tables": {"parcels": {"filter": [{"Address:contains": "Alder"}]}}}
    user, console = holder(demo, 1, scope), open_console()
    console.open(f"grants?connection=demo&user={user.id}")
    console.fill({"Value": "", "Find a table": "taxes"})
    console.press("Save the grant")
    console.sees("A condition of parcels has no value")
    assert [each["Scope"] for each in ok(demo.owner.get(f"/v1/users/{user.id}/connections"))] == [scope]

    console.fill({"Find a table": "", "Value": "Alder"})
    ok(demo.owner.post(f"/v1/connections/{DEMO_TOKEN}/user/{user.id}", {"statements": ["parcel"]}), 201)
    console.press("Save the grant")
    console.sees("Someone has changed this grant")


def test_an_edited_statement_keeps_its_parameters_rules(open_console, demo):
    url = f"/v1/connections/{DEMO_TOKEN}/statements/{(name := unique())}"
    params = {"who": {"from": "user.name"}, "note": {"default": ""}, "kind": {"oneOf": ["Smith, J", "b"]}}
    ok(demo.owner.put(url, {"statement": "SELECT {who} AS a, {note} AS b, {kind} AS c", "params": params}), 201)
    console = open_console()
    console.open(f"statements?connection=demo&name={name}")
    expect(console.page.get_by_placeholder("Empty text")).to_be_visible()
    for typed in ("", "me"):
        console.fill({"SQL": f"SELECT {{{typed}}} AS a, {{note}} AS b, {{kind}} AS c"})
    console.press("Rules: oneOf")
    choices = console.page.get_by_role("group", name="{kind}").get_by_label("Only these")
    choices.fill(choices.input_value().replace("]", ',"c"]'))
    console.press("Save")
    console.sees("Saved")
    saved = ok(demo.owner.get(url))["params"]
    assert (saved["me"]["from"], saved["note"]["default"]) == ("user.name", "")
    assert saved["kind"]["oneOf"] == ["Smith, J", "b", "c"]


def test_a_save_does_not_undo_another_administrators(open_console, demo):
    name = demo.owner.save(DEMO_TOKEN, "SELECT 1", public=True).rpartition("/")[2]
    console, record = open_console(), f"/v1/connections/{DEMO_TOKEN}/statements/{name}"
    console.open(f"statements?connection=demo&name={name}")
    console.sees("Try it")
    ok(demo.owner.delete(record), 204)
    console.press("Save")
    console.sees("Someone else has changed or deleted this")
    console.expect_refusal(412)
    assert demo.owner.get(record).status_code == 400


def test_unsaved_work_is_not_left_without_asking(open_console, demo):
    user, console = holder(demo, 1, {"statements": ["parcel"]}), open_console()
    console.open(f"grants?connection=demo&user={user.id}")
    console.fill({"parcels": True})
    address, users = console.page.url, console.page.get_by_role("link", name="Users")
    users.click()
    console.press("Cancel")
    expect(console.page).to_have_url(address)
    expect(console.field("parcels")).to_be_checked()
    users.click()
    console.press("Leave")
    expect(console.page.get_by_role("heading", name="Users", exact=True)).to_be_visible()
