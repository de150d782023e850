import json

import pytest

from tests.support.client import error_of, ok
from tests.support.command import Command
from tests.support.database import Database
from tests.support.in_process import local_owner
from tests.support.long_work import in_background, long_read
from tests.support.processes import wait_until
from tests.support.service import Service

AWKWARD = {
    "description": "Zoë's */ and /* and \\*/*",
    "params": {"fee": {"type": "decimal", "min": 0.1, "default": None}, "b": {"oneOf": ["*/"], "default": "*/"}},
    "results": [{"name": "one", "shape": "row"}],
    "cache": 5,
}
TEXT = "/* {not a header} */\r\nSELECT {fee} AS fee, '{b}' AS b -- the end"


@pytest.fixture
def owner(tmp_path):
    with local_owner(tmp_path) as client:
        client.token = client.add_connection({"driver": "sqlite", "database": "a.db"}, name="town")
        yield client


def saved(owner):
    return ok(owner.get(f"/v1/connections/{owner.token}/statements"))


def changed(report):
    return {key: names for key, names in report.items() if names}


def test_keys_are_made_listed_and_revoked(tmp_path, owner):
    command = Command(tmp_path)
    made = command.run("keys", "add", "owner", "the page", "--role", "read", "--connection", "town", "--expires", "9d")
    bearer = {"Authorization": f"Bearer {made.stdout.strip()}"}
    ok(owner.get(f"/v1/connections/{owner.token}/tables", headers=bearer))
    error_of(owner.get("/v1/users", headers=bearer), 403)
    (record,) = command.json("keys", "list")
    assert [record[key] for key in ("Username", "Name", "Role", "Connections")] == [
        "owner",
        "the page",
        1,
        [owner.token],
    ]
    assert record["Prefix"] in command.run("keys", "list", "owner").stdout
    assert command.json("keys", "add", "owner", "x", "--connection", "nowhere", exit_code=1)["code"] == "invalid_field"
    assert command.json("keys", "revoke", "owner", 99, exit_code=1)["code"] == "not_found"
    command.json("keys", "revoke", "owner", record["ID"])
    error_of(owner.get("/v1/users", headers=bearer), 401)


def test_pull_and_push_lose_nothing_and_touch_only_what_differs(tmp_path, owner):
    command, folder = Command(tmp_path), tmp_path / "sql" / "town"
    owner.save(owner.token, TEXT, "awkward", **AWKWARD)
    owner.save(owner.token, "SELECT 1", "plain")
    before = saved(owner)
    assert changed(command.json("statements", "pull", "town", folder)) == {"written": ["awkward", "plain"]}
    assert changed(command.json("statements", "push", "town", folder)) == {"unchanged": ["awkward", "plain"]}
    copy = owner.add_connection({"driver": "sqlite", "database": "b.db"})
    command.json("statements", "push", copy, folder)
    assert ok(owner.get(f"/v1/connections/{copy}/statements")) == before

    # As git on Windows and SQL Server's editor save it.
    resaved = (folder / "awkward.sql").read_text().replace("\n", "\r\n").encode("utf-16")
    (folder / "awkward.sql").write_bytes(resaved)
    (folder / "plain.sql").unlink()
    (folder / "new.SQL").write_text('-- Jo\n/* Ours */ /* {"cache": 7} */ SELECT 2 AS n\n')
    report = {"added": ["new"], "unchanged": ["awkward"]}
    dry_run = command.json("statements", "push", "town", folder, "--dry-run", "--prune")
    assert changed(dry_run) == {"dry_run": True, **report, "removed": ["plain"]} and saved(owner) == before
    assert changed(command.json("statements", "push", "town", folder)) == {**report, "only_in_store": ["plain"]}
    command.json("statements", "push", "town", folder, "--prune")
    assert [(each["name"], each["cache"]) for each in saved(owner)] == [("awkward", 5), ("new", 7)]
    assert changed(command.json("statements", "pull", "town", folder)) == {"unchanged": ["awkward", "new"]}
    assert (folder / "awkward.sql").read_bytes() == resaved


