import json
import uuid
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.client import Client, error_of, ok, unique
from tests.support.processes import wait_until


def select(user, token):
    return user.post("/v1/select/sqlite", {"token": token, "table": "people"})


@pytest.mark.parametrize("base", ["/v1/connection", "/v1/connections"])
def test_a_grant_is_given_twice_and_revoked_once(owner, people, base):
    user = owner.add_user(1)
    assert error_of(select(user, people), 403) is None
    for name in (user.id, user.username.upper()):
        assert ok(owner.post(f"{base}/{people.lower()}/user/{name}"), 201) == {}
    assert len(ok(select(user, people))) == 3
    ok(owner.delete(f"{base}/{people}/user/{user.username}"), 204)
    assert error_of(select(user, people), 403) is None
    assert error_of(owner.delete(f"{base}/{people}/user/{user.id}")) == "Not Found"


@pytest.mark.parametrize("method", ["POST", "DELETE"])
def test_an_unknown_user_or_connection_is_not_found(owner, people, method):
    for path in (f"{people}/user/nobody", f"{uuid.uuid4()}/user/1", "nonsense/user/1"):
        assert error_of(owner.request(method, f"/v1/connections/{path}")) == "Not Found"


def test_a_grant_record_reads_the_same_from_both_sides(owner):
    token = owner.add_connection({"host": "db.invalid", "password": "Hidden-1"}, description="Parks")
    user = owner.add_user(1, token)
    (record,) = ok(user.get(f"/v1/users/{user.id}/connections"))
    assert ok(owner.get(f"/v1/connections/{token}/users")) == [record]
    assert json.loads(record.pop("ConnectionString")) == {"host": "db.invalid", "password": "*****"}
    assert record == {
        "Username": user.username,
        "userid": user.id,
        "connid": ok(user.get(f"/v1/connections/{token}"))[0]["ID"],
        "Token": token,
        "Description": "Parks",
        "Enabled": True,
        "Count": 0,
        "LastUse": None,
    }


def test_a_full_user_passes_on_only_what_they_hold(owner, people):
    holder, user, other = owner.add_user(4, people), owner.add_user(1), owner.add_people()
    ok(holder.post(f"/v1/connections/{people}/user/{user.id}"), 201)
    ok(select(user, people))
    for target in (user.id, holder.id):
        assert error_of(holder.post(f"/v1/connections/{other}/user/{target}"), 403) is None


def test_a_disabled_connection_is_a_403_even_for_an_owner(owner):
    token = owner.add_people()
    user = owner.add_user(1, token)
    ok(owner.delete(f"/v1/connections/{token}"), 204)
    assert [select(each, token).status_code for each in (user, owner)] == [403, 403]
    ok(owner.patch(f"/v1/connections/{token}", {"enabled": 1}), 204)
    ok(select(user, token))


def test_uses_on_all_workers_add_up_for_each_user(service):
    owner = service.owner
    token = owner.add_connection({"driver": "sqlite", "database": f"{unique()}.db"})
    busy, idle = owner.add_user(4, token), owner.add_user(4, token)
    began = datetime.now(UTC) - timedelta(seconds=1)
    for _ in range(12):
        # Each on a connection of its own, so that both workers get some.
        caller = Client(service.url)
        caller.tokens = busy.tokens
        ok(caller.post("/v1/query/sqlite", {"token": token, "statement": "SELECT 1"}))

    def records():
        return {each["userid"]: each for each in ok(owner.get(f"/v1/connections/{token}/users"))}

    wait_until(lambda: records()[busy.id]["Count"] >= 12)
    ok(owner.post(f"/v1/connections/{token}/user/{busy.id}"), 201)
    assert (records()[busy.id]["Count"], records()[idle.id]["Count"]) == (12, 0)
    assert began <= datetime.fromisoformat(records()[busy.id]["LastUse"]) <= datetime.now(UTC)
