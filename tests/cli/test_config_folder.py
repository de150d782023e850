"""`config pull` and `config push`, between two stores."""

import json
from contextlib import ExitStack

import pytest

from dbconnector.schemas.scope import ScopeSchema
from dbconnector.transfer.widening import may_widen
from tests.support.client import USER_PASSWORD, ok
from tests.support.command import Command
from tests.support.in_process import LocalClient, local_owner

WITH_PASSWORD = "Server=staging.example;Database=stage;User Id=web;Password=Staging-secret;Max Pool Size=3"
SCOPE = {"tables": {"*": {}, "t": {"hide": ["ssn"], "filter": [{"fee:gt": 0.1}]}}, "statements": ["one"]}


class Place:
    def __init__(self, folder, stack, files):
        self.owner, self.command = stack.enter_context(local_owner(folder, docs="false")), Command(folder)
        self.files = files

    def pull(self, folder=None):
        self.command.json("config", "pull", str(folder := folder or self.files))
        return {file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()}

    def push(self, *options, exit_code=0):
        return self.command.json("config", "push", str(self.files), *options, exit_code=exit_code)

    def write(self, path, content):
        (self.files / path).parent.mkdir(parents=True, exist_ok=True)
        (self.files / path).write_text(content if isinstance(content, str) else json.dumps(content))

    def trail(self):
        return [each["Action"] for each in ok(self.owner.get("/v1/audit?limit=1000"))]


@pytest.fixture
def places(tmp_path):
    with ExitStack() as stack:
        staging, production = (Place(tmp_path / name, stack, tmp_path / "city") for name in ("staging", "production"))
        owner = staging.owner
        staging.file = owner.add_connection({"driver": "sqlite", "database": "a.db"}, name="Zoë/file")
        staging.server = owner.add_connection(WITH_PASSWORD, name="server", description="Old")
        staging.web = owner.add_user(1, staging.server, username="web", ttl="90s", rateLimit="50/minute").with_key()
        staging.odd = owner.add_user(2, username="../con")
        ok(owner.post(f"/v1/connections/{staging.file}/user/{staging.odd.id}", SCOPE), 201)
        owner.save(staging.file, "SELECT {n} AS n\r\n-- end", "one", params={"n": {"type": "decimal", "min": 0.1}})
        # Its IDs clash with staging's.
        production.owner.add_user(4, username="local")
        string = "Server=live.example;Database=live;User Id=app;Password=Live-secret"
        production.server = production.owner.add_connection(string, name="SERVER")
        yield staging, production


def test_one_folder_serves_two_stores_and_holds_no_secret(places, tmp_path):
    staging, production = places
    files = staging.pull()
    everything = b"".join(files.values()).decode()
    for secret in ("Staging-secret", "staging.example", "stage", "$2b$", staging.server, staging.web.key[:12]):
        assert secret not in everything
    assert json.loads(files["connections/server/connection.json"])["connectionString"] == {
        "driver": "mssql",
        "poolSize": "3",
    }
    assert staging.push("--check", "--prune")["changes"] == [] and staging.pull(tmp_path / "again") == files

    before = production.trail()
    planned = production.push("--check", exit_code=1)
    assert (production.trail(), planned["only_in_store"]) == (before, ["the user local"])
    assert production.push()["changes"] == planned["changes"] and len(production.trail()) == len(before) + 7
    (kept,) = production.command.json("export")["connections"][:1]
    assert (kept["Token"], kept["Name"], kept["Description"]) == (production.server, "server", "Old")
    assert json.loads(kept["ConnectionString"]) == {
        "host": "live.example",
        "database": "live",
        "user": "app",
        "password": "Live-secret",
        "poolSize": "3",
    }
    assert (
        production.owner.stranger().post("/v1/auth", {"username": "web", "password": USER_PASSWORD}).status_code == 400
    )
    assert production.push("--prune")["changes"] == ["Disable the user local"]
    assert production.push("--check")["changes"] == []
    assert production.pull(tmp_path / "live").items() > files.items()


def test_what_was_revoked_in_staging_goes_with_prune(places):
    staging, production = places
    staging.pull()
    production.push()
    ok(staging.owner.delete(f"/v1/connections/{staging.server}/user/web"), 204)
    ok(staging.owner.delete(f"/v1/connections/{staging.file}/statements/one"), 204)
    ok(staging.owner.patch("/v1/users/web", {"ttl": "", "role": 4}), 204)
    staging.write("README.md", "Ours")
    assert "README.md" in staging.pull()
    pushed = production.push("--prune")
    assert pushed["warnings"] == ["web is raised from READ to FULL"]
    assert pushed["changes"] == [
        "Change the user web: role, ttl",
        "Revoke web's grant of server",
        "Remove the statement one of Zoë/file",
        "Disable the user local",
    ]


def test_files_from_windows_read_the_same(places):
    staging, _ = places
    for path, content in staging.pull().items():
        (staging.files / path).write_bytes(b"\xef\xbb\xbf" + content.replace(b"\n", b"\r\n"))
    assert staging.push("--check")["changes"] == []


