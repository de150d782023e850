"""Who a provider's token acts as, and what its claims narrow."""

import pytest

from tests.support.client import error_of, ok, unique
from tests.support.in_process import local_owner
from tests.support.providers import holding, last_log_line

# PingFederate's tokens have the claims that its administrator chose, often `Username` and no `sub`.
WAYS_TO_NAME_A_PERSON = pytest.mark.parametrize(
    ("claim", "setting"), [("sub", None), ("Username", None), ("Username", "Username"), ("badge", "badge")]
)


@pytest.fixture(scope="module")
def owner(tmp_path_factory, provider):
    with local_owner(tmp_path_factory.mktemp("sign-on"), **provider.settings) as client:
        yield client


def department(owner, provider, role=1, token=None, scope=None):
    """A new user. Gives its name, and a way to call as one of its people."""
    name = unique("group")
    ok(owner.post("/v1/users", {"username": name, "role": role, "external": [{"groups": name}]}), 201)
    if token:
        ok(owner.post(f"/v1/connections/{token}/user/{name}", scope), 201)
    return name, lambda **claims: holding(owner, provider.token(groups=[name], **claims))


def ids_of(caller, token):
    reply = caller.get(f"/v1/connections/{token}/tables/people/rows?sort=ID")
    return [row["ID"] for row in reply.json()] if reply.ok else reply.headers["X-Error-Code"]


@pytest.mark.parametrize(
    ("rule", "meets", "fails"),
    [
        ({"g": "a"}, [{"g": "a"}, {"g": ["b", "a"]}], [{"g": "A"}, {"g": "ab"}, {"g": {"a": 1}}, {}]),
        ({"g": "a", "ok": True}, [{"g": "a", "ok": True}], [{"g": "a"}, {"g": "a", "ok": 1}, {"g": "a", "ok": "true"}]),
        ({"realm.roles": "a"}, [{"realm": {"roles": ["a"]}}, {"realm.roles": "a"}], [{"realm": "a"}, {"roles": "a"}]),
        ({"realm": {"roles": "a"}}, [{"realm": {"roles": ["a"]}}], [{"realm": {"roles": "b"}}, {"realm": "roles"}]),
        ({"https://c.example/x.ward": 3}, [{"https://c.example/x": {"ward": 3}}], [{"https://c.example/x.ward": "3"}]),
    ],
)
def test_a_rule_is_met_by_all_of_its_claims(owner, provider, rule, meets, fails):
    name = unique()
    ok(owner.post("/v1/users", {"username": name, "external": [{"sub": "-"}, {**rule, "test": name}]}), 201)
    statuses = [
        holding(owner, provider.token(test=name, **each)).get(f"/v1/users/{name}").status_code for each in meets + fails
    ]
    assert statuses == [200] * len(meets) + [403] * len(fails)


@pytest.mark.parametrize(("claim", "among_others"), [("scp", 200), ("scope", 200), ("groups", 403)])
def test_only_scopes_are_split_at_spaces(owner, provider, claim, among_others):
    name = unique()
    ok(owner.post("/v1/users", {"username": name, "external": [{claim: "db.read", "test": name}]}), 201)

    def status(value):
        return holding(owner, provider.token(test=name, **{claim: value})).get(f"/v1/users/{name}").status_code

    assert [status("db.read db.write"), status("openid  db.read")] == [among_others] * 2
    assert [status("db.read"), status(["openid", "db.read"])] == [200] * 2
    assert [status(each) for each in ("db.readers db.write", "db.read,db.write", "DB.READ", "", 7)] == [403] * 5


def test_a_rule_with_several_scopes_is_met_by_that_very_text(owner, provider):
    name = unique()
    ok(owner.post("/v1/users", {"username": name, "external": [{"scp": "a b", "test": name}]}), 201)
    callers = [holding(owner, provider.token(test=name, scp=each)) for each in ("a b", "a")]
    assert [each.get(f"/v1/users/{name}").status_code for each in callers] == [200, 403]


@pytest.mark.parametrize(
    ("claim", "value"), [("_claim_names", {"groups": "src1"}), ("hasgroups", True)], ids=["_claim_names", "hasgroups"]
)
def test_the_log_names_an_overage_claim_when_no_rule_is_met(start, provider, capsys, claim, value):
    owner, sources = start(**provider.settings), {"src1": {"endpoint": f"{provider.url}/groups"}}
    ok(owner.post("/v1/users", {"username": "staff", "external": [{"groups": "a"}, {"roles": "a"}]}), 201)

    def show(**claims):
        return holding(owner, provider.token(_claim_sources=sources, **claims)).get("/v1/users/staff")

    reply = show(**{claim: value})
    assert (reply.status_code, reply.headers["X-Error-Code"]) == (403, "no_matching_user")
    assert f"overage claim {claim}" in last_log_line(capsys)["reason"]
    assert show(groups=["b"], _claim_names={"address": "src1"}).status_code == 403
    assert "overage" not in last_log_line(capsys)["reason"]
    ok(show(roles=["a"], **{claim: value}))
    assert "/groups" not in provider.asked


