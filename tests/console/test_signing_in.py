"""Signing in through an identity provider, and what happens when a token ends."""

import re

import pytest
from playwright.sync_api import expect

from dbconnector.cli.demo_data import DEMO_TOKEN
from tests.support.client import Client, ok, unique
from tests.support.console import holder
from tests.support.providers import AUDIENCE, real_provider
from tests.support.service import Demo

pytestmark = pytest.mark.slow

BUTTON = "Sign in with single sign-on"
OWN_WARD = {"tables": {"parcels": {"filter": {"Ward": {"$claim": "ward"}}, "allow": ["select", "update"]}}}
# Long enough for a sign-in on a busy machine, and short enough to wait out.
MOCK_TOKEN_SECONDS = 12


def add_department(demo, name):
    ok(demo.owner.post("/v1/users", {"username": name, "role": "ALTER", "external": [{"groups": name}]}), 201)
    ok(demo.owner.post(f"/v1/connections/{DEMO_TOKEN}/user/{name}", OWN_WARD), 201)


@pytest.fixture(scope="module")
def mocked(tmp_path_factory):
    """A demo that trusts oidc-provider-mock, at which Ana and Bob are clerks of different wards."""
    folder = tmp_path_factory.mktemp("mock")
    with real_provider(folder, "--token-max-age", MOCK_TOKEN_SECONDS) as url:
        for subject, name, ward in (("ana", "Ana Núñez", 1), ("bob", "Bob Oak", 3)):
            ok(Client(url).put(f"/users/{subject}", json={"name": name, "groups": ["clerks"], "ward": ward}), 204)
        client = {"oidc_client_id": AUDIENCE, "oidc_client_secret": "any"}
        with Demo(folder, oidc_issuer=url, oidc_audience=AUDIENCE, **client) as demo:
            add_department(demo, "clerks")
            yield demo


@pytest.fixture(scope="module")
def trusting(tmp_path_factory, provider):
    with Demo(tmp_path_factory.mktemp("own"), **provider.settings, oidc_client_id="the console") as demo:
        for name in ("clerks", "assessors"):
            add_department(demo, name)
        yield demo


@pytest.fixture
def at_the_mock(new_console, mocked):
    console = new_console(mocked.url)
    # The mock's page would fetch its styles from the internet.
    console.context.route(re.compile("^https:"), lambda route: route.fulfill(body="", content_type="text/css"))
    console.context.route("**/favicon.ico", lambda route: route.fulfill(status=204))
    return console


def authorize(page, subject):
    page.get_by_placeholder("sub").fill(subject)
    page.get_by_role("button", name="Authorize").click()


def sign_in_at_the_mock(console, place):
    console.page.goto(f"{console.url}/console#/{place}")
    console.page.get_by_role("link", name=BUTTON).click()
    authorize(console.page, "ana")
    console.sees("Ana Núñez")


def sign_in_again_in_another_tab(console, subject):
    with console.context.expect_page() as opened:
        console.page.get_by_role("link", name=BUTTON).click()
    with opened.value.expect_event("close"):
        authorize(opened.value, subject)
    console.expect_refusal(401)
    # The mock's refresh token gives no new ID token, so each renewal has been refused.
    console.errors[:] = [each for each in console.errors if "status of 400" not in each]


def test_the_button_leads_there_and_back_and_a_new_sign_in_loses_no_work(at_the_mock, mocked):
    console = at_the_mock
    sign_in_at_the_mock(console, "data?table=parcels&sort=ID")
    expect(console.page).to_have_url(f"{mocked.url}/console#/data?table=parcels&sort=ID")
    assert [row[0] for row in console.rows()] == ["0100001000", "0100002000"]
    console.press("Open row 1")
    console.press("Edit")
    console.fill({"Address": "15 Alder Street"})
    console.page.wait_for_timeout(MOCK_TOKEN_SECONDS * 1000)
    console.press("Save the row")
    console.sees("Your login has ended")
    assert console.flaws() == []
    sign_in_again_in_another_tab(console, "ana")
    console.sees("Saved the row")
    assert (
        ok(mocked.owner.get(f"/v1/connections/{DEMO_TOKEN}/tables/parcels/row?key=0100001000"))["Address"][:2] == "15"
    )


