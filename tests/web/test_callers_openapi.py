"""The document of a caller's own statements."""

import subprocess
import sys

import pytest
import schemathesis

from dbconnector.cli.demo_data import DEMO_TOKEN
from tests.support.client import ok
from tests.support.service import Demo

IN_WARD = {
    "statement": "SELECT ID FROM parcels WHERE Ward = {ward} AND ({ids} IS NULL OR ID IN ({ids})) ORDER BY {by} DESC; "
    "SELECT {me} || ' ' || {since}",
    "params": {
        "ward": {"type": "integer", "min": 1, "max": 22},
        "ids": {"type": "text", "list": True, "maxLength": 10, "default": None},
        "since": {"type": "timestamp", "default": "2020-01-02"},
        "by": {"oneOf": ["ID", "Acres"], "default": "ID", "description": "The order"},
        "me": {"from": "user.name"},
    },
    "results": ["parcels", {"name": "said", "shape": "value"}],
}
ADD_PERMIT = {
    "statement": "INSERT INTO permits VALUES ({id}, '0100001000', {day}, 'Fence'); SELECT COUNT(*) AS n FROM permits",
    "params": {"id": {"type": "integer"}, "day": {"type": "date"}},
    "results": [{"name": "permits", "shape": "row"}],
    "writes": True,
}
CALLS = """
import sys
from datetime import UTC, date, datetime
from generated import AuthenticatedClient
from generated.api.demo import demo_add_permit, demo_in_ward
from generated.models import DemoAddPermitBody

client = AuthenticatedClient(sys.argv[1], sys.argv[2], httpx_args={"trust_env": False})
reply = demo_in_ward.sync(client=client, ward=1, ids=["0100002000", "x"], since=datetime(2021, 3, 4, tzinfo=UTC))
print([row.id for row in reply.parcels], reply.said)
print(demo_add_permit.sync(client=client, body=DemoAddPermitBody(id=9, day=date(2026, 1, 2))).permits["n"])
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A user who may run two of the demo's statements."""
    with Demo(tmp_path_factory.mktemp("demo")) as demo:
        demo.owner.save(DEMO_TOKEN, name="in-ward", **IN_WARD)
        demo.owner.save(DEMO_TOKEN, name="add_permit", **ADD_PERMIT)
        user = demo.owner.add_user(2, username="site")
        ok(demo.owner.post(f"/v1/connections/{DEMO_TOKEN}/user/site", {"statements": ["in-ward", "add_permit"]}), 201)
        yield user


def test_it_has_a_typed_operation_for_each_statement_that_the_caller_may_run(site):
    reply = site.get("/v1/openapi.json")
    schemathesis.openapi.from_dict(reply.json()).validate()
    paths = ok(reply)["paths"]
    assert {path: list(methods) for path, methods in paths.items()} == {
        "/v1/run/demo/add_permit": ["post"],
        "/v1/run/demo/in-ward": ["get"],
    }
    parameters = paths["/v1/run/demo/in-ward"]["get"]["parameters"]
    assert {each["name"]: (each["required"], each["schema"]) for each in parameters} == {
        "ward": (True, {"type": "integer", "format": "int64", "minimum": 1, "maximum": 22}),
        "ids": (False, {"type": "array", "items": {"type": "string", "maxLength": 10}}),
        "since": (False, {"type": "string", "format": "date-time", "default": "2020-01-02T00:00:00Z"}),
        "by": (False, {"type": "string", "enum": ["ID", "Acres"], "default": "ID", "description": "The order"}),
    }
    assert "SELECT" not in reply.text
    assert list(ok(site.with_key(role=1).get("/v1/openapi.json"))["paths"]) == ["/v1/run/demo/in-ward"]


@pytest.mark.slow
def test_a_generated_client_calls_them(site, tmp_path):
    (tmp_path / "openapi.json").write_bytes(site.get("/v1/openapi.json").content)
    (tmp_path / "config.json").write_text('{"post_hooks": []}')
    options = "--path openapi.json --config config.json --meta none --output-path generated --fail-on-warning".split()
    for arguments in (
        ["-m", "openapi_python_client", "generate", *options],
        ["-c", CALLS, site.url, site.with_key().key],
    ):
        done = subprocess.run([sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.splitlines() == ["['0100002000'] site 2021-03-04 00:00:00", "4"]
