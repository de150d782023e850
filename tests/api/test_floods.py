import pytest

from dbconnector.settings import Settings
from tests.support.client import USER_PASSWORD, error_of, ok
from tests.support.processes import wait_until
from tests.support.service import SECRET_KEY


def log_in(user, password, **options):
    return user.post("/v1/auth", {"username": user.username.upper(), "password": password}, **options)


def test_the_defaults_are_those_that_callers_were_promised():
    settings = Settings.from_environment({"DBCONNECTOR_SECRET_KEY": SECRET_KEY})
    assert (settings.rate_limit, settings.failed_login_limit) == ("6000/minute", "10/minute")
    assert (settings.rate_limit_status, settings.trusted_proxies, settings.statement_timeout) == (200, 0, 30)


@pytest.mark.parametrize(("setting", "status"), [(None, 200), (429, 429)])
def test_a_flood_gets_no_data_and_holds_up_nobody_else(start, setting, status):
    owner = start(rate_limit="5/hour", rate_limit_status=setting)
    user = owner.add_user(1)
    for _ in range(5):
        ok(user.get(f"/v1/users/{user.id}"))
    # The count is the user's, and so a new token does not reset it.
    user.log_in()
    response = user.get(f"/v1/users/{user.id}", address="192.0.2.1")
    assert (response.status_code, response.json()) == (status, {"error": "No Data"})
    assert response.headers["X-Error-Code"] == "flooding"
    assert 0 < int(response.headers["Retry-After"]) <= 3600
    ok(owner.get("/v1/users"))
    for _ in range(10):
        assert ok(user.get("/admin/ok")) == {}


def test_a_flood_limit_lifts_when_its_window_ends(start):
    owner = start(rate_limit="2/second")
    assert wait_until(lambda: "No Data" in owner.get("/v1/users").text)
    assert wait_until(lambda: "Username" in owner.get("/v1/users").text)


def test_ten_failed_logins_stop_that_name_at_that_address_alone(owner):
    user, other = owner.add_user(1), owner.add_user(1)
    for number in range(10):
        forged = {"X-Forwarded-For": f"192.0.2.{number}"}
        assert error_of(log_in(user, "wrong", headers=forged)) == "Invalid username or password"
    for password in ("wrong", USER_PASSWORD):
        response = log_in(user, password)
        assert error_of(response, 200) == "No Data"
        assert 0 < int(response.headers["Retry-After"]) <= 60
    ok(log_in(user, USER_PASSWORD, address="192.0.2.1"))
    ok(log_in(other, USER_PASSWORD))
    ok(user.get(f"/v1/users/{user.id}"))


def test_good_logins_are_not_failures(owner):
    user = owner.add_user(1)
    assert {ok(log_in(user, USER_PASSWORD))["userid"] for _ in range(25)} == {user.id}


def test_the_start_says_that_counts_are_per_worker(service):
    assert "DBCONNECTOR_RATE_LIMIT_STORAGE" in service.log.read_text()
