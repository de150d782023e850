"""A flood of wrong passwords, against bcrypt at a cost that a flood can feel."""

import contextlib
import itertools
import threading

import pytest

from tests.faults.staging import PROMPT, SLACK, is_flood_refusal, sqlite_on, within
from tests.support.client import USER_PASSWORD, Client, error_of, ok, unique
from tests.support.processes import wait_until

GUESSER, HOME = "203.0.113.7", "198.51.100.20"
# More than the worker's 32 threads.
CALLERS = 40
MOST_GUESSES = 200


@pytest.fixture
def known(one_worker):
    """With no memory of passwords, so that the real user needs a turn at bcrypt too."""
    return sqlite_on(one_worker(trusted_proxies=1, bcrypt_rounds=11, login_cache_ttl=0))


def log_in(client, address, username, password):
    return client.post("/v1/auth", {"username": username, "password": password}, headers={"X-Forwarded-For": address})


@contextlib.contextmanager
def flood(service, threads, next_guess):
    done, replies = threading.Event(), []

    def guess():
        client = Client(service.url)
        for _ in range(MOST_GUESSES):
            if done.wait(0.2):
                return
            replies.append(log_in(client, *next_guess(), "wrong"))

    guessers = [threads.submit(guess) for _ in range(CALLERS)]
    try:
        wait_until(lambda: len(replies) > CALLERS, what="the flood")
        yield
    finally:
        done.set()
    for guesser in guessers:
        guesser.result()
    assert {reply.headers["X-Error-Code"] for reply in replies} <= {"invalid_credentials", "flooding", "logins_busy"}


def check_queries_are_prompt(known):
    for _ in range(10):
        with within(PROMPT):
            assert known.query("SELECT 1 AS a") == [{"a": 1}]


def test_the_guesser_is_locked_out_and_the_user_elsewhere_is_not(known):
    client, username = Client(known.service.url), known.client.username
    for _ in range(10):
        assert error_of(log_in(client, GUESSER, username, "wrong")) == "Invalid username or password"
    refused = log_in(client, GUESSER, username.upper(), USER_PASSWORD)
    assert (refused.status_code, refused.json()) == (200, {"error": "No Data"})
    assert int(refused.headers["Retry-After"]) >= 1
    assert is_flood_refusal(log_in(client, f"{HOME}, {GUESSER}", username, USER_PASSWORD))
    assert ok(log_in(client, HOME, username, USER_PASSWORD))["authToken"]


@pytest.mark.parametrize("names", ["one name", "many names"])
def test_a_flood_from_one_address_stops_neither_queries_nor_the_real_user(known, threads, names):
    username = known.client.username
    with flood(known.service, threads, lambda: (GUESSER, username if names == "one name" else unique())):
        check_queries_are_prompt(known)
        for _ in range(3):
            with within(SLACK):
                assert ok(log_in(Client(known.service.url), HOME, username, USER_PASSWORD))["authToken"]


def test_a_flood_from_many_addresses_stops_neither_queries_nor_a_user_who_logged_in_lately(one_worker, threads):
    known = sqlite_on(one_worker(trusted_proxies=1, bcrypt_rounds=11))
    username, hosts = known.client.username, itertools.count()
    with flood(known.service, threads, lambda: (f"203.0.113.{next(hosts) % 250}", username)):
        check_queries_are_prompt(known)
        with within(PROMPT):
            assert ok(log_in(Client(known.service.url), HOME, username, USER_PASSWORD))["authToken"]
