import base64
import json

import bcrypt
import jwt
import pytest

from dbconnector.store.encryption import derive_key
from tests.support.client import USER_PASSWORD, error_of, ok
from tests.support.in_process import local_owner
from tests.support.processes import wait_until
from tests.support.service import OWNER, SECRET_KEY


def claims_of(token):
    return jwt.decode(token, options={"verify_signature": False})


def life_of(token):
    return claims_of(token)["exp"] - claims_of(token)["iat"]


def bearing(token):
    return {"Authorization": f"Bearer {token}"}


def log_in(user, password=USER_PASSWORD, **options):
    return user.stranger().post("/v1/auth", {"username": user.username, "password": password}, **options)


def refresh(user, auth=None, **body):
    return user.post("/v1/auth/refresh", body, headers=bearing(auth or user.tokens["authToken"]))


def own_record(user, token=None):
    return user.get(f"/v1/users/{user.id}", headers=bearing(token or user.tokens["authToken"]))


@pytest.fixture
def user(owner):
    return owner.add_user(1)


def test_a_login_gives_an_id_and_two_tokens(user):
    reply = ok(user.post("/v1/auth", {"email": user.username, "password": USER_PASSWORD}))
    assert list(reply) == ["userid", "authToken", "refreshToken"]
    assert reply["userid"] == user.id
    assert (life_of(reply["authToken"]), life_of(reply["refreshToken"])) == (180, 900)


@pytest.mark.parametrize(("ttl", "seconds"), [("90s", 90), ("3m", 180), ("10m", 600)])
def test_a_users_ttl_sets_the_life_of_the_auth_token(owner, ttl, seconds):
    assert life_of(owner.add_user(1, ttl=ttl).tokens["authToken"]) == seconds


@pytest.mark.parametrize(
    ("body", "text"),
    [
        (None, "Missing authentication payload"),
        ({}, "Missing authentication payload"),
        ({"password": "x"}, "Missing username/email field"),
        ({"other": "x"}, "Missing username/email field"),
        ({"username": "", "password": "x"}, "Missing username/email field"),
        ({"username": OWNER}, "Missing password field"),
        ({"username": OWNER, "password": ""}, "Missing password field"),
        ({"username": OWNER, "password": "*****"}, "Invalid username or password"),
        ({"username": "nobody", "password": "x"}, "Invalid username or password"),
    ],
)
def test_a_login_that_fails_says_why(client, body, text):
    response = client.post("/v1/auth", data=json.dumps(body) if body is not None else b"")
    assert (response.status_code, response.json) == (400, {"error": text})


def test_an_unknown_user_costs_a_hash_as_a_wrong_password_does(user, monkeypatch):
    costs = []
    for name in ("hashpw", "checkpw"):
        real = getattr(bcrypt, name)
        monkeypatch.setattr(bcrypt, name, lambda text, salt, real=real: costs.append(salt[:7]) or real(text, salt))
    known, unknown = (user.post("/v1/auth", {"username": name, "password": "x"}) for name in (user.username, "nobody"))
    assert (known.text, known.headers["X-Error-Code"]) == (unknown.text, unknown.headers["X-Error-Code"])
    assert costs == [b"$2b$04$"] * 2


def test_only_the_right_password_learns_that_a_user_is_disabled(owner, user):
    ok(owner.delete(f"/v1/users/{user.id}"), 204)
    assert error_of(log_in(user, "wrong")) == "Invalid username or password"
    assert error_of(log_in(user), 401) == "User Disabled"
    assert error_of(own_record(user), 401) == "User Disabled"
    assert error_of(refresh(user, refresh_token=user.tokens["refreshToken"]), 401) == "User Disabled"


def test_every_byte_of_a_long_password_counts(owner):
    user = owner.add_user(1, password="a" * 200)
    assert error_of(log_in(user, "a" * 149 + "b" + "a" * 50)) == "Invalid username or password"


@pytest.mark.parametrize("key", ["refresh_token", "refreshToken"])
def test_a_refresh_gives_a_new_pair_that_works(user, key):
    pair = ok(refresh(user, **{key: user.tokens["refreshToken"]}))
    assert list(pair) == ["userid", "authToken", "refreshToken"]
    assert pair["authToken"] != user.tokens["authToken"]
    ok(own_record(user, pair["authToken"]))
    ok(refresh(user, pair["authToken"], refresh_token=pair["refreshToken"]))


def test_an_expired_token_says_so_everywhere_but_at_refresh(owner):
    user = owner.add_user(1, ttl="1s")
    wait_until(lambda: own_record(user).status_code != 200)
    assert error_of(own_record(user), 401) == "Expired Token"
    assert error_of(refresh(user)) == "Missing refresh token"
    assert error_of(refresh(user, refresh_token="x")) == "Invalid refresh token"
    assert ok(refresh(user, refresh_token=user.tokens["refreshToken"]))["userid"] == user.id


def test_an_expired_refresh_token_is_invalid(start):
    user = start(refresh_token_ttl=1)
    wait_until(lambda: refresh(user, refresh_token=user.tokens["refreshToken"]).status_code != 200)
    assert error_of(refresh(user, refresh_token=user.tokens["refreshToken"])) == "Invalid refresh token"


def test_a_refresh_needs_a_bearer(user):
    response = user.stranger().post("/v1/auth/refresh", {"refresh_token": user.tokens["refreshToken"]})
    assert error_of(response, 401) == "Missing Authentication Token"


