"""A logout cannot be undone by the next person at the browser."""

import json

import pytest

from tests.support.browser import chromium
from tests.support.console import Console, holder
from tests.support.processes import wait_until

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    with chromium(keeps_pages=True) as running:
        yield running


def test_back_does_not_bring_the_login_back(browser, demo):
    user, console = holder(demo, 1, None), Console(browser, demo.url)
    console.page.goto(f"{demo.url}/console")
    console.fill({"Use an API key or a single sign-on token": True, "Key or token": user.with_key().key})
    console.field("Key or token").press("Enter")
    console.rows()
    for place in ("docs", "console"):
        console.page.goto(f"{demo.url}/{place}")
    console.rows()
    console.page.get_by_role("button", name="Log out").click()
    console.page.get_by_role("dialog", name="Log in").wait_for()
    tab = console.context.new_cdp_session(console.page)

    def evaluate(script):
        console.page.wait_for_timeout(100)
        return tab.send("Runtime.evaluate", {"expression": script, "returnByValue": True})["result"].get("value")

    evaluate("history.go(-2)")
    # The tab is at its first page again, and that asks for a login.
    wait_until(lambda: evaluate("navigation.canGoForward && Boolean(document.querySelector('dialog.login[open]'))"), 20)
    assert "Alder Street" not in evaluate("document.body.textContent")
    console.context.close()


def test_a_logout_that_the_service_misses_still_ends_the_tabs_login(open_console, demo):
    console = open_console(demo.owner.add_user(2048, ttl="3s"))
    console.open("activity")
    console.page.route("**/v1/auth/logout", lambda route: route.abort())
    console.page.get_by_role("button", name="Log out").click()
    console.sees("Logged out in this tab only")
    # Meanwhile the page's polling renews the tokens.
    console.page.wait_for_timeout(5000)
    assert json.loads(console.page.evaluate("JSON.stringify(sessionStorage)")) == {}
    console.page.get_by_role("button", name="Close").click()
    console.page.get_by_role("dialog", name="Log in").wait_for()
    console.errors.remove("Failed to load resource: net::ERR_FAILED")
