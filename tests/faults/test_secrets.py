"""No password, token or connection secret shows in a reply, a log line or the store's bytes."""

import base64
from urllib.parse import quote

import pytest

from tests.faults.staging import logged, names_table, new_store
from tests.support.client import USER_PASSWORD, Client, ok, unique
from tests.support.database import Database
from tests.support.relay import Relay
from tests.support.servers import PASSWORD, Redis
from tests.support.service import OWNER_PASSWORD, SECRET_KEY, Service

WRONG, CHANGED, MISPLACED = "Wrong-secret-2210", "Changed-secret-8802", "Misplaced-secret-3364"
PASSWORDS = {USER_PASSWORD, OWNER_PASSWORD, SECRET_KEY, PASSWORD, WRONG, CHANGED, MISPLACED}


class Recorder:
    """Keeps every reply, and sets aside the tokens that logins give."""

    def __init__(self):
        self.replies = bytearray()
        self.tokens = set()

    def watch(self, client):
        client.http.hooks["response"].append(self._keep)
        if client.tokens:
            self.tokens |= {client.tokens["authToken"], client.tokens["refreshToken"]}
        return client

    def _keep(self, response, **_):
        self.replies += str(response.headers).encode()
        if response.request.path_url.startswith("/v1/auth") and b"authToken" in response.content:
            self.tokens |= {response.json()["authToken"], response.json()["refreshToken"]}
        else:
            self.replies += response.content

    @property
    def signatures(self):
        return {token.rpartition(".")[2] for token in self.tokens}


def found_in(data, secrets):
    def spellings(secret):
        plain = secret.encode()
        return plain, plain.lower(), secret.encode("utf-16-le"), quote(secret).encode(), base64.b64encode(plain)[:-4]

    assert data
    return {secret for secret in secrets if any(each in data for each in spellings(secret))}


def drive_logins(service, recorder):
    owner, stranger = service.owner, recorder.watch(Client(service.url))
    user = recorder.watch(owner.add_user(4))
    user.log_in()
    for body in (
        {"username": user.username, "password": WRONG},
        {"username": MISPLACED, "password": WRONG},
        {"username": user.username, "password": [WRONG]},
        {"username": {"password": WRONG}, "password": {"a": WRONG}},
        {"password": WRONG},
    ):
        stranger.post("/v1/auth", body)
    for raw in (f'{{"username": "a", "password": "{WRONG}" x', f"username=a&password={WRONG}", WRONG, WRONG * 2000):
        stranger.post("/v1/auth", data=raw)
    stranger.get(f"/v1/auth?username=a&password={WRONG}")
    stranger.get(f"/v1/unknown/{user.tokens['authToken']}")
    for bearer in (user.tokens["refreshToken"], user.tokens["authToken"] + "x", WRONG, f"{WRONG}\x01 x"):
        stranger.get("/v1/users", headers={"Authorization": f"Bearer {bearer}"})
    # gunicorn refuses these two itself, before the app sees them.
    stranger.get("/v1/users", headers={f"Authorization Bearer {user.tokens['authToken']}": "x"})
    stranger.get(f"/v1/users?password={WRONG}&{'x' * 9000}")
    for token in (user.tokens["refreshToken"], user.tokens["authToken"], owner.tokens["refreshToken"]):
        user.post("/v1/auth/refresh", {"refresh_token": token})
    user.post("/v1/users", {"username": "refused", "password": CHANGED})
    owner.post("/v1/users", {"username": user.username, "password": CHANGED})
    owner.post("/v1/users", {"username": unique(), "password": CHANGED, "role": "none"})
    ok(owner.patch(f"/v1/users/{user.id}", {"password": CHANGED}), 204)
    ok(stranger.post("/v1/auth", {"username": user.username, "password": CHANGED}))
    for path in ("/v1/users", f"/v1/users/{user.id}", "/v1/audit", "/admin/metrics", "/admin/ready"):
        owner.get(path)


def drive_connection_strings(owner, port):
    for text in (
        f"Server=127.0.0.1,{port};User Id=a;Password={WRONG}",
        f"Server=127.0.0.1,{port};User Id=a;Password=a;{WRONG}",
        f"Server=127.0.0.1,{port};User Id=a;Password=a;{WRONG}=b",
        f"Server=127.0.0.1,{port};User Id=a;Pwd='{WRONG}",
        f"postgres://a:{WRONG}@127.0.0.1:{port}/db",
        f"postgres://a:{WRONG}/x@127.0.0.1:{port}/db",
        f"postgres://a:x?{WRONG}=1@127.0.0.1:{port}/db",
        f"postgres://a@127.0.0.1:{port}/db?password={WRONG}",
        f"unknown://a:{WRONG}@127.0.0.1/db",
        f'{{"host": "127.0.0.1", "password": "{WRONG}" x',
        {"host": "127.0.0.1", "user": "a", "PWD": WRONG},
        {"host": "127.0.0.1", "user": "a", "Password": WRONG, "password": CHANGED},
        {"host": "127.0.0.1", "user": "a", "password": [WRONG]},
        {"host": "127.0.0.1", "user": "a", "password": WRONG, "port": "none"},
    ):
        owner.post("/v1/connections", {"name": unique(), "connectionString": text})
    ok(owner.get("/v1/connections?all=true"))


