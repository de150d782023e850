import os
import re
import subprocess
import sys

import pytest
import schemathesis
from playwright.sync_api import expect

from dbconnector.cli.demo_data import DEMO_PASSWORD, DEMO_USER
from tests.support.browser import chromium
from tests.support.client import Client, error_of, ok
from tests.support.service import Demo, Service


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Demo(tmp_path_factory.mktemp("demo")) as running:
        yield running


def test_the_document_is_valid_and_has_every_route(app):
    document = app.test_client().get("/openapi.json").json
    assert document["openapi"].startswith("3.1")
    schemathesis.openapi.from_dict(document).validate()
    routes = {
        (method.lower(), re.sub(r"<(\w+:)?(\w+)>", r"{\2}", rule.rule).replace("/connection/", "/connections/"))
        for rule in app.url_map.iter_rules()
        for method in rule.methods - {"HEAD"}
        if not rule.endpoint.startswith(("docs.", "console.")) and rule.rule != "/v1/connection"
    }
    assert {(method, path) for path, methods in document["paths"].items() for method in methods} == routes
    select = document["components"]["schemas"]["Select"]
    assert (select["required"], select["properties"]["groupBy"]["type"]) == (["table", "token"], "array")


def test_a_setting_turns_the_document_and_the_page_off(tmp_path):
    with Service(tmp_path, docs="false", workers=1) as service:
        for path in ("/openapi.json", "/docs", "/docs/page.js"):
            error_of(Client(service.url).get(path), 404)


@pytest.mark.slow
def test_generated_requests_get_the_replies_that_the_document_promises(tmp_path):
    with Demo(tmp_path, auth_token_ttl=600) as demo:
        # An ADMIN, whom the run may disable. Those who come before it take the IDs that it is likeliest to try.
        *_, admin = [demo.owner.add_user(2048) for _ in range(5)]
        checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
        done = subprocess.run(
            [
                *(sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()", "run"),
                *(f"{demo.url}/openapi.json", "--seed=1", "--max-examples=10", "--phases=examples,fuzzing"),
                *(f"--checks={checks}", "--generation-database=none", "--suppress-health-check=all"),
                f"--header=Authorization: Bearer {admin.tokens['authToken']}",
                # Trying a generated connection would dial whatever host it names.
                "--exclude-operation-id=create_connection",
                "--exclude-operation-id=update_connection",
            ],
            cwd=tmp_path,
            env={**os.environ, "NO_PROXY": "127.0.0.1"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
        assert "200 POST /v1/select/<driver>" in demo.log.read_text()


@pytest.mark.slow
def test_one_can_log_in_on_the_page_and_try_a_request(demo, tmp_path):
    with chromium() as browser:
        page, requested, errors = browser.new_page(viewport={"width": 1200, "height": 1500}), [], []
        page.on("request", lambda request: requested.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(f"{demo.url}/docs")
        for password, said in (("wrong", "Invalid username or password"), (DEMO_PASSWORD, "Logged in as devuser")):
            page.get_by_label("Username").fill(DEMO_USER)
            page.get_by_label("Password", exact=True).fill(password)
            page.get_by_role("button", name="Log in", exact=True).click()
            expect(page.locator("#status")).to_contain_text(said, timeout=30_000)
        select = page.locator("#operations-execution-select")
        select.locator(".opblock-summary-control").click()
        select.get_by_role("button", name="Execute").click()
        expect(select.locator(".live-responses-table")).to_contain_text("Ada Whitlock", timeout=30_000)
        page.screenshot(path=tmp_path / "page.png", full_page=True)
    assert errors == []
    assert [url for url in requested if not url.startswith((demo.url, "data:", "blob:"))] == []


@pytest.mark.slow
def test_the_page_takes_a_key_and_a_statements_arguments(demo):
    key = ok(demo.owner.post(f"/v1/users/{DEMO_USER}/keys", {"name": "page"}), 201)["key"]
    with chromium() as browser:
        page = browser.new_page()
        page.goto(f"{demo.url}/docs")
        for typed, said in (("wrong", "Not logged in"), (key, "Logged in as devuser")):
            page.get_by_label("API key or token").fill(typed)
            page.get_by_role("button", name="Use it").click()
            expect(page.locator("#status")).to_contain_text(said, timeout=30_000)

        def execute(id, /, **values):
            operation = page.locator(f"#operations-{id}")
            operation.locator(".opblock-summary-control").click()
            for name, value in values.items():
                operation.locator(f"[data-param-name={name}] :is(input, textarea)").fill(value)
            # Swagger UI takes a moment to notice what was typed.
            page.wait_for_timeout(1000)
            operation.get_by_role("button", name="Execute").click()
            expect(operation.locator(".live-responses-table")).to_contain_text("5210.45", timeout=30_000)

        execute("run-run_by_get", connection="demo", name="parcel", arguments='{"id": "0100001000"}')
        page.get_by_label("Show my tables and statements").check()
        execute("demo-demo_parcel", id="0100001000")
