"""A row's whole life in the console, on each engine's own types."""

import base64
from decimal import Decimal

import pytest
from playwright.sync_api import expect

from tests.support.client import ok

pytestmark = pytest.mark.slow


def test_a_row_is_added_found_by_its_day_changed_and_deleted(new_console, db):
    wards = db.table({"id": "int PRIMARY KEY", "name": "text"}, [[7, "Harbor"]])
    types = {"Ward": "int", "Seen": "timestamp", "Due": "date", "Fee": "decimal(10, 2)", "Open": "boolean"}
    types |= {"Note": "longtext", "Scan": "binary"}
    table = db.table(
        {"ID": "identity", **types}, constraints=[f"FOREIGN KEY ({db.quote('Ward')}) REFERENCES {wards} (id)"]
    )
    console = new_console(db.service.url).log_in(db.client)
    place = f"data?connection={ok(db.client.get(f'/v1/connections/{db.token}'))[0]['Name']}&table={table}"
    console.open(place)
    console.press("Add a row")
    expect(console.page.locator("datalist option")).to_have_text(["Harbor"])
    console.fill(
        {"Ward": "7", "Seen": "2024-03-31 12:30", "Due": "2024-04-01", "Fee": "1.25", "Open": "true", "Note": "Zoë"}
    )
    console.field("Scan").set_input_files({"name": "a", "mimeType": "", "buffer": b"\0\xff"})
    console.press("Save the row")
    console.sees("Added the row")

    console.open(place + '&where=[{"column": "Seen", "op": "eq", "value": "2024-03-31"}]')
    console.press("Open row 1")
    assert console.download("Scan") == b"\0\xff"
    console.press("Edit")
    console.fill({"Open": "false", "Due is NULL": True})
    console.press("Save the row")
    console.sees("Saved the row")
    stored = [7, "2024-03-31T12:30:00.000Z", None, Decimal("1.25"), False, "Zoë", base64.b64encode(b"\0\xff").decode()]
    assert db.run("select", table=table, fields=[*types]) == [dict(zip(types, stored, strict=True))]

    console.settle()
    console.press("Open row 1")
    # The row's file is tried as a picture. Deleting the row before that has failed would log a 404.
    console.sees("Download Scan")
    expect(console.page.locator("img.stored")).to_have_count(0)
    console.press("Delete")
    console.press("Delete it")
    console.sees("No row matches")
    assert db.run("select", table=table) == []
