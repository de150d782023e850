"""Connections from secrets, in a folder and in moto's Secrets Manager, and passwords that change under load."""

import json
import math
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import boto3
import pytest

from dbconnector.engines.connection_strings import read_config
from dbconnector.engines.secret_logins import Secret
from dbconnector.errors import ApiError, Problem
from dbconnector.settings import Settings
from tests.support.client import error_of, ok, unique
from tests.support.command import Command
from tests.support.database import Database
from tests.support.processes import end, free_port, spawn, wait_until
from tests.support.service import ColdService, Service, environment_for

PREFIX = "city/"


class Files:
    def __init__(self, folder):
        self.folder = folder / "secrets"
        self.folder.mkdir()
        self.service = Service(folder, secrets_dir=self.folder, pool_max_age=0.2)

    def put(self, name, text):
        (self.folder / name).write_text(text + "\r\n", encoding="utf-8-sig")

    def stop(self):
        self.folder.rename(self.folder.with_name("away"))

    def close(self):
        pass


class Moto:
    def __init__(self, folder):
        port = free_port()
        self.process = spawn([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], folder / "moto.log")
        wait_until(lambda: "Running on" in (folder / "moto.log").read_text(), 60)
        url, self.log = f"http://127.0.0.1:{port}", folder / "moto.log"
        self.client = boto3.client(
            "secretsmanager",
            "us-east-1",
            endpoint_url=url,
            aws_access_key_id="made-up",
            aws_secret_access_key="made-up",
        )
        self.service = ColdService(folder, secrets_aws_prefix=PREFIX, pool_max_age=0.2)
        own = {key: value for key, value in self.service.environment.items() if not key.startswith("AWS_")}
        self.service.environment = own | {
            "AWS_ENDPOINT_URL": url,
            "AWS_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": "made-up",
            "AWS_SECRET_ACCESS_KEY": "made-up",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
        }

    def put(self, name, text, **keys):
        try:
            self.client.put_secret_value(SecretId=PREFIX + name, SecretString=text, **keys)
        except self.client.exceptions.ResourceNotFoundException:
            self.client.create_secret(Name=PREFIX + name, SecretString=text)

    def stop(self):
        end(self.process)

    close = stop