@pytest.mark.parametrize("rules", [[{}], [{"g": None}], [{"g": ""}], [{"g": ["a"]}], [{"g": {}}], ["a"], "a", False, 0])
def test_a_rule_that_says_too_little_is_refused(owner, rules):
    assert "'external'" in error_of(owner.post("/v1/users", {"username": unique(), "password": "p", "external": rules}))


def test_a_user_needs_a_password_or_rules(owner, provider):
    assert error_of(owner.post("/v1/users", {"username": unique(), "external": []})) == "Missing password field"
    name, person = department(owner, provider)
    assert error_of(owner.stranger().post("/v1/auth", {"username": name, "password": "x"}))
    ok(person().get(f"/v1/users/{name}"))
    ok(owner.patch(f"/v1/users/{name}", {"external": []}), 204)
    assert person().get(f"/v1/users/{name}").status_code == 403
    assert "External" not in ok(owner.get(f"/v1/users/{name}"))[0]


def test_one_of_several_users_is_chosen_by_name(owner, provider):
    first, second, other = (department(owner, provider)[0] for _ in range(3))
    both = holding(owner, provider.token(groups=[first, second]))
    reply = both.get(f"/v1/users/{first}")
    assert f"{first}, {second}" in error_of(reply) and reply.json()["users"] == [first, second]
    statuses = [
        both.get(f"/v1/users/{first}", headers={"X-Act-As": each}).status_code
        for each in (first.upper(), second, other, "owner")
    ]
    assert statuses == [200, 403, 403, 403]
    ok(owner.delete(f"/v1/users/{second}"), 204)
    ok(both.get(f"/v1/users/{first}"))
    assert error_of(both.get(f"/v1/users/{second}", headers={"X-Act-As": second}), 401) == "User Disabled"
    ok(owner.patch(f"/v1/users/{first}", {"ipaddresses": "192.0.2.1"}), 204)
    assert both.get(f"/v1/users/{first}").headers["X-Error-Code"] == "address_not_listed"


def test_who_sets_rules_and_what_a_person_cannot_make(owner, provider):
    (name, person), rules = department(owner, provider, 2048), {"external": [{"sub": unique()}]}
    admin, plain = person(sub="ada"), owner.add_user(4)
    refused = [
        plain.patch(f"/v1/users/{plain.id}", rules),
        admin.patch("/v1/users/owner", rules),
        owner.with_key().patch(f"/v1/users/{plain.id}", rules),
        admin.post(f"/v1/users/{name}/keys", {"name": "kept"}),
        admin.patch(f"/v1/users/{name}", {"password": "kept"}),
        admin.post("/v1/users", {"username": unique(), "password": "kept"}),
    ]
    assert [each.status_code for each in refused] == [403] * 6
    ok(admin.patch(f"/v1/users/{plain.id}", rules), 204)
    entry = ok(owner.get("/v1/audit?limit=1"))[0]
    assert (entry["Actor"], entry["ActorSubject"]) == (name, "ada")
    assert entry["Changes"] == {"External": {"from": None, "to": rules["external"]}}
    ok(owner.with_key().patch(f"/v1/users/{plain.id}", ok(owner.get(f"/v1/users/{plain.id}"))[0]), 204)


def test_a_claim_narrows_rows(owner, provider, people):
    name, person = department(
        owner, provider, 1, people, {"tables": {"people": {"filter": {"Name": {"$claim": "a.b"}}}}}
    )
    seen = [ids_of(person(a={"b": each}), people) for each in ("Ada", ["Zoë €", "x"], "%", "A%", [])]
    assert seen == [[1, 3], [2], [], [], []]
    unusable = [person(), *(person(a={"b": each}) for each in (None, "", [None], {"c": 1}, [["Ada"]], "\ud800"))]
    assert {ids_of(each, people) for each in unusable} == {"claim_missing"}
    ok(owner.patch(f"/v1/users/{name}", {"password": "a password"}), 204)
    assert ids_of(type(owner)(owner.app, name, "a password"), people) == "claim_missing"


