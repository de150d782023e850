"""Redis is down or stalled: requests are served, limited in each worker, and the log says so."""

import pytest

from tests.faults.staging import PROMPT, is_flood_refusal, logged, sqlite_on, with_tokens_of, within
from tests.support.client import Client, ok
from tests.support.processes import wait_until
from tests.support.relay import Relay
from tests.support.servers import Redis
from tests.support.service import Service

LIMIT = 20


def service_on(folder, port):
    storage = f"redis://127.0.0.1:{port}"
    return Service(folder, workers=1, rate_limit=f"{LIMIT}/hour", rate_limit_storage=storage)


def check_limited_without_redis(db):
    with within(PROMPT):
        with_tokens_of(db.client).log_in()
    # Were each request to wait for Redis, these would take over ten seconds.
    with within(2 * PROMPT):
        replies = [db.post("query", statement="SELECT 1") for _ in range(LIMIT + 3)]
    assert {reply.status_code for reply in replies} == {200}
    assert [is_flood_refusal(reply) for reply in replies] == [False] * LIMIT + [True] * 3
    guesser, guess = Client(db.service.url), {"username": db.client.username, "password": "wrong"}
    assert [is_flood_refusal(guesser.post("/v1/auth", guess)) for _ in range(11)] == [False] * 10 + [True]
    assert len(logged(db.service, "Redis is down")) == 1


def check_back_on_redis(db):
    """Redis has not counted the requests that the worker did, so it lets this one through."""
    wait_until(lambda: not is_flood_refusal(db.post("query", statement="SELECT 1")), what="Redis to be used again")
    logged(db.service, "Redis is back")


def test_redis_stops_and_starts_again(tmp_path):
    with Redis() as redis, service_on(tmp_path, redis.port) as service:
        db = sqlite_on(service)
        redis.stop()
        check_limited_without_redis(db)
        redis.start()
        check_back_on_redis(db)


def test_redis_stalls_and_recovers(tmp_path):
    with Redis() as redis, Relay(redis.port) as relay, service_on(tmp_path, relay.port) as service:
        db = sqlite_on(service)
        relay.stall()
        check_limited_without_redis(db)
        relay.resume()
        check_back_on_redis(db)


@pytest.mark.parametrize("fail", [Relay.go_down, Relay.stall], ids=["down", "stalled"])
def test_the_service_starts_without_redis(tmp_path, fail):
    with Redis() as redis, Relay(redis.port) as relay:
        fail(relay)
        with service_on(tmp_path, relay.port) as service:
            assert ok(service.owner.get("/v1/users"))
            logged(service, "Redis is down")