def test_all_mistakes_are_named_and_nothing_is_pushed(places):
    staging, production = places
    staging.pull()
    mistakes = {
        "users/a.json": ({"roel": 1, "ttl": "soon", "password": "x"}, ["'roel'", "'ttl'", "'password'"]),
        "users/b.json": ('{\n"role": 1,\n}', ["line 3"]),
        "users/c.yaml": ("role: 1", ["not a .json"]),
        "users/d.json": ({"username": "web"}, ["named web"]),
        "connections/server/grants/web.json": ({}, ["everything"]),
        "connections/server/grants/owner.json": (
            {"tabels": {}, "tables": {"t": {"hid": []}}},
            ["'tabels'", "table 't'"],
        ),
        "connections/server/grants/nobody.json": ({"everything": True}, ["no such user"]),
        "connections/server/statements/bad.sql": ("SELECT {undeclared}", ["undeclared"]),
        "connections/new/connection.json": ({"connectionString": {"driver": "mysql"}}, ["connections add"]),
        "connections/typos/connection.json": (
            {"connectionString": {"secret": "s", "foo": 1, "bar": 2}},
            ["'foo'", "'bar'"],
        ),
        "connections/server/statements/late.sql": ('-- About\n\n/* {\n"cache": } */ SELECT 1', ["line 4"]),
        "connection": (None, ["slip for connections"]),
        "users/e.json": ({"Role": "READ", "role": "ADMIN"}, ["twice"]),
        "connections/leak/connection.json": (
            {"connectionString": {"host": "h", "pwd": "Leaked"}, "token": "t"},
            ["holds a password", "'token'"],
        ),
    }
    for path, (content, _) in mistakes.items():
        (staging.files / path).mkdir() if content is None else staging.write(path, content)
    before, said = production.trail(), production.push("--prune", exit_code=1)["error"]
    for path, (_, words) in mistakes.items():
        assert all(any(path in line and word in line for line in said.splitlines()) for word in words), (path, said)
    assert production.trail() == before and "Leaked" not in said


def test_the_last_owner_is_not_locked_out_and_a_wrong_folder_does_nothing(places, tmp_path):
    _, production = places
    production.files.mkdir()
    assert "neither users/ nor" in production.push("--prune", exit_code=1)["error"]
    production.write("users/heir.json", {"role": "OWNER"})
    assert "No OWNER could log in" in production.push("--prune", exit_code=1)["error"]
    production.write("users/owner.json", {"role": "OWNER", "ipaddresses": "203.0.113.9"})
    assert "No OWNER could log in" in production.push(exit_code=1)["error"]
    (production.files / "users/owner.json").unlink()
    production.push()
    production.command.json("users", "set-password", "heir", stdin=USER_PASSWORD)
    assert "Disable the user owner" in production.push("--prune")["changes"]
    assert LocalClient(production.owner.app, "heir").get("/v1/users").ok
    assert (
        Command(tmp_path / "nowhere").json("config", "pull", str(production.files), exit_code=1)["code"]
        == "store_unavailable"
    )


@pytest.mark.parametrize(
    ("narrow", "wide"),
    [
        ({"tables": {}}, {}),
        ({"tables": {}}, {"statements": ["a"]}),
        ({"tables": {"t": {}}}, {"tables": {"T": {"allow": ["select", "insert"]}}}),
        ({"tables": {"t": {"fields": ["a"]}}}, {"tables": {"t": {"fields": ["a", "b"]}}}),
        ({"tables": {"t": {"hide": ["a"]}}}, {"tables": {"t": {}}}),
        ({"tables": {"t": {"filter": {"a": 1}}}}, {"tables": {"t": {}}}),
        ({"tables": {"*": {}, "t": {"allow": []}}}, {"tables": {"*": {}}}),
    ],
)
def test_widening_is_told_from_narrowing(narrow, wide):
    narrow, wide = map(ScopeSchema().read, (narrow, wide))
    assert (may_widen(narrow, wide), may_widen(wide, narrow)) == (True, False)


def test_a_secret_that_cannot_be_read_replaces_no_password(places):
    _, production = places
    production.write("connections/server/connection.json", {"connectionString": {"secret": "nosuch"}})
    assert "stored password would be lost" in production.push(exit_code=1)["error"]
    assert "Live-secret" in str(production.command.json("export"))


def test_a_key_beside_a_secret_counts_even_with_its_default(places):
    _, production = places
    production.write("connections/new/connection.json", {"connectionString": {"secret": "s"}})
    assert "cannot be read here" in production.push()["warnings"][0]
    production.write("connections/new/connection.json", {"connectionString": {"secret": "s", "rawArgs": False}})
    assert production.push()["changes"] == ["Change the connection new: rawArgs"]
    production.write("connections/new/connection.json", {"connectionString": {"driver": "mysql", "host": "stage"}})
    assert "another address or login: driver mysql, host stage" in production.push()["warnings"][0]


def test_a_user_who_gains_callers_is_a_warning(places):
    _, production = places
    production.write("users/web.json", {"enabled": False, "ipaddresses": "10.0.0.1"})
    production.push()
    production.write("users/web.json", {})
    assert production.push()["warnings"] == ["This enables web again", "web may then call from any address"]


def test_a_connection_is_updated_in_parts(places):
    command = places[0].command
    command.json("connections", "update", "server", "--password-file", "-", "--description", "", stdin="New;secret\n")
    command.json("connections", "update", "server", "--disable", "--name", "renamed")
    record = command.json("export")["connections"][1]
    assert (record["Name"], record["Description"], record["Enabled"]) == ("renamed", "", False)
    assert (
        json.loads(record["ConnectionString"]).items() >= {"host": "staging.example", "password": "New;secret"}.items()
    )
    assert (
        "unknown key"
        in command.json("connections", "update", "renamed", "--file", "-", stdin='{"hots": 1}', exit_code=1)["error"]
    )
    assert command.run("connections", "update", "renamed").returncode == 2
