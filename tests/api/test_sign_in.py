"""The routes by which the console redeems a provider's code."""

import base64
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import parse_qsl, urlsplit

import pytest

from dbconnector.settings import SettingError
from tests.support.client import error_of, ok
from tests.support.processes import wait_until
from tests.support.providers import OwnProvider, challenge_of, holding, last_log_line

ROUTE, BACK = "/v1/auth/provider", "https://db.example.org/console"


@pytest.fixture
def provider():
    with OwnProvider() as running:
        running.person = {"sub": "ana", "name": "Ana Núñez"}
        yield running


@pytest.fixture
def begin(start, provider):
    return lambda **settings: start(**provider.settings, oidc_client_id="the console", **settings)


def grant_from(provider):
    back = provider.authorize({"code_challenge": challenge_of("proof"), "redirect_uri": BACK, "state": "s"})
    return {"code": dict(parse_qsl(urlsplit(back).query))["code"], "codeVerifier": "proof", "redirectUri": BACK}


def test_a_code_and_then_its_refresh_token_give_a_bearer(begin, provider):
    owner = begin(oidc_scopes="db.read")
    ok(owner.post("/v1/users", {"username": "staff", "external": [{"sub": "ana"}]}), 201)
    browser = owner.stranger()
    url = urlsplit(ok(browser.get(ROUTE))["url"])
    asked = {"response_type": "code", "client_id": "the console", "scope": "openid profile email db.read"}
    assert (url.path, dict(parse_qsl(url.query))) == ("/authorize", asked)
    first = ok(browser.post(ROUTE, grant_from(provider)))
    second = ok(browser.post(ROUTE, {"refreshToken": first["refreshToken"]}))
    for each in (first, second):
        assert each["name"] == "Ana Núñez" and 500 < each["expiresIn"] <= 600
        assert ok(holding(owner, each["authToken"]).get("/v1/me"))["Username"] == "staff"
    sent = [(each["grant_type"], each["client_id"], each["authorization"]) for each in provider.redemptions]
    assert sent == [("authorization_code", "the console", None), ("refresh_token", "the console", None)]


def test_a_clients_secret_goes_only_to_the_provider(begin, provider, capsys):
    browser, grant = begin(oidc_client_secret="a:b+c").stranger(), grant_from(provider)
    replies = [browser.get(ROUTE), browser.post(ROUTE, grant)]
    assert base64.b64decode(provider.redemptions[0]["authorization"].removeprefix("Basic ")) == b"the+console:a%3Ab%2Bc"
    logged, tokens = capsys.readouterr().out, ok(replies[1])
    assert '"subject":"ana"' in logged and "a:b" not in replies[0].text + replies[1].text
    assert [
        each for each in ("a:b", grant["code"], tokens["authToken"], tokens["refreshToken"]) if each in logged
    ] == []


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"codeVerifier": "another"}, "answered invalid_grant"),
        ({"redirectUri": "https://elsewhere.example.org"}, "answered invalid_grant"),
        ({"codeVerifier": None}, "send code, codeVerifier and redirectUri"),
        ({"refreshToken": "too"}, "or refreshToken alone"),
        ({"grant_type": "client_credentials"}, "Unknown key"),
    ],
)
def test_a_code_is_nothing_without_its_proof(begin, provider, change, said):
    assert said in error_of(begin().stranger().post(ROUTE, grant_from(provider) | change))


def test_tokens_for_another_audience_are_not_handed_out(start, provider, capsys):
    browser = start(oidc_issuer=provider.url, oidc_audience="other", oidc_client_id="the console").stranger()
    assert "no token that this service takes" in error_of(browser.post(ROUTE, grant_from(provider)))
    assert last_log_line(capsys)["reason"].count("names no audience") == 2


def test_without_a_client_there_is_no_sign_in(start, provider):
    browser = start(**provider.settings).stranger()
    assert ok(browser.get(ROUTE)) == {"url": None}
    assert "DBCONNECTOR_OIDC_CLIENT_ID" in error_of(browser.post(ROUTE, grant_from(provider)))
    with pytest.raises(SettingError, match="needs DBCONNECTOR_OIDC_ISSUER"):
        start(oidc_client_id="the console")


def test_a_code_is_not_sent_over_plain_http(begin, provider):
    provider.discovery["token_endpoint"] = "http://sso.invalid/token"
    reply = begin().stranger().get(ROUTE)
    assert (reply.status_code, reply.headers["X-Error-Code"]) == (503, "sign_in_unavailable")


def test_a_silent_provider_holds_few_threads_and_a_failing_one_is_a_503(begin, provider):
    browser = begin(threads=8).stranger()
    ok(browser.get(ROUTE))
    provider.is_answering.clear()
    with ThreadPoolExecutor(1) as thread:
        held = thread.submit(browser.stranger().post, ROUTE, grant_from(provider))
        wait_until(lambda: provider.redemptions)
        assert browser.post(ROUTE, grant_from(provider)).status_code == 503 and len(provider.redemptions) == 1
        provider.is_down = True
        provider.is_answering.set()
        assert held.result().headers["X-Error-Code"] == "sign_in_unavailable"
    provider.is_down = False
    ok(browser.post(ROUTE, grant_from(provider)))


def test_strangers_cannot_flood_the_provider(begin, provider):
    browser = begin(public_rate_limit="2/hour").stranger()
    assert [browser.post(ROUTE, {"refreshToken": "a guess"}).status_code for _ in range(3)] == [400, 400, 429]
    assert len(provider.redemptions) == 2
