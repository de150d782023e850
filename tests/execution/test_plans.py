"""A select's plan is kept for its shape. No request is served from one that was made for other rights or tables."""

import pytest

from tests.support.client import ok, unique
from tests.support.database import Database
from tests.support.in_process import local_owner
from tests.support.narrowing import is_forbidden, narrowed
from tests.support.providers import holding

pytestmark = pytest.mark.engines("sqlite", "postgres", "mysql")


class OneWorker:
    """Stands for a service with a single worker, so that each request meets the plans of all before it."""

    def __init__(self, owner):
        self.owner = owner


@pytest.fixture
def own(db, provider, tmp_path):
    with local_owner(tmp_path, docs="false", catalog_ttl=600, **provider.settings) as owner:
        yield Database(OneWorker(owner), db.config, db.label)


@pytest.fixture
def table(own):
    return own.table({"id": "int PRIMARY KEY", "ward": "int", "pay": "int"}, [[1, 1, 10], [2, 2, 20]])


def warm(db, **keys):
    """Returns the reply of a select that has run often enough to be planned and prepared."""
    first, *later = (db.run("select", **keys) for _ in range(4))
    assert later == [first] * 3
    return first


def test_callers_with_other_grants_do_not_share_a_plan(own, table):
    first, second = (narrowed(own, tables={table: {"fields": ["id"], "filter": {"ward": ward}}}) for ward in (1, 2))
    for _ in range(2):
        assert len(warm(own, table=table)) == 2
        assert (warm(first, table=table), warm(second, table=table)) == ([{"id": 1}], [{"id": 2}])
        assert is_forbidden(narrowed(own, tables={"other": {}}).post("select", table=table))


def test_a_changed_grant_holds_for_the_next_request(own, table):
    holder = narrowed(own, tables={table: {}})
    grant = f"/v1/connections/{own.token}/user/{holder.client.id}"
    assert warm(holder, table=table, filter={"pay": 20}) == [{"id": 2, "ward": 2, "pay": 20}]
    assert own.service.owner.post(grant, {"tables": {table: {"filter": {"ward": 1}}}}).ok
    assert warm(holder, table=table, filter={"pay": 20}) == []
    assert own.service.owner.post(grant, {"tables": {table: {"fields": ["id"]}}}).ok
    assert is_forbidden(holder.post("select", table=table, filter={"pay": 20}))
    assert own.service.owner.delete(grant).ok
    assert is_forbidden(holder.post("select", table=table))


def test_people_with_other_claims_do_not_share_a_plan(own, table, provider):
    owner, group = own.service.owner, unique()
    user = ok(owner.post("/v1/users", {"username": group, "external": [{"groups": group}]}), 201)
    scope = {"tables": {table: {"fields": ["id"], "filter": {"ward": {"$claim": "ward"}}}}}
    ok(owner.post(f"/v1/connections/{own.token}/user/{user['id']}", scope), 201)
    for ward, ids in ((1, [1]), (2, [2]), ([1, 2], [1, 2]), (1, [1])):
        person = own.as_user(holding(owner, provider.token(groups=[group], ward=ward)))
        assert warm(person, table=table, sort="id") == [{"id": id} for id in ids]
    nobody = own.as_user(holding(owner, provider.token(groups=[group])))
    assert nobody.post("select", table=table, sort="id").status_code == 403


def test_a_changed_table_is_planned_again(own, table):
    assert warm(own, table=table, filter={"id": 1}) == [{"id": 1, "ward": 1, "pay": 10}]
    # Another connection makes the change, so this one's cache hears nothing of it.
    own.with_config().query(f"ALTER TABLE {table} DROP COLUMN pay; ALTER TABLE {table} ADD note int DEFAULT 5")
    assert warm(own, table=table, filter={"id": 1}) == [{"id": 1, "ward": 1, "note": 5}]
    assert warm(own, table=table, filter={"note": 5}, fields="id", sort="id") == [{"id": 1}, {"id": 2}]


@pytest.mark.engines("postgres")
def test_a_changed_connection_is_planned_again(own, table):
    schema = unique("s")
    own.query(f"CREATE SCHEMA {schema}; CREATE TABLE {schema}.{table} AS SELECT 7 AS other")
    assert len(warm(own, table=table)) == 2
    change = {"connectionString": own.config | {"schema": schema}}
    ok(own.service.owner.patch(f"/v1/connections/{own.token}", change), 204)
    assert warm(own, table=table) == [{"other": 7}]


@pytest.mark.engines("sqlite")
@pytest.mark.parametrize("key", ["filter", "Filter"])
def test_no_filter_carries_over_to_a_later_body(own, table, key):
    for sent, ids in (({key: {"id": 1}}, [1]), ({key: {"id": 2}}, [2]), ({}, [1, 2]), ({key: '{"id": 1}'}, [1])):
        assert warm(own, table=table, fields="id", **sent) == [{"id": id} for id in ids]
    assert "filter" in own.error("select", table=table, fields="id", **{key: 7}).lower()