@pytest.fixture(params=[Files, Moto])
def source(request, tmp_path, monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    source = request.param(tmp_path)
    try:
        with source.service:
            yield source
    finally:
        source.close()


class Login:
    def __init__(self, postgres, source):
        self._postgres, self.name = postgres, unique("login")
        postgres.sql(f"CREATE ROLE {self.name} LOGIN PASSWORD 'Secret-0'; GRANT CREATE ON SCHEMA public TO {self.name}")
        source.put("parcels", self.secret("Secret-0"))
        token = source.service.owner.add_connection({"secret": "parcels", "poolSize": 4})
        self.db = Database(source.service, {"driver": "postgres"}, "postgres", token=token)

    def secret(self, password):
        address = {
            "engine": "aurora-postgresql",
            "host": "127.0.0.1",
            "port": self._postgres.port,
            "dbname": "postgres",
        }
        return json.dumps({**address, "username": self.name, "password": password, "dbInstanceIdentifier": "city"})

    def change(self, password):
        self._postgres.sql(f"ALTER ROLE {self.name} PASSWORD '{password}'")


def test_a_rotation_fails_no_request(source, postgres):
    login, has_ended = Login(postgres, source), threading.Event()
    table = login.db.table({"n": "int"})

    def insert(caller):
        count = 0
        while not has_ended.is_set():
            caller.run("insert", table=table, rows=[{"n": (count := count + 1)}])
        return count

    with ThreadPoolExecutor() as threads:
        counts = [threads.submit(insert, login.db.as_user(login.db.client.with_key())) for _ in range(4)]
        try:
            for password, steps in (
                ("Secret-1", "database secret"),
                ("Secret-2", "secret database"),
                ("Secret-3", "pending"),
            ):
                for step in steps.split() if steps != "pending" or isinstance(source, Moto) else ():
                    time.sleep(3 if step == "database" else 1)
                    if step == "pending":
                        source.put("parcels", login.secret(password), VersionStages=["AWSPENDING"])
                    source.put("parcels", login.secret(password)) if step == "secret" else login.change(password)
            time.sleep(6)
        finally:
            has_ended.set()
    assert len(login.db.run("select", table=table)) == sum(each.result() for each in counts) > 50
    log, store = source.service.log.read_text(), json.dumps(Command(source.service.folder).json("export"))
    assert not any(word in text for word in ("Secret-", login.name) for text in (log, store))


def test_the_last_value_serves_while_the_source_is_down(source, postgres):
    login, owner = Login(postgres, source), source.service.owner
    caller, path = login.db.client, login.db.save("SELECT 1 AS n")
    # One HTTP connection stays with one worker.
    ok(caller.get(path))
    assert ok(caller.get("/v1/me"))["Connections"][0]["Driver"] == "postgres"
    source.stop()
    for _ in range(20):
        time.sleep(0.4)
        ok(caller.get(path))
    assert "'parcels'" in error_of(owner.post(f"/v1/connections/{login.db.token}/test"), 503)


def test_a_bad_secret_is_named_and_never_quoted(source, postgres):
    owner, wrong = (
        source.service.owner,
        Login(postgres, source).secret("Quoted-never").replace("login_", "Quoted-login"),
    )
    contents = {
        "missing": None,
        "typo": '{"host": "h", "Quoted-never": 1}',
        "nested": '{"secret": "typo"}',
        "wrong": wrong,
    }
    for name, text in contents.items():
        if text:
            source.put(name, text)
        token = owner.add_connection({"secret": name}, name=name)
        called = owner.post("/v1/select/postgres", {"token": token, "table": "t"})
        tested = owner.post(f"/v1/connections/{token}/test")
        assert called.status_code == tested.status_code == (400 if name == "wrong" else 503)
        assert "Quoted" not in called.text + tested.text and (name == "wrong" or f"'{name}'" in tested.text)
    command = Command(source.service.folder)
    command.environment = source.service.environment
    doctor = {each["subject"]: each["detail"] for each in command.json("doctor", exit_code=1)}
    assert "no such file" in doctor["connection missing"] or "ResourceNotFound" in doctor["connection missing"]
    assert "Quoted" not in str(doctor) + source.service.log.read_text()


@pytest.mark.parametrize("source", [Moto], indirect=True)
def test_a_wrong_password_does_not_hammer_the_source(source, postgres):
    login = Login(postgres, source)
    login.change("Another")
    started, before = time.monotonic(), source.log.read_text().count("POST /")
    assert {login.db.post("select", table="t").status_code for _ in range(40)} == {400}
    # Each of two workers may ask for two versions a second.
    assert source.log.read_text().count("POST /") - before <= 4 * (time.monotonic() - started + 1) < 80


@pytest.mark.parametrize("source", [Files], indirect=True)
def test_a_secret_stays_in_its_folder_and_keeps_its_address(source, tmp_path):
    owner = source.service.owner
    names = [{"secret": name} for name in ("../store.db", "/etc/passwd", "a/../../b", ".hidden", "arn:aws:x")]
    beside = [
        {"secret": "a", key: value}
        for key, value in (("host", "h"), ("port", 1), ("encrypt", False), ("driver", "mysql"), ("user", "u"))
    ]
    for config in names + beside:
        assert "Invalid connectionString" in error_of(
            owner.post("/v1/connections", {"name": "a", "connectionString": config})
        )
    (tmp_path / "outside").write_text("Driver=sqlite;Database=a.db")
    (source.folder / "link").symlink_to(tmp_path / "outside")
    assert "no such file" in error_of(
        owner.post(f"/v1/connections/{owner.add_connection({'secret': 'link'})}/test"), 503
    )

    source.put("file", "Driver=sqlite;Database=a.db")
    db = Database(source.service, {"driver": "sqlite"}, "sqlite", token=owner.add_connection({"secret": "file"}))
    table = db.table({"n": "int"})
    cached = db.save(f"SELECT n FROM {table}", cache=600)
    ok(db.client.get(cached))
    source.put("file", "Driver=sqlite;Database=b.db")
    wait_until(lambda: db.post("select", table=table).status_code == 400)
    wait_until(lambda: not db.client.get(cached).ok)
    (source.folder / "file").unlink()
    wait_until(lambda: db.post("select", table=table).status_code == 503)


def test_a_login_that_straddles_the_databases_change_tries_the_new_password_again(tmp_path):
    def put(password):
        (tmp_path / "parcels").write_text(
            json.dumps({"driver": "postgres", "host": "127.0.0.1", "user": "u", "password": password})
        )

    put("Secret-old")
    secret = Secret("parcels", Settings.from_environment(environment_for(tmp_path, secrets_dir=tmp_path)))
    config = secret.config_for(read_config({"secret": "parcels"}))
    secret.open(config, lambda whole: whole, math.inf)
    put("Secret-new")
    wait_until(lambda: secret.refresh() or secret._current["password"] == "Secret-new", 20)
    tried = []

    def connect(whole):
        """The database's password changes just after the first attempt. No real server can be timed so."""
        tried.append(whole.password)
        if whole.password != ("Secret-old" if len(tried) == 1 else "Secret-new"):
            raise ApiError(Problem.DATABASE_LOGIN_FAILED, message="wrong password")

    secret.open(config, connect, math.inf)
    assert tried == ["Secret-new", "Secret-old", "Secret-new"]
