"""An operator's first day, and every page that it passes."""

import json
import os
import subprocess

import pytest

from tests.support.client import ok
from tests.support.needs import program

pytestmark = pytest.mark.slow

HEAD = "ID,Parcel ID,Issued,Purpose\n"
VIEWS = [
    "data?connection=demo&table=permits",
    'data?connection=demo&table=parcels&where=[{"column":"Ward","op":"eq","value":"9"}]',
    "load",
    "statements",
    "statements?connection=demo&name=parcel",
    "account",
    "users",
    "users?user=parcel-page",
    "connections",
    "connections?new=1",
    "connections?connection=demo",
    "grants?connection=demo",
    "grants?connection=demo&user=3",
    "activity",
    "nowhere",
]


def test_a_first_day(open_console, demo):
    console = open_console()
    assert console.page.url.endswith("/console")
    console.page.locator("header img").evaluate("logo => logo.decode()")

    console.press("Connections")
    console.press("Add a connection")
    console.fill({"Name": "city", "Engine": "sqlite", "File": "demo.db"})
    console.press("Save and test")
    console.sees("It works")

    console.press("Browse its data")
    console.press("permits")
    console.press("0100002000")
    assert [row[:2] for row in console.rows()] == [["0100002000", "220 Harbor Road"]]
    console.page.go_back()
    console.sees("Build a dock")

    console.press("Load")
    console.fill({"Table": "permits"})
    console.drop("permits.csv", HEAD + "8,0300001000,14/03/2025,Fence\n9,0300001000,31/04/2025,Porch\n")
    assert [row[:3] for row in console.rows("Problems by line")] == [["3", "Issued", "31/04/2025"]]
    assert ["Parcel ID", "ParcelID", ""] in console.rows("Headings") and console.flaws() == []
    console.expect_refusal(400)
    console.drop("permits.csv", HEAD + "8,0300001000,14/03/2025,Fence\n9,0300001000,30/04/2025,Porch\n")
    console.press("Load 2 rows")
    console.sees("Loaded 2 rows")

    console.press("Statements")
    console.press("New statement")
    console.fill({"Name": "since", "SQL": "SELECT Purpose FROM permits WHERE ID >= {id}", "Type": "integer", "id": "9"})
    console.press("Try")
    assert console.rows("Result") == [["Porch"]]
    console.press("Save")
    console.sees("Its URL")
    console.fill({"id": "8"})
    statement_url = console.copied("Copy the URL")

    console.press("Users")
    console.press("Add a user")
    console.fill({"Username": "kiosk", "Password": "a long password"})
    console.press("Add the user")
    console.press("Grant a connection")
    console.fill({"permits": True, "All, also those that are added later": False, "Issued": False, "since": True})
    console.press("+ Add a condition")
    console.fill({"Column": "ParcelID", "Value": "0300001000"})
    assert console.flaws() == []
    console.press("Save the grant")
    console.sees("1 table")
    console.press("Users")
    console.press("kiosk")
    console.press("New key")
    console.fill({"Key's name": "lobby"})
    console.press("Make the key")
    key = console.copied("Copy the key")
    assert console.flaws() == []
    console.press("Close")
    console.sees("lobby")
    assert key not in console.page.content()

    console.open("data?connection=city&table=permits")
    console.press("Filter")
    console.press("+ Add a condition")
    console.fill({"Column": "Purpose", "Operator": "is not", "Value": "O'Neil's $(shed)"})
    console.press("Apply")
    console.press("Copy as curl")
    line, environment = console.copied("Copy the line"), {"PATH": os.environ["PATH"], "KEY": key}
    program("curl", "curl")
    printed = subprocess.run(["sh", "-c", line], env=environment, capture_output=True, check=True).stdout
    assert json.loads(printed) == [
        {"ID": id, "ParcelID": "0300001000", "Purpose": each} for id, each in ((8, "Fence"), (9, "Porch"))
    ]
    ran = demo.owner.get(statement_url.removeprefix(demo.url), headers={"Authorization": f"Bearer {key}"})
    assert ok(ran) == [{"Purpose": "Fence"}, {"Purpose": "Porch"}]
    assert console.page.evaluate("localStorage.length") == 0


def test_every_page_is_accessible_and_fits_its_window(open_console):
    console, flaws = open_console(), {}
    for view in VIEWS:
        console.open(view)
        console.page.evaluate("for (const each of document.querySelectorAll('details')) each.open = true")
        flaws[view] = console.flaws()
    console.open(VIEWS[0])
    console.press("Open row 1")
    flaws["a row"] = console.flaws()
    console.press("Edit")
    console.sees("Save the row")
    flaws["a row's form"] = console.flaws()
    console.press("Cancel")
    console.page.get_by_role("button", name="Log out").click()
    console.sees("Password")
    flaws["login"] = console.flaws()
    assert {view: found for view, found in flaws.items() if found} == {}
