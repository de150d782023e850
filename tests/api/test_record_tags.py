"""If-Match on users, connections and saved statements, and on the routes that cannot honour it."""

from collections import Counter

import pytest

from tests.support.client import error_of, ok
from tests.support.crowd import at_once


def test_one_administrators_save_does_not_undo_anothers(owner):
    people = owner.add_people()
    owner.save(people, "SELECT 1", "one")
    statement, config = f"/v1/connections/{people}/statements/one", {"driver": "sqlite", "database": "other.db"}
    for method, path, first, second in (
        ("PATCH", f"/v1/users/{owner.add_user(1).id}", {"password": "another password"}, {"role": 2}),
        ("PUT", statement, {"statement": "SELECT 2"}, {"statement": "SELECT 3"}),
        ("PATCH", f"/v1/connections/{people}", {"connectionString": config}, {"description": "New"}),
    ):
        read = {"If-Match": owner.get(path).headers["ETag"]}
        saved = owner.request(method, path, first, read)
        now = owner.get(path)
        assert (saved.status_code, saved.headers["ETag"]) == (204, now.headers["ETag"])
        assert error_of(owner.request(method, path, second, read), 412) == error_of(
            owner.delete(path, headers=read), 412
        )
        assert owner.get(path).content == now.content
        assert owner.get(path, headers={"If-None-Match": now.headers["ETag"]}).status_code == 304
        ok(owner.delete(path, headers={"If-Match": now.headers["ETag"]}), 204)


def test_a_deleted_statement_does_not_come_back_and_a_new_one_replaces_none(owner, people):
    path, body = f"/v1/connections/{people}/statements/open", {"statement": "SELECT 1", "public": True}
    tag = owner.put(path, body, headers={"If-None-Match": "*"}).headers["ETag"]
    assert "If-None-Match" in error_of(owner.put(path, body, headers={"If-None-Match": "*"}), 412)
    ok(owner.delete(path), 204)
    for expected in (tag, "*"):
        assert owner.put(path, body, headers={"If-Match": expected}).status_code == 412
    assert owner.stranger().get(f"/v1/run/{people}/open").status_code == 401


@pytest.mark.engines("sqlite")
def test_of_twenty_administrators_with_one_tag_one_wins(db):
    admin, path = db.as_user(db.service.owner.add_user(2048)), f"/v1/users/{db.service.owner.add_user(1).id}"
    read = {"If-Match": admin.client.get(path).headers["ETag"]}
    statuses = at_once(admin, 20, lambda db, n: db.client.patch(path, {"ttl": f"{n + 1}s"}, headers=read).status_code)
    assert Counter(statuses) == {204: 1, 412: 19}


def test_a_route_that_cannot_honour_if_match_does_nothing(owner, people):
    rows, stale = f"/v1/connections/{people}/tables/people/rows", {"If-Match": '"stale"'}
    before = owner.get(rows)
    for reply in (
        owner.post("/v1/delete/sqlite", {"token": people, "table": "people", "filter": {"ID": 1}}, headers=stale),
        owner.post(rows, [{"Name": "New"}], headers=stale),
        owner.post(f"/v1/connections/{people}/user/{owner.add_user(1).id}", headers=stale),
        owner.get("/v1/users", headers=stale),
    ):
        assert "cannot honour If-Match" in error_of(reply)
    assert owner.get(rows, headers=stale).status_code == 412
    assert owner.get(rows, headers={"If-Match": before.headers["ETag"]}).content == before.content