def test_a_refresh_token_of_another_pair_is_invalid(owner, user):
    for other in (ok(log_in(user)), owner.tokens):
        assert error_of(refresh(user, refresh_token=other["refreshToken"])) == "Invalid refresh token"


def test_a_new_password_voids_the_old_one_and_its_tokens(owner, user):
    ok(owner.patch(f"/v1/users/{user.id}", {"password": "another"}), 204)
    assert error_of(refresh(user, refresh_token=user.tokens["refreshToken"])) == "Invalid refresh token"
    assert error_of(own_record(user), 401) == "Bad Token"
    assert error_of(log_in(user)) == "Invalid username or password"
    ok(log_in(user, "another"))


def test_neither_kind_of_token_works_as_the_other(user):
    auth, refresh_token = user.tokens["authToken"], user.tokens["refreshToken"]
    assert error_of(own_record(user, refresh_token), 401) == "Bad Token"
    assert error_of(refresh(user, refresh_token=auth)) == "Invalid refresh token"
    assert error_of(refresh(user, refresh_token, refresh_token=refresh_token), 401) == "Bad Token"


def encoded(part):
    return base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=")


def forgeries(token, other):
    header, payload, signature = token.split(".")
    claims, known = claims_of(token), jwt.get_unverified_header(token)
    return [
        f"{header}.{payload}.",
        f"{header}.{payload}",
        f"{encoded({**known, 'alg': 'none'})}.{payload}.",
        f"{encoded({**known, 'alg': 'RS256'})}.{payload}.{signature}",
        f"{encoded({**known, 'kid': ['x']})}.{payload}.{signature}",
        f"{encoded([])}.{encoded([])}.{signature}",
        f"{header}.{encoded({**claims, 'sub': '1'})}.{signature}",
        f"{header}.{encoded({**claims, 'exp': 1})}.{signature}",
        f"{header}.{other.split('.')[1]}.{signature}",
        # Tokens are signed with a key derived for them alone.
        *(jwt.encode(claims, key, headers=known) for key in ("x" * 32, SECRET_KEY, derive_key(SECRET_KEY, "store"))),
    ]


def test_forged_unsigned_and_spliced_tokens_get_nowhere(owner, user):
    for forged in forgeries(user.tokens["authToken"], owner.tokens["authToken"]):
        assert error_of(own_record(user, forged), 401) == "Bad Token"
        assert error_of(refresh(user, forged, refresh_token=user.tokens["refreshToken"]), 401) == "Bad Token"
    for forged in forgeries(user.tokens["refreshToken"], owner.tokens["refreshToken"]):
        assert error_of(refresh(user, refresh_token=forged)) == "Invalid refresh token"


def test_a_logout_ends_that_login_with_its_refreshed_tokens_and_no_other(service):
    user = service.owner.add_user(1)
    first, other, stranger = ok(log_in(user)), ok(log_in(user)), user.stranger()

    def renewed(pair):
        return stranger.post(
            "/v1/auth/refresh", {"refreshToken": pair["refreshToken"]}, headers=bearing(pair["authToken"])
        )

    second = ok(renewed(first))
    third = ok(renewed(second))
    ok(stranger.post("/v1/auth/logout", headers=bearing(second["authToken"])), 204)
    for pair in (first, second, third):
        assert error_of(stranger.get("/v1/me", headers=bearing(pair["authToken"])), 401) == "Bad Token"
        assert error_of(renewed(pair)) == "Invalid refresh token"
    assert stranger.get("/v1/me", headers=bearing(ok(renewed(other))["authToken"])).ok


def test_logouts_cannot_be_piled_up(tmp_path, monkeypatch):
    monkeypatch.setattr("dbconnector.store.logouts.MOST_PER_USER", 2)
    with local_owner(tmp_path, docs="false") as owner:
        user = owner.add_user(1)
        stranger, headers = user.stranger(), [bearing(ok(log_in(user))["authToken"]) for _ in range(4)]
        for ended, goes_on in zip(headers, (True, True, False), strict=False):
            ok(stranger.post("/v1/auth/logout", headers=ended), 204)
            assert stranger.get("/v1/me", headers=headers[-1]).ok is goes_on
        assert [stranger.get("/v1/me", headers=each).status_code for each in headers] == [401] * 4


def test_a_user_changes_their_own_password(service):
    user, route = service.owner.add_user(1), "/v1/me/password"
    assert "8 characters" in error_of(user.post(route, {"current": USER_PASSWORD, "password": "1234567"}))
    assert "Missing current" in error_of(user.post(route, {"password": "12345678"}))
    change = {"current": USER_PASSWORD, "password": "12345678"}
    assert user.with_key().post(route, change).status_code == 403
    earlier = bearing(ok(log_in(user))["authToken"])
    ok(user.post(route, change), 204)
    wait_until(lambda: user.stranger().get("/v1/me", headers=earlier).status_code == 401)
    assert wait_until(lambda: log_in(user, "12345678").ok)
    (entry,) = ok(service.owner.get(f"/v1/audit?user={user.id}&action=user.update"))
    assert (entry["Actor"], entry["Changes"]) == (user.username, {"Password": "changed"})


def test_guesses_at_the_present_password_are_limited_like_logins(tmp_path):
    with local_owner(tmp_path, docs="false", failed_login_limit="3/hour") as owner:
        user = owner.add_user(1)
        guesses = ["a", "b", "c", USER_PASSWORD]
        replies = [user.post("/v1/me/password", {"current": each, "password": "12345678"}) for each in guesses]
        assert [each.status_code for each in replies] == [400, 400, 400, 429]