def test_bob_gets_neither_anas_screen_nor_her_unsent_change(at_the_mock):
    console, dialogs, methods = at_the_mock, [], []
    sign_in_at_the_mock(console, "data?table=parcels")
    console.page.on("dialog", lambda dialog: dialogs.append(dialog.type) or dialog.dismiss())
    console.page.on("request", lambda request: methods.append(request.method))
    console.press("Open row 2")
    console.press("Edit")
    console.fill({"Address": "Ana's draft"})
    console.page.wait_for_timeout(MOCK_TOKEN_SECONDS * 1000)
    console.press("Save the row")
    sign_in_again_in_another_tab(console, "bob")
    console.sees("Bob Oak")
    assert [row[0] for row in console.rows()] == ["0300001000", "0300002000"]
    # Her one attempt was refused, and the browser did not offer Bob to stay on her page.
    assert methods.count("PATCH") == 1 and dialogs == []


def test_a_refusal_at_the_provider_is_told_and_can_be_tried_again(at_the_mock):
    console = at_the_mock
    console.page.goto(console.url)
    console.page.get_by_role("link", name=BUTTON).click()
    console.page.get_by_role("button", name="Deny").click()
    console.sees("The provider has not signed you in")
    console.page.get_by_role("link", name=BUTTON).click()
    authorize(console.page, "a stranger")
    console.sees("Ask an administrator for a sign-on rule")
    console.expect_refusal(403)


def test_a_token_is_renewed_unseen_and_after_a_logout_the_provider_must_ask(new_console, trusting, provider):
    provider.person, provider.token_seconds = (
        {"sub": "cy", "name": "Cy", "groups": ["clerks", "assessors"], "ward": 1},
        4,
    )
    console = new_console(trusting.url)
    console.page.goto(console.url)
    console.page.get_by_role("link", name=BUTTON).click()
    console.page.get_by_role("dialog", name="Choose a user").get_by_role("button", name="assessors").click()
    console.expect_refusal(400)
    for place in ("data", "account"):
        console.page.wait_for_timeout(4000)
        console.open(place)
    console.sees("assessors")
    assert (
        "prompt" not in provider.authorizations[-1] and provider.authorizations[-1]["code_challenge_method"] == "S256"
    )
    assert [each["grant_type"] for each in provider.redemptions[-2:]] == ["refresh_token"] * 2

    provider.person, provider.token_seconds = {"sub": "di", "name": "Di Fox", "groups": ["clerks"], "ward": 1}, 600
    console.page.get_by_role("button", name="Log out").click()
    console.page.get_by_role("link", name=BUTTON).click()
    console.sees("Di Fox")
    assert provider.authorizations[-1]["prompt"] == "login"


def test_an_answer_with_another_state_signs_nobody_in(new_console, trusting, provider):
    console, redeemed = new_console(trusting.url), len(provider.redemptions)
    console.page.goto(console.url)
    console.sees(BUTTON)
    console.page.goto(f"{console.url}/console?code=someone-elses&state=forged")
    console.sees("Go back to the tab in which you began")
    assert console.flaws() == [] and console.page.url == f"{console.url}/console"
    console.errors.remove(next(each for each in console.errors if "Scripts may close only" in each))
    console.page.get_by_role("link", name="Open the console here").click()
    console.sees(BUTTON)
    assert len(provider.redemptions) == redeemed


def test_a_key_of_the_same_user_does_not_get_the_screen(open_console, demo):
    user = holder(demo, 1, None)
    console, key = open_console(user), user.with_key(name=unique()).key
    console.page.evaluate("window.isFirstPage = true")
    ok(demo.owner.patch(f"/v1/users/{user.id}", {"password": "another password"}), 204)
    console.page.wait_for_timeout(2000)
    console.page.get_by_role("link", name="Account").click()
    console.fill({"Use an API key or a single sign-on token": True, "Key or token": key})
    assert console.page.get_by_role("link", name=BUTTON).count() == 0 and console.flaws() == []
    console.field("Key or token").press("Enter")
    expect(console.page).to_have_url(f"{demo.url}/console")
    console.rows()
    assert console.page.evaluate("window.isFirstPage") is None
    for status in (401, 400):
        console.expect_refusal(status)
