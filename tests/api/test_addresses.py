"""The addresses here only ever stand in a request's environment or headers."""

import pytest

from tests.support.client import USER_PASSWORD, error_of, ok
from tests.support.processes import wait_until


def listed_user(owner, addresses):
    user = owner.add_user(1)
    ok(owner.patch(f"/v1/users/{user.id}", {"ipaddresses": addresses}), 204)
    return user


@pytest.mark.parametrize(
    ("addresses", "inside", "outside"),
    [
        ("192.0.2.1", "192.0.2.1", "192.0.2.10"),
        ("192.0.2.1, 192.0.2.2;192.0.2.3", "192.0.2.3", "192.0.2.4"),
        ("192.0.2.0/25", "192.0.2.127", "192.0.2.128"),
        ("192.0.2.0/24", "::ffff:192.0.2.9", "2001:db8::1"),
        ("2001:DB8::/48;", "2001:db8::5", "2001:db8:1::5"),
        ("2001:db8::1", "2001:0db8:0:0:0:0:0:1", ""),
    ],
)
def test_the_list_is_checked_on_every_request(owner, addresses, inside, outside):
    user = listed_user(owner, addresses)
    requests = [
        ("GET", f"/v1/users/{user.id}", None),
        ("POST", "/v1/auth", {"username": user.username, "password": USER_PASSWORD}),
        ("POST", "/v1/auth/refresh", {"refresh_token": user.tokens["refreshToken"]}),
    ]
    for request in requests:
        ok(user.request(*request, address=inside))
        assert error_of(user.request(*request, address=outside), 403) is None


def test_a_blank_list_means_anywhere(owner):
    user = listed_user(owner, " ")
    ok(user.get(f"/v1/users/{user.id}", address="203.0.113.7"))


def test_only_the_right_password_learns_of_the_list(owner):
    body = {"username": listed_user(owner, "192.0.2.1").username, "password": "wrong"}
    assert error_of(owner.post("/v1/auth", body)) == "Invalid username or password"


def test_by_default_no_forwarding_header_is_believed(service):
    user = listed_user(service.owner, "192.0.2.1")
    forged = {"X-Forwarded-For": "192.0.2.1", "X-Real-IP": "192.0.2.1", "Forwarded": "for=192.0.2.1"}
    wait_until(lambda: user.get(f"/v1/users/{user.id}").status_code == 403)
    assert error_of(user.get(f"/v1/users/{user.id}", headers=forged), 403) is None


@pytest.mark.parametrize(
    ("proxies", "forwarded", "status"),
    [
        (1, "192.0.2.1", 200),
        (1, "203.0.113.7, 192.0.2.1:51234", 200),
        (1, "192.0.2.1, 203.0.113.7", 403),
        (1, "192.0.2.1,", 403),
        (1, "", 403),
        (2, "203.0.113.7, 192.0.2.1, 198.51.100.1", 200),
        (2, "192.0.2.1, 203.0.113.7, 198.51.100.1", 403),
        (2, "192.0.2.1", 403),
    ],
)
def test_only_as_many_entries_are_believed_as_there_are_proxies(start, proxies, forwarded, status):
    user = listed_user(start(trusted_proxies=proxies), "192.0.2.1")
    assert user.get(f"/v1/users/{user.id}", headers={"X-Forwarded-For": forwarded}).status_code == status
