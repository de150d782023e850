import codecs
import json
from urllib.parse import urlencode

import pytest

from tests.support.client import Client, error_of, ok, unique
from tests.support.service import OWNER, OWNER_PASSWORD

ZOE = [{"ID": 2, "Name": "Zoë €", "Age": 21}]
ENCODINGS = {
    "utf-8": str.encode,
    "utf-8 with a BOM": lambda text: text.encode("utf-8-sig"),
    "utf-16-le with a BOM": lambda text: codecs.BOM_UTF16_LE + text.encode("utf-16-le"),
    "utf-16-be with a BOM": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16-le": lambda text: text.encode("utf-16-le"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: f"\n{text}\n".replace("\n", "\r\n").encode(),
}


@pytest.fixture
def select(owner, people):
    return lambda **keys: ok(owner.post("/v1/select/mssql", {"token": people, "table": "people", **keys}))


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "content_type", [None, "application/json; charset=utf-8", "application/x-www-form-urlencoded", "text/plain"]
)
def test_json_in_any_encoding_under_any_content_type(owner, people, encoding, content_type):
    text = json.dumps({"token": people, "table": "people", "filter": {"Name": "Zoë €"}}, ensure_ascii=False, indent=1)
    headers = {"Content-Type": content_type} if content_type else {}
    assert ok(owner.post("/v1/select/mssql", data=ENCODINGS[encoding](text), headers=headers)) == ZOE


def test_a_login_as_a_form_as_multipart_or_in_chunks(service):
    login = {"username": OWNER, "password": OWNER_PASSWORD}
    as_parts = {key: (None, value) for key, value in login.items()}
    for options in ({"data": login}, {"files": as_parts}, {"data": iter([json.dumps(login).encode()])}):
        assert ok(Client(service.url).post("/v1/auth", **options))["userid"] == 1


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("keys", [{"filter": '[{"Name": "Zoë €"}]'}, {"filter[0][Name]": "Zoë €", "sort[]": "ID"}])
def test_a_select_as_a_form(owner, people, keys, encoding):
    form = urlencode({"token": people, "table": "people", **keys}, encoding=encoding)
    assert ok(owner.post("/v1/select/mssql", data=form)) == ZOE


@pytest.mark.parametrize(
    ("sent", "tidy"),
    [
        ({"sort": '["Age"]'}, {"sort": ["Age"]}),
        ({"sort": "Age"}, {"sort": ["Age"]}),
        ({"sort": "[Age]"}, {"sort": ["Age"]}),
        ({"sort": "Name DESC, ID"}, {"sort": ["Name DESC", "ID"]}),
        ({"sort": "[Name] desc,[age] Desc"}, {"sort": ["Name DESC", "Age DESC"]}),
        ({"fields": "Age, name"}, {"fields": ["Age", "Name"]}),
        ({"fields": '["Age"]'}, {"fields": ["Age"]}),
        ({"filter": '[{"Age": 21}]'}, {"filter": [{"Age": 21}]}),
        ({"filter": {"AGE": "21"}}, {"filter": [{"Age": 21}]}),
        ({"sort": "ID", "limit": "2", "page": "1"}, {"sort": ["ID"], "limit": 2, "page": 1}),
        ({"Sort": "Age", "LIMIT": 1}, {"sort": ["Age"], "limit": 1}),
    ],
)
def test_a_loose_form_gives_what_the_tidy_one_does(select, sent, tidy):
    assert select(**sent) == select(**tidy) != select()


@pytest.mark.parametrize("empty", [None, "", []])
def test_an_empty_value_is_a_key_that_is_not_used(owner, people, select, empty):
    assert select(**dict.fromkeys(("fields", "filter", "sort", "limit", "page"), empty)) == select()
    body = {"token": people, "statement": "SELECT 1 AS a", "args": empty}
    assert ok(owner.post("/v1/query/sqlite", body)) == [{"a": 1}]
    optional = dict.fromkeys(("enabled", "ipaddresses", "ttl"), empty)
    user = owner.add_user(empty, **optional)
    (record,) = ok(owner.get(f"/v1/users/{user.id}"))
    assert (record["Role"], record["Enabled"], record["IPAddresses"], record["TTL"]) == (1, True, "", "")


def test_an_empty_array_is_an_empty_object_for_exec(owner, people):
    body = {"token": people, "procname": "p"}
    sent = owner.post("/v1/exec/sqlite", {**body, "params": [], "output": []})
    assert error_of(sent) == error_of(owner.post("/v1/exec/sqlite", body))


def test_args_and_values_as_strings_of_json(owner):
    token = owner.add_people()

    def run(verb, **keys):
        return ok(owner.post(f"/v1/{verb}/sqlite", {"token": token, **keys}))

    assert run("insert", table="people", fields="Name, Age", values='[["Bo", "7"]]') == {"Identity": 4}
    assert run("update", table="people", values='{"age": 8}', filter='{"id": 4}') == {"Updated": 1}
    assert run("query", statement="SELECT Age FROM people WHERE ID = {a}", args='{"a": 4}') == [{"Age": 8}]


@pytest.mark.parametrize(
    ("sent", "meant"), [("false", False), ("False", False), (0, False), ("0", False), ("true", True), (1, True)]
)
def test_booleans_as_strings_and_numbers(owner, sent, meant):
    body = {"USERNAME": unique(), "Password": "x", "Enabled": sent, "Role": "2"}
    (record,) = ok(owner.get(f"/v1/users/{ok(owner.post('/v1/users', body), 201)['id']}"))
    assert record["Enabled"] is meant
    assert record["Role"] == 2


@pytest.mark.parametrize("scheme", ["bearer", "BEARER"])
def test_letter_case_matters_nowhere(owner, people, scheme):
    login = ok(owner.stranger().post("/v1/auth", {"UserName": OWNER.upper(), "PASSWORD": OWNER_PASSWORD}))
    body = {"Token": people.lower(), "Table": "PEOPLE", "FILTER": [{"id": 2}]}
    assert ok(owner.post("/v1/select/mssql", body, headers={"Authorization": f"{scheme} {login['authToken']}"})) == ZOE


@pytest.mark.parametrize("path", ["/v1/users", "/v1/users/1", "/v1/connection", "/admin/ok"])
def test_a_trailing_slash_is_no_redirect(owner, path):
    assert ok(owner.get(f"{path}/")) == ok(owner.get(path))


@pytest.mark.parametrize("verb", ["select", "insert", "update", "delete", "query", "exec"])
def test_an_unknown_key_is_named(owner, people, verb):
    assert "'filtre'" in error_of(owner.post(f"/v1/{verb}/sqlite/", {"token": people, "filtre": [{"ID": 1}]}))


def test_a_key_given_twice_does_not_lose_a_condition(owner, people):
    for second in ("filter", "Filter"):
        text = f'{{"token": "{people}", "table": "people", "filter": {{"ID": 1}}, "{second}": {{"ID": 2}}}}'
        assert "twice" in error_of(owner.post("/v1/select/sqlite", data=text))


def test_broken_json_says_where(owner, people):
    assert "line 2, column 11" in error_of(owner.post("/v1/select/mssql", data='{"token": "x",\n "table": people}'))
    text = error_of(owner.post("/v1/select/mssql", {"token": people, "table": "people", "filter": '[{"ID": }]'}))
    assert "'filter'" in text
    assert "column 9" in text


def test_the_place_of_broken_json_counts_the_blank_lines_before_it(owner):
    assert "line 3, column 11" in error_of(owner.post("/v1/select/mssql", data='\n\n{"token": x}'))
