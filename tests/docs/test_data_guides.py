"""The scripts and pages of the guides that are more than curl, run by real clients."""

import json
import os
import re
import subprocess
import sys
from datetime import UTC, datetime

import duckdb
import pytest

from dbconnector.cli.demo_data import DEMO_TOKEN
from tests.docs.pages import examples_in, script_in, text_of
from tests.docs.test_examples import ADDRESS, paste, printed_password
from tests.support.browser import chromium
from tests.support.client import ok
from tests.support.console import Console
from tests.support.needs import program
from tests.support.one_row import link_to
from tests.support.service import Demo
from tests.support.zones import NEW_YORK, in_new_york

pytestmark = pytest.mark.slow


def block_in(page, language):
    return re.search(rf"```{language}\n(.*?)```", text_of(f"docs/guides/{page}"), re.DOTALL)[1]


def follow(page, demo):
    examples = [examples_in("docs/guides/logging-in.md")[0], *examples_in(f"docs/guides/{page}")]
    paste(examples, {ADDRESS: demo.url}, demo.folder, OWNER_PASSWORD=printed_password(demo))


def test_a_browser_in_new_york_shows_the_fourth_of_july_at_nine(tmp_path):
    with Demo(tmp_path) as demo, chromium() as browser:
        follow("local-time.md", demo)
        token = ok(demo.owner.get("/v1/connections/find/city"))[0]["Token"]
        (row,) = demo.owner.get(f"/v1/connections/{token}/tables/events/rows?types=native").json()
        console = Console(browser, demo.url, timezone_id=NEW_YORK).log_in(demo.owner)
        day, time = console.page.evaluate(f"row => {{ {block_in('local-time.md', 'js')} return [day, time]; }}", row)
        assert (day, time.split()) == ("July 4", ["9:00", "AM"])
        console.open("data?connection=city")
        assert console.rows() == [["1", "2025-07-04", "2025-07-04T09:00:00.000-04:00", '{"stage": "Esplanade"}']]


def test_the_map_shows_the_hydrant_and_its_street(tmp_path, node_programs):
    origin, leaflet = "http://127.0.0.1:9", node_programs.parent / "leaflet" / "dist"
    with Demo(tmp_path, cors_origins=origin) as demo, chromium() as browser:
        follow("maps.md", demo)
        page, html = browser.new_page(), block_in("maps.md", "html").replace(ADDRESS, demo.url)
        page.route("https://**", lambda route: route.abort())
        page.route(
            f"{origin}/leaflet.*", lambda route: route.fulfill(path=leaflet / route.request.url.rpartition("/")[2])
        )
        page.route(f"{origin}/map", lambda route: route.fulfill(body=html, content_type="text/html"))
        page.route(f"{demo.url}/**", lambda route: route.fulfill(response=route.fetch()))
        page.goto(f"{origin}/map")
        page.locator("path.leaflet-interactive").click()
        assert page.locator(".leaflet-popup-content").inner_text() == "Congress Street"


def test_pandas_keeps_the_parcels_zero(tmp_path):
    with Demo(tmp_path) as demo:
        variables = {"URL": demo.url, "TOKEN": DEMO_TOKEN, "AUTH": demo.owner.with_key().key}
        variables["PATH"] = f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"
        script = script_in("docs/guides/sync.md", "pandas")
        assert subprocess.check_output(["sh", "-ec", script], env=variables, cwd=tmp_path, text=True) == "0100001000\n"


@pytest.mark.once_per_engine
def test_the_nightly_sync_misses_no_change_in_the_repeated_hour(db, tmp_path):
    local, columns = in_new_york(db), {"ID": "int PRIMARY KEY", "Changed": "timestamp"}
    table = db.table(columns, [[1, "2025-07-01 09:00"], [2, "2025-11-02 01:50"]])
    script = block_in("sync.md", "python").replace("tables/tickets", f"tables/{table}")

    def sync():
        variables = {"URL": db.service.url, "TOKEN": local.token, "KEY": local.client.with_key().key}
        subprocess.run([sys.executable, "-c", script], env=variables, cwd=tmp_path, check=True)
        with duckdb.connect(tmp_path / "city.duckdb") as city:
            return city.sql("SELECT ID, epoch(Changed) FROM tickets ORDER BY ID").fetchall()

    assert sync()[0] == (1, datetime(2025, 7, 1, 13, tzinfo=UTC).timestamp())
    local.run("insert", table=table, rows=[{"ID": 3, "Changed": "2025-11-02T06:10:00Z"}])
    assert [id for id, _ in sync()] == [1, 2, 3]


def test_the_clerks_page_shows_the_photo_and_refuses_a_stale_edit(tmp_path):
    with Demo(tmp_path) as demo, chromium() as browser:
        follow("forms.md", demo)
        row, key = f"/v1/connections/{DEMO_TOKEN}/tables/reports/row", demo.owner.with_key().key
        pages = [browser.new_page(), browser.new_page()]
        for page in pages:
            page.goto(f"{demo.url}/admin/ok")
            page.evaluate(
                f"all => {{ {block_in('forms.md', 'js')} return showReport(...all); }}", [demo.url, row, key, 1]
            )
        assert pages[0].locator("img").evaluate("photo => photo.decode().then(() => photo.naturalWidth)") == 1
        for page, status, said in zip(pages, ("fixed", "closed"), ("Saved", "not as If-Match expects"), strict=True):
            page.locator("input[type=text], input:not([type])").fill(status)
            page.keyboard.press("Tab")
            page.locator("output", has_text=said).wait_for()
        assert ok(demo.owner.get(f"{row}?key=1"))["Status"] == "fixed"

        ok(demo.owner.put(f"{row}/Photo?key=1", data=b"<html><script>document.title = 'ran'</script>"), 204)
        with pages[0].expect_download() as download:
            pages[0].evaluate("url => { location.href = url }", link_to(demo.owner, f"{row}/Photo?key=1"))
        assert (download.value.suggested_filename, pages[0].title()) == ("reports-Photo.bin", "")


def test_jq_and_the_pattern_for_cloudwatch_find_who_looked(tmp_path):
    with Demo(tmp_path, log_format="json") as demo:
        follow("watching.md", demo)
        token = ok(demo.owner.get("/v1/connections/find/registry"))[0]["Token"]
        for keys in ({"filter": {"ID": 1234}}, {"groupBy": "Name"}):
            ok(demo.owner.post("/v1/select/sqlite", {"token": token, "table": "residents", **keys}))
    lines = [each for each in demo.log.read_text().splitlines() if each.startswith("{")]
    (tmp_path / "service.log").write_text("\n".join(lines))
    program("jq", "jq")
    found = subprocess.check_output(
        ["sh", "-ec", script_in("docs/guides/watching.md", "jq -c")], cwd=tmp_path, text=True
    )
    assert [json.loads(each)["operation"] for each in found.splitlines()] == ["query", "select", "select"]
    patterns = re.findall(r"like /(.*?)/(?= or|\n)", block_in("watching.md", "text"))
    assert len([each for each in lines if re.search("|".join(patterns), each)]) == 3