def test_one_bad_file_and_nothing_is_pushed(tmp_path, owner):
    command, folder = Command(tmp_path), tmp_path / "sql"
    folder.mkdir()
    owner.save(owner.token, "SELECT 1", "kept")
    before = saved(owner)
    assert "no .sql file" in command.json("statements", "push", "town", folder, "--prune", exit_code=1)["error"]
    files = {"good": "SELECT 1", "json": '/* {"cache": } */ SELECT 1', "my report": "SELECT 1", "stray": "SELECT {x}"}
    for name, text in files.items():
        (folder / f"{name}.sql").write_text(text)
    said = command.json("statements", "push", "town", folder, "--prune", exit_code=1)["error"]
    assert [name for name in files if f"{name}.sql:" in said] == ["json", "my report", "stray"]
    assert saved(owner) == before


def test_export_and_import_carry_them_and_bring_no_revoked_key_back(tmp_path, owner):
    user, elsewhere = owner.add_user(4, owner.token), tmp_path / "elsewhere"
    run = owner.save(owner.token, TEXT, "awkward", **AWKWARD)
    kept, ended = user.with_key(role=1, connections="town", expires="2099-01-01"), user.with_key()
    ok(kept.get(run))
    keys = ok(owner.get(f"/v1/users/{user.id}/keys"))
    source, target = Command(tmp_path), Command(elsewhere, secret_key="another-secret-key-0123456789abcdef")
    earlier, later = tmp_path / "earlier.json", tmp_path / "later.json"
    assert source.json("export", earlier) == {"users": 2, "connections": 1, "grants": 1, "keys": 2, "statements": 1}
    ok(user.delete(f"/v1/users/{user.id}/keys/{ended.key_id}"), 204)
    source.json("export", later)
    assert kept.key not in earlier.read_text()
    target.json("import", earlier)
    assert target.json("export") == json.loads(earlier.read_text())
    for file in (later, earlier):
        target.json("import", file, "--overwrite")
    with local_owner(elsewhere, secret_key="another-secret-key-0123456789abcdef") as other:
        assert ok(other.get(f"/v1/users/{user.id}/keys")) == keys[:1]
        assert ok(other.get(run, headers={"Authorization": f"Bearer {kept.key}"})) == {"one": {"fee": None, "b": "*/"}}
        error_of(other.get(run, headers={"Authorization": f"Bearer {ended.key}"}), 401)


def test_the_first_owners_key_stays_theirs_when_an_import_takes_their_id(tmp_path):
    command = Command(tmp_path)
    command.json("keys", "add", "owner", "mine")
    (tmp_path / "users.json").write_text('[{"ID": 1, "Username": "someone", "Role": 1}]')
    command.json("import", "users.json")
    assert [each["Username"] for each in command.json("keys", "list")] == ["owner"]


def test_a_running_request_is_listed_and_cancelled(tmp_path):
    with Service(tmp_path, workers=1) as service:
        db, command = Database(service, {"driver": "sqlite", "database": "a.db"}, "sqlite"), Command(tmp_path)
        id, reply = in_background(db, "query", statement=long_read(db))
        assert wait_until(lambda: command.json("requests"))[0]["ID"] == id
        assert command.json("requests", "cancel", "nothing", exit_code=1)["code"] == "not_found"
        command.json("requests", "cancel", id)
        assert reply.result(20).status_code == 409
        wait_until(
            lambda: "cancelled" in command.run("requests", "--state", "failed", "--user", db.client.username).stdout
        )


@pytest.mark.parametrize("is_marked", [True, False])
def test_an_export_from_before_the_wildcard_does_not_widen(tmp_path, owner, is_marked):
    user = owner.add_user(1, rateLimit="5/hour")
    ok(owner.post(f"/v1/connections/{owner.token}/user/{user.id}", {"tables": {"*": {}}}), 201)
    Command(tmp_path).run("export", "all.json")
    document = json.loads((tmp_path / "all.json").read_text())
    if not is_marked:
        del document["grants"][0]["Wildcard"]
    (other := tmp_path / "other").mkdir()
    (other / "all.json").write_text(json.dumps(document))
    Command(other).json("import", "all.json")
    with local_owner(other) as second:
        assert list(ok(second.get(f"/v1/users/{user.id}/connections"))[0]["Scope"]["tables"]) == [
            "*" if is_marked else "[*]"
        ]
        assert ok(second.get(f"/v1/users/{user.id}"))[0]["RateLimit"] == "5/hour"