def test_a_claim_holds_in_operators_groups_has_and_writes(owner, provider):
    token, age = owner.add_people(), {"$claim": "age"}
    mine = {"$or": [{"Age:between": [age, 40]}, {"$has": {"table": "other", "on": {"ID": "ID"}, "filter": {"n": age}}}]}
    ok(owner.post("/v1/query/sqlite", {"token": token, "statement": "CREATE TABLE other AS SELECT 3 AS ID, 30 AS n"}))
    _, person = department(
        owner, provider, 2, token, {"tables": {"people": {"allow": "select, insert", "filter": mine}}}
    )
    assert [ids_of(person(age=each), token) for each in (30, "21", 30.5, "old")] == [
        [1, 3],
        [1, 2],
        [1],
        "outside_grant",
    ]
    rows = ({"token": token, "table": "people", "rows": [{"Age": each}]} for each in (29, 31))
    assert [person(age=30).post("/v1/insert/sqlite", each).status_code for each in rows] == [403, 200]


def test_a_statement_takes_a_claim_and_its_cache_goes_by_it(owner, provider, people):
    params = {"ids": {"from": "claims.myIds", "type": "integer", "list": True}}
    path = owner.save(people, "SELECT ID FROM people WHERE ID IN ({ids})", params=params, cache=60)
    _, person = department(owner, provider, 1, people)
    assert [ok(person(myIds=each).get(path)) for each in ([1, 2], 3, [])] == [[{"ID": 1}, {"ID": 2}], [{"ID": 3}], []]
    assert [each.get(path).status_code for each in (person(), person(myIds="x"), owner)] == [403] * 3
    assert "cannot be sent" in error_of(person(myIds=1).get(f"{path}?ids=2"))
    assert "X-Act-As" in person(myIds=1).get(path).headers["Vary"]


@WAYS_TO_NAME_A_PERSON
def test_the_log_and_the_audit_trail_name_each_person(start, provider, capsys, claim, setting):
    owner = start(oidc_subject_claim=setting, **provider.settings)
    name, person = department(owner, provider, 2048)
    for subject in ("ada", "bruno"):
        caller = person(**{"sub": ..., "client_id": "portal", claim: subject})
        ok(caller.post("/v1/users", {"username": unique(), "external": [{"sub": "-"}]}), 201)
        assert last_log_line(capsys)["subject"] == subject
    trail = ok(owner.get("/v1/audit?limit=2"))
    assert [(each["Actor"], each["ActorSubject"]) for each in trail] == [(name, "bruno"), (name, "ada")]


@WAYS_TO_NAME_A_PERSON
def test_idempotency_keys_and_flood_limits_are_for_each_person(start, provider, claim, setting):
    owner = start(rate_limit="8/minute", rate_limit_status=429, oidc_subject_claim=setting, **provider.settings)
    token = owner.add_people()
    _, person = department(owner, provider, 2, token)

    def insert(subject):
        body = {"token": token, "table": "people", "rows": [{"Age": 1}]}
        caller = person(**{"sub": ..., "client_id": "portal", claim: subject})
        return caller.post("/v1/insert/sqlite", body, headers={"Idempotency-Key": "k"})

    assert [ok(insert(each))["Identity"] for each in ("ada", "bruno", "ada")] == [4, 5, 4]
    assert [insert("ada").status_code for _ in range(7)] == [200] * 6 + [429]
    ok(insert("bruno"))


def test_a_claim_is_checked_as_it_is_written_read_and_replayed(owner, provider):
    token = owner.add_people()

    def scope(value):
        return {"tables": {"people": {"allow": "select, update", "filter": {"ID": value}}}}

    name, person = department(owner, provider, 2, token, scope({"$claim": "id"}))
    for slip in ({"$claims": "id"}, {"$claim": ""}, [{"$claim": 5}]):
        assert "a claim is written as" in error_of(owner.post(f"/v1/connections/{token}/user/{name}", scope(slip)))
    assert ids_of(person(id=True), token) == "outside_grant"
    body = {"token": token, "table": "people", "values": {"Age": 1}, "filter": {"ID:gt": 0}, "returning": "Name"}
    sent = [
        person(sub="a", id=id).post("/v1/update/sqlite", body, headers={"Idempotency-Key": "k"}) for id in (1, 1, 2)
    ]
    assert [each.status_code for each in sent] == [200, 200, 422]


def test_a_person_cannot_revoke_the_keys_of_the_user_that_they_share(owner, provider):
    name, person = department(owner, provider, 4)
    key = ok(owner.post(f"/v1/users/{name}/keys", {"name": "nightly"}), 201)["id"]
    assert person(sub="ada").delete(f"/v1/users/{name}/keys/{key}").status_code == 403
    assert [each["ID"] for each in ok(owner.get(f"/v1/users/{name}/keys"))] == [key]
