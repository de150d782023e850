"""What is written to a store is there after a restart."""

import json
from concurrent.futures import ThreadPoolExecutor

from tests.support.client import error_of, ok
from tests.support.in_process import LocalClient, local_owner
from tests.support.service import OWNER, OWNER_PASSWORD


def test_users_connections_grants_and_counts_outlive_a_restart(empty_store, tmp_path):
    with local_owner(tmp_path, **empty_store) as owner:
        token = owner.add_people()
        user = owner.add_user(2, token, username="Zoë 😀 O'Neil", ttl="9m", ipaddresses="127.0.0.1; ::1")
        gone = owner.add_user(1, token)
        ok(owner.delete(f"/v1/connections/{token}/user/{gone.id}"), 204)
        ok(owner.delete(f"/v1/users/{gone.id}"), 204)
        ok(owner.patch(f"/v1/connections/{token}", {"name": "公園", "description": "a\\b ? %s\n"}), 204)
        select = {"token": token, "table": "people"}
        for _ in range(3):
            ok(user.post("/v1/select/sqlite", select))
        before = ok(owner.get("/v1/users")), ok(owner.get("/v1/connections"))

    with local_owner(tmp_path, **empty_store) as owner:
        users, connections = ok(owner.get("/v1/users")), ok(owner.get("/v1/connections"))
        assert (users, connections) == before
        assert [(each["ID"], each["Enabled"]) for each in users] == [(1, True), (2, True), (3, False)]
        assert (users[1]["Username"], connections[0]["Name"]) == ("Zoë 😀 O'Neil", "公園")
        assert connections[0]["Description"] == "a\\b ? %s\n"
        returning = owner.stranger()
        returning.tokens = user.tokens
        ok(returning.post("/v1/select/sqlite", select))
        (grant,) = ok(owner.get(f"/v1/connections/{token}/users"))
        assert (grant["userid"], grant["Count"]) == (user.id, 4)
        assert grant["LastUse"].endswith("Z")


def test_the_longest_values_fit_and_names_differ_whatever_the_collation(empty_store, tmp_path):
    with local_owner(tmp_path, **empty_store) as owner:
        names = ["😀" * 100, "😁" * 100, "zoe", "zoë"]
        users = [owner.add_user(1, username=name) for name in names]
        assert [each["Username"] for each in ok(owner.get("/v1/users"))][1:] == names
        assert error_of(owner.post("/v1/users", {"username": "ZOË", "password": "x"})) == "Username already exists."

        config = {"host": "db.invalid", **dict.fromkeys(("database", "user", "schema"), "😀" * 500)}
        token = owner.add_connection(config, name="😀" * 200, description="😀" * 2000)
        (record,) = ok(owner.get(f"/v1/connections/{token}"))
        assert (record["Name"], record["Description"]) == ("😀" * 200, "😀" * 2000)
        assert json.loads(record["ConnectionString"]) == config

        scope = {"tables": {"t": {"allow": ["select"], "filter": [{"a": "é" * 5000}]}}}
        for _ in range(2):
            ok(owner.post(f"/v1/connections/{token}/user/{users[0].id}", scope), 201)
        assert ok(owner.get(f"/v1/connections/{token}/users"))[0]["Scope"] == scope


def test_writers_at_once_get_their_own_ids_and_one_gets_a_name(empty_store, tmp_path):
    with local_owner(tmp_path, **empty_store) as owner:

        def create(name):
            return LocalClient(owner.app, OWNER, OWNER_PASSWORD).post("/v1/users", {"username": name, "password": "x"})

        with ThreadPoolExecutor(3) as pool:
            replies = list(pool.map(create, ["same", "SAME", "Same", "a", "b", "c"]))
        assert sorted(each.status_code for each in replies) == [201] * 4 + [400] * 2
        assert [each["ID"] for each in ok(owner.get("/v1/users"))] == [1, 2, 3, 4, 5]
