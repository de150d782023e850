"""Two instances on one PostgreSQL store and one Redis."""

import contextlib
import time

import pytest

from tests.faults.staging import is_flood_refusal, new_store, with_tokens_of
from tests.support.client import USER_PASSWORD, Client, error_of, ok
from tests.support.database import Database
from tests.support.processes import wait_until
from tests.support.servers import Redis
from tests.support.service import ColdService

LIMIT = 200
TAKES_EFFECT = 2


@contextlib.contextmanager
def two_tasks(folder, postgres):
    with Redis() as redis, contextlib.ExitStack() as stack:
        shared = {"store_url": new_store(postgres), "rate_limit_storage": redis.url(), "rate_limit": f"{LIMIT}/hour"}
        pair = [ColdService(folder / name, **shared) for name in "ab"]
        for task in pair:
            stack.callback(task.stop)
            task.launch()
        yield [task.await_start() for task in pair]


@pytest.fixture(scope="module")
def tasks(tmp_path_factory, postgres):
    with two_tasks(tmp_path_factory.mktemp("tasks"), postgres) as pair:
        yield pair


@pytest.fixture
def known(tasks, postgres):
    return Database(tasks[0], postgres.config(), "postgres")


def everywhere(known, tasks):
    """The same login on several HTTP connections to each task, so that all workers are likely to be met."""
    return [known.as_user(with_tokens_of(known.client, task.url)) for task in tasks * 4]


def log_in(task, username, password):
    return Client(task.url).post("/v1/auth", {"username": username, "password": password})


def test_a_new_user_grant_and_token_work_on_both_at_once(known, tasks):
    assert [each.query("SELECT 1 AS a") for each in everywhere(known, tasks[::-1])] == [[{"a": 1}]] * 8


def test_a_pair_of_tokens_from_one_is_refreshed_by_the_other(known, tasks):
    elsewhere = with_tokens_of(known.client, tasks[1].url)
    known.client.tokens = ok(elsewhere.post("/v1/auth/refresh", {"refresh_token": elsewhere.tokens["refreshToken"]}))
    assert known.query("SELECT 1 AS a") == [{"a": 1}]


def test_a_logout_reaches_both_within_two_seconds(known, tasks):
    callers = [with_tokens_of(known.client, task.url) for task in tasks * 4]
    ok(callers[0].post("/v1/auth/logout"), 204)
    time.sleep(TAKES_EFFECT)
    assert [caller.get("/v1/me").status_code for caller in callers] == [401] * 8


def test_they_share_one_flood_limit(known, tasks, threads):
    def flood(caller):
        return [caller.client.get(f"/v1/users/{known.client.id}") for _ in range(LIMIT // 8 + 5)]

    replies = [reply for some in threads.map(flood, everywhere(known, tasks)) for reply in some]
    assert {reply.status_code for reply in replies} == {200}
    assert sum(not is_flood_refusal(reply) for reply in replies) == LIMIT


def test_they_share_one_limit_on_failed_logins(known, tasks):
    replies = [log_in(task, known.client.username, "wrong") for task in tasks * 7]
    assert [is_flood_refusal(reply) for reply in replies] == [False] * 10 + [True] * 4


@pytest.mark.parametrize(
    ("method", "path", "body", "status"),
    [
        pytest.param("DELETE", "/v1/users/{user}", None, 401, id="disabling a user"),
        pytest.param("PATCH", "/v1/users/{user}", {"role": 1}, 403, id="lowering a role"),
        pytest.param("PATCH", "/v1/users/{user}", {"password": "Another-secret-1"}, 401, id="changing a password"),
        pytest.param("PATCH", "/v1/users/{user}", {"ipaddresses": "192.0.2.1"}, 403, id="listing an address"),
        pytest.param("DELETE", "/v1/connections/{token}/user/{user}", None, 403, id="revoking a grant"),
        pytest.param("DELETE", "/v1/connections/{token}", None, 403, id="disabling a connection"),
    ],
)
def test_a_revocation_holds_on_both_within_two_seconds(known, tasks, method, path, body, status):
    callers = everywhere(known, tasks)
    for caller in callers:
        caller.query("SELECT 1")
    ok(tasks[0].owner.request(method, path.format(user=known.client.id, token=known.token), body), 204)
    time.sleep(TAKES_EFFECT)
    assert [caller.post("query", statement="SELECT 1").status_code for caller in callers] == [status] * 8


def test_an_old_password_and_its_refresh_token_stop_working_on_both(known, tasks):
    user = known.client
    for task in tasks * 3:
        ok(log_in(task, user.username, USER_PASSWORD))
    ok(tasks[0].owner.patch(f"/v1/users/{user.id}", {"password": "Another-secret-1"}), 204)
    time.sleep(TAKES_EFFECT)
    for task in tasks * 3:
        assert error_of(log_in(task, user.username, USER_PASSWORD)) == "Invalid username or password"
        refreshed = with_tokens_of(user, task.url).post(
            "/v1/auth/refresh", {"refreshToken": user.tokens["refreshToken"]}
        )
        assert error_of(refreshed) == "Invalid refresh token"
        ok(log_in(task, user.username, "Another-secret-1"))


def test_a_changed_connection_reaches_both_within_two_seconds(known, tasks, postgres):
    callers, ask = everywhere(known, tasks), "SELECT current_database() AS name"
    assert [caller.query(ask) for caller in callers] == [[{"name": "postgres"}]] * 8
    name = new_store(postgres).rpartition("/")[2]
    ok(tasks[1].owner.patch(f"/v1/connections/{known.token}", {"connectionString": postgres.config(name)}), 204)
    time.sleep(TAKES_EFFECT)
    assert [caller.query(ask) for caller in callers] == [[{"name": name}]] * 8


def counts_of(task, token):
    return [grant["Count"] for grant in ok(task.owner.get(f"/v1/connections/{token}/users"))]


def test_use_counts_from_both_show_while_they_run(known, tasks):
    for caller in everywhere(known, tasks):
        caller.query("SELECT 1")
    time.sleep(2.5)
    wait_until(lambda: counts_of(tasks[1], known.token) == [8], 5, "the counts")


def test_use_counts_add_up_exactly_after_a_clean_stop(tmp_path, postgres, threads):
    with two_tasks(tmp_path, postgres) as tasks:
        known = Database(tasks[0], postgres.config(), "postgres")
        list(threads.map(lambda caller: [caller.query("SELECT 1") for _ in range(20)], everywhere(known, tasks)))
        assert list(threads.map(ColdService.stop, tasks)) == [0, 0]
        assert counts_of(tasks[1].start(), known.token) == [160]
