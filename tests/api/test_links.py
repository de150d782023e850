"""Signed links."""

import base64
import subprocess
import time
from datetime import datetime

import pytest

from tests.support.client import error_of, ok
from tests.support.in_process import local_owner
from tests.support.needs import program
from tests.support.one_row import link_to
from tests.support.processes import wait_until
from tests.support.providers import holding


@pytest.fixture(scope="module")
def owner(tmp_path_factory, provider):
    with local_owner(tmp_path_factory.mktemp("links"), cors_origins="https://a.example", **provider.settings) as owner:
        yield owner


def rows_of(token, query="?filter[Name]=Zoë €&fields=ID"):
    return f"/v1/connections/{token}/tables/people/rows{query}"


def seconds_left(made):
    return datetime.fromisoformat(made["expires"]).timestamp() - time.time()


def test_a_link_makes_that_one_get(owner, people):
    reader, anyone = owner.add_user(1, people), owner.stranger()
    made = ok(reader.post("/v1/links", {"path": rows_of(people)}))
    url = made["url"]
    assert (ok(anyone.get(url)), 590 < seconds_left(made) <= 600) == ([{"ID": 2}], True)
    row = link_to(reader, f"/v1/connection/{people}/tables/people/row?key=1&fields=Name")
    statement = link_to(reader, owner.save(people, "SELECT {n} AS n", params={"n": {"type": "integer"}}) + ".csv?n=4")
    assert (ok(anyone.get(row)), anyone.get(statement).text.split()[-1]) == ({"Name": "Ada"}, "4")

    path, _, query = url.partition("?")
    signed = query.rpartition("&")[2]
    changed = [url[:at] + ("B" if url[at] == "A" else "A") + url[at + 1 :] for at in range(len(path) + 1, len(url))]
    changed += [url[:-1], url + "=", url + "&limit=1", url + "&", f"{path}?&{query}", f"{path}?a=1&{query}"]
    changed += [f"{path}?{signed}", f"{url}&{signed}", url.replace("&fields=ID", ""), url.rpartition("&")[0]]
    changed += [f"{other}?{query}" for other in (path + "/", path + ".csv", path[:-1], "/v1/me", "/v1/nowhere")]
    for each in changed:
        assert anyone.get(each).status_code == 401, each
    for method in ("POST", "PATCH", "DELETE"):
        assert anyone.request(method, row, {"Age": 1}).status_code == 401
    assert anyone.post(f"/v1/links?{signed}", {"path": rows_of(people)}).status_code == 401
    assert anyone.get(url + "x").headers["WWW-Authenticate"] == "Bearer"
    asked = {"Origin": "https://a.example", "Access-Control-Request-Method": "GET"}
    assert anyone.request("OPTIONS", url, headers=asked).status_code == 204


def test_only_reads_that_the_maker_may_make_are_signed(owner, people):
    reader, writes = owner.add_user(2, people), owner.save(people, "DELETE FROM people", writes=True)
    wrong = ["/v1/users", "/v1/links", f"/v1/connections/{people}/tables", "http://a.example" + rows_of(people), writes]
    wrong += [link_to(reader, rows_of(people)), rows_of(people) + "#x", rows_of(people) + "x" * 8000, "/v1/%ff"]
    for path in wrong:
        assert "Invalid 'path'" in error_of(reader.post("/v1/links", {"path": path})), path
    for expires in ("25h", "0s", "soon", "2001-01-01"):
        assert "Invalid 'expires'" in error_of(reader.post("/v1/links", {"path": rows_of(people), "expires": expires}))
    assert seconds_left(ok(reader.post("/v1/links", {"path": rows_of(people), "expires": "1d"}))) > 86_390
    assert owner.add_user(4).post("/v1/links", {"path": rows_of(people)}).status_code == 403


def test_a_link_ends_with_what_its_maker_had(owner, people):
    def status_after(change, maker=lambda user: user, path=None):
        user = owner.add_user(1, people)
        caller = maker(user)
        url = link_to(caller, path or rows_of(people))
        ok(owner.stranger().get(url))
        assert change(caller).ok
        return owner.stranger().get(url).status_code

    def changed(**values):
        return lambda user: owner.patch(f"/v1/users/{user.id}", values)

    assert status_after(changed(enabled=False)) == status_after(changed(password="another password")) == 401
    assert status_after(changed(ipaddresses="192.0.2.1")) == 403
    assert (
        status_after(lambda key: owner.delete(f"/v1/users/{key.id}/keys/{key.key_id}"), lambda u: u.with_key()) == 401
    )
    assert status_after(lambda user: owner.delete(f"/v1/connections/{people}/user/{user.id}")) == 403
    scope = {"tables": {"people": {"fields": ["Age"]}}}
    assert status_after(lambda user: owner.post(f"/v1/connections/{people}/user/{user.id}", scope)) == 403
    path, writing = owner.save(people, "SELECT 1", "turns"), {"statement": "DELETE FROM people", "writes": True}
    assert status_after(lambda _: owner.put(f"/v1/connections/{people}/statements/turns", writing), path=path) == 403