def drive_database(db, service, relay, recorder):
    """Gives the connTokens."""
    table, owner, tokens = names_table(db, "first"), service.owner, []
    relayed = {**db.config, "host": "127.0.0.1", "port": relay.port}
    for keys in ({"password": WRONG}, {"user": "nobody_here"}, {"database": "nothing_here"}, {"encrypt": True}, {}):
        each = Database(service, {**relayed, **keys}, db.label)
        recorder.watch(each.client)
        tokens.append(each.token)
        each.post("select", table=table)
        owner.post(f"/v1/connections/{each.token}/test")
        ok(each.client.get(f"/v1/connections/{each.token}"))
        ok(each.client.get(f"/v1/users/{each.client.id}/connections"))
        ok(owner.get(f"/v1/connections/{each.token}/users"))
    each.run("insert", table=table, fields=["name"], values=[["second"]])
    each.error("query", statement="SELECT * FROM nothing_here")
    each.error("select", table=table, token=tokens[0], status=403)
    relay.cut_after("cut here")
    each.error("insert", 503, table=table, fields=["name"], values=[["cut here"]])
    relay.go_down()
    each.error("select", 503, table=table)
    ok(owner.patch(f"/v1/connections/{each.token}", {"connectionString": {**relayed, "password": CHANGED}}), 204)
    owner.get("/v1/audit")
    return tokens


def bytes_of_store(service):
    return b"".join(path.read_bytes() for path in service.folder.glob("store.db*"))


@pytest.mark.parametrize("log_format", ["json", "text"])
def test_logins_users_and_connection_strings_give_nothing_away(tmp_path, log_format):
    recorder = Recorder()
    with Service(tmp_path, workers=1, log_format=log_format) as service:
        recorder.watch(service.owner)
        drive_logins(service, recorder)
        drive_connection_strings(service.owner, service.port)
    secrets = PASSWORDS | recorder.signatures
    assert len(recorder.tokens) >= 8
    assert found_in(recorder.replies, {"Invalid username or password"}), "The search itself must work"
    assert found_in(bytes_of_store(service), secrets) == set()
    assert found_in(service.log.read_bytes(), secrets | {"$2b$04$"}) == set()
    assert found_in(recorder.replies, secrets | {"$2b$04$"}) == set()


@pytest.mark.engines("postgres", "mysql", "mssql")
def test_good_and_failing_database_requests_give_nothing_away(db, relay, tmp_path):
    recorder = Recorder()
    with Service(tmp_path, workers=1, mssql_driver=db.service.environment.get("DBCONNECTOR_MSSQL_DRIVER")) as service:
        recorder.watch(service.owner)
        conn_tokens = drive_database(db, service, relay, recorder)
    secrets = PASSWORDS | recorder.signatures | {db.config["password"]}
    assert found_in(bytes_of_store(service), secrets) == set()
    assert found_in(service.log.read_bytes(), secrets | set(conn_tokens)) == set()
    assert found_in(recorder.replies, secrets) == set()


def test_the_passwords_of_the_store_and_redis_stay_out_of_the_log_and_no_secret_reaches_the_store(postgres, tmp_path):
    recorder = Recorder()
    with Redis() as redis, Relay(redis.port) as to_redis, Relay(postgres.port) as to_store:
        storage = f"redis://:{WRONG}@127.0.0.1:{to_redis.port}"
        store = new_store(postgres, to_store.port)
        with Service(tmp_path, workers=1, store_url=store, rate_limit_storage=storage) as service:
            recorder.watch(service.owner)
            drive_logins(service, recorder)
            service.owner.add_connection({**postgres.config(), "password": CHANGED})
            to_store.go_down()
            logged(service, "The store is down")
            logged(service, "Redis is down")
            assert service.owner.post("/v1/users", {"username": "late", "password": CHANGED}).status_code == 503
            service.owner.get("/admin/ready")
    secrets = PASSWORDS | recorder.signatures
    assert to_store.times_sent("owner")
    assert {secret for secret in secrets if to_store.times_sent(secret)} == set()
    assert found_in(service.log.read_bytes() + recorder.replies, secrets) == set()


def test_a_start_that_the_store_refuses_does_not_show_its_password(postgres, tmp_path):
    service = Service(tmp_path, store_url=postgres.url().replace(PASSWORD, WRONG))
    service.launch()
    try:
        assert service.process.wait(60) != 0
    finally:
        service.stop()
    assert "DBCONNECTOR_STORE_URL" in service.log.read_text()
    assert found_in(service.log.read_bytes(), PASSWORDS) == set()