def test_a_link_expires(owner, people):
    url = link_to(owner, rows_of(people), expires="1s")
    ok(owner.stranger().get(url))
    wait_until(lambda: owner.stranger().get(url).headers.get("X-Error-Code") == "expired_link")


def test_a_persons_link_keeps_their_rows_and_ends_with_their_token(owner, people, provider):
    user = ok(owner.post("/v1/users", {"username": "residents", "role": 1, "external": [{"groups": "r"}]}), 201)["id"]
    scope = {"tables": {"people": {"filter": {"Name": {"$claim": "name"}}}}}
    ok(owner.post(f"/v1/connections/{people}/user/{user}", scope), 201)
    person = holding(owner, provider.token(groups=["r"], name="Ada", exp=int(time.time()) + 100))
    made = ok(person.post("/v1/links", {"path": rows_of(people, "?fields=ID"), "expires": "1h"}))
    assert (ok(owner.stranger().get(made["url"])), 90 < seconds_left(made) <= 100) == ([{"ID": 1}, {"ID": 3}], True)
    assert b"Ada" not in base64.urlsafe_b64decode(made["url"].rpartition("=")[2] + "===")
    ok(owner.patch(f"/v1/users/{user}", {"external": [{"groups": "others"}]}), 204)
    assert owner.stranger().get(made["url"]).status_code == 403


@pytest.mark.engines("sqlite")
def test_the_log_names_the_maker_and_not_the_link(db):
    table, maker = db.table({"a": "int"}), db.client.with_key(name="for-links")
    url = link_to(maker, f"/v1/connections/{db.token}/tables/{table}/rows")
    replies = [maker.stranger().get(each) for each in (url, url + "x", url + "x" * 9000)]
    id = replies[0].headers["X-Request-Id"]
    (line,) = wait_until(lambda: [each for each in db.service.log_lines() if each.get("request_id") == id])
    assert (line["user"], line["key"], line["link"]) == (db.client.username, "for-links", True)
    assert url[-40:] not in db.service.log.read_text()


def test_the_parts_of_one_reply_fit_together_until_the_grant_changes(owner, people):
    reader, anyone = owner.add_user(1, people), owner.stranger()
    url = link_to(reader, rows_of(people, ".csv"))
    whole, head = anyone.get(url).content, anyone.request("HEAD", url, headers={"Accept-Encoding": "gzip"}).headers
    assert (head["Content-Length"], head["Accept-Ranges"]) == (str(len(whole)), "bytes")
    ok(owner.post("/v1/update/sqlite", {"token": people, "table": "people", "filter": {"ID": 1}, "values": {"Age": 1}}))
    parts = [anyone.get(url, headers={"Range": f"bytes={span}"}) for span in ("0-9", "10-")]
    assert ([each.status_code for each in parts], b"".join(each.content for each in parts)) == ([206, 206], whole)
    assert anyone.get(url).content != whole
    ok(owner.post(f"/v1/connections/{people}/user/{reader.id}", {"tables": {"people": {"fields": ["ID"]}}}), 201)
    assert b"Ada" not in anyone.get(url, headers={"Range": "bytes=0-"}).content


@pytest.mark.slow
@pytest.mark.engines("sqlite")
def test_gdal_and_pandas_read_a_link_to_a_table(db):
    import pandas

    rows = [[id, -71 + id / 1e5, 42.0] for id in range(20_000)]
    path = f"/v1/connections/{db.token}/tables/{db.table({'ID': 'int', 'X': 'double', 'Y': 'double'}, rows)}/rows"
    parquet, features = (
        db.service.url + link_to(db.client, path + end) for end in (".parquet", ".geojson?lon=X&lat=Y")
    )
    assert pandas.read_parquet(parquet).values.tolist() == rows
    for source in (features, f"/vsicurl/{features}"):
        command = [program("ogr2ogr", "gdal-bin"), "-f", "CSV", "/vsistdout/", source]
        assert len(subprocess.check_output(command, env={"no_proxy": "*"}).splitlines()) == 1 + len(rows)


def test_a_new_link_to_a_statement_gets_no_other_links_rows(owner, people):
    path = owner.save(people, "SELECT Age FROM people WHERE ID = 3")
    assert owner.stranger().request("HEAD", link_to(owner, path)).ok
    ok(owner.post("/v1/update/sqlite", {"token": people, "table": "people", "filter": {"ID": 3}, "values": {"Age": 2}}))
    assert owner.stranger().get(link_to(owner, path), headers={"Range": "bytes=0-"}).json() == [{"Age": 2}]
