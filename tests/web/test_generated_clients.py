"""Both OpenAPI documents, through openapi-typescript and openapi-python-client."""

import json
import re
import shlex
import subprocess
import sys

import pytest

from dbconnector.cli.demo_data import DEMO_TOKEN
from tests.docs.pages import PAGES, text_of
from tests.support.client import ok
from tests.support.service import Demo

pytestmark = pytest.mark.slow

JSON = "application/json"
# The routes whose bodies have the caller's own keys.
OPEN = re.compile("/run/|/row$")
# Each kind of parameter, with an argument for it.
PARAMETERS = {
    "text": ({"maxLength": 5, "default": "a"}, "b"),
    "integer": ({"type": "integer", "oneOf": [-1, 2], "default": 2}, -1),
    "decimal": ({"type": "decimal", "min": 0.5, "default": 1.5}, 2.5),
    "rate": ({"type": "decimal", "oneOf": [0.5, 1], "default": 1}, 0.5),
    "boolean": ({"type": "boolean", "oneOf": [True], "default": True}, True),
    "date": ({"type": "date", "default": "2020-01-02"}, "2021-03-04"),
    "timestamp": ({"type": "timestamp", "default": "2020-01-02"}, "2021-03-04T05:06:07Z"),
    "uuid": ({"type": "uuid", "default": DEMO_TOKEN}, DEMO_TOKEN),
    "grade": ({"oneOf": ["A+", "A-", "A", "a", "A"], "default": "A-"}, "A+"),
    "client": ({"default": None}, "b"),
    "ids": ({"type": "integer", "list": True, "default": [1, 2]}, [3]),
}
CALLS = """
import importlib, pkgutil, sys
import generated
from generated import AuthenticatedClient

for module in pkgutil.walk_packages(generated.__path__, "generated."):
    importlib.import_module(module.name)
client = AuthenticatedClient(sys.argv[1], sys.argv[2], httpx_args={"trust_env": False})
"""


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=300)
    output = done.stdout + done.stderr
    assert done.returncode == 0, output
    return output


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Demo(tmp_path_factory.mktemp("demo"), workers=1) as running:
        tests = " AND ".join(f"{{{name}}} IS NOT NULL" for name in PARAMETERS if name not in ("ids", "grade", "client"))
        script = f"SELECT 1 AS n WHERE {tests} AND 1 IN ({{ids}}); SELECT {{client}} AS c; SELECT '{{grade}}'"
        keys = {
            "params": {name: declared for name, (declared, _) in PARAMETERS.items()},
            "results": [{"name": "first row", "shape": "row"}, "rows", {"name": "value", "shape": "value"}],
        }
        running.owner.save(DEMO_TOKEN, script, "read", **keys)
        running.owner.save(DEMO_TOKEN, script, "write", writes=True, **keys)
        running.owner.save(DEMO_TOKEN, "SELECT 1 AS n", "311-plain", writes=True)
        yield running


def compile_typescript(programs, folder, document, lines):
    (folder / "openapi.json").write_text(json.dumps(document))
    said = run(programs / "openapi-typescript", "openapi.json", "--output", "api.ts", cwd=folder)
    # It prints its version and the file's name, and else only warnings.
    assert len(said.strip().splitlines()) == 2, said
    (folder / "use.ts").write_text("\n".join(['import type { paths } from "./api";', *lines]))
    run(programs / "tsc", "--strict", "--noEmit", "--lib", "es2020", "use.ts", cwd=folder)


def request(path, method, body):
    kind = f'NonNullable<paths["{path}"]["{method}"]["requestBody"]>["content"]["{JSON}"]'
    return f"{{ const value: {kind} = {json.dumps(body)}; }}"


def reply(path, method, body):
    kind = f'paths["{path}"]["{method}"]["responses"][200]["content"]["{JSON}"]'
    return f"{{ const value: {kind} = {json.dumps(body)}; }}"


def refused(line):
    return f"// @ts-expect-error\n{line}"


def bodies_in_the_manual(document):
    """Yields the document's path, the method and the body of each curl example that sends JSON to a /v1 route."""
    scripts = [script for page in PAGES for script in re.findall(r"```sh\n(.*?)```", text_of(page), re.DOTALL)]
    commands = [each for script in scripts for each in script.split("curl ")[1:]]
    for command in commands:
        word = re.search(r"""\s-d ((?:'[^']*'|"(?:\\.|[^"\\])*"|\\.|[^\s'")])+)""", command)
        route = re.search(r"""/v1/[^\s"'?]+""", command)
        if word and route and (text := shlex.split(word[1])[0]).startswith("{"):
            path = next(each for each in document["paths"] if re.fullmatch(re.sub(r"{\w+}", "[^/]+", each), route[0]))
            method = re.search(r"-X (\w+)", command)
            yield path, method[1].lower() if method else "post", json.loads(text)


def test_typescript_takes_every_example_and_no_misspelt_key(demo, node_programs, tmp_path):
    document = demo.owner.get("/openapi.json").json()
    manual = list(bodies_in_the_manual(document))
    examples = [
        (path, method, content["example"])
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
        if "example" in (content := operation.get("requestBody", {}).get("content", {}).get(JSON, {}))
    ]
    assert len(manual) >= 30 and len(examples) >= 15
    misspelt = [
        (path, method, body | {"tabel": 1}) for path, method, body in manual + examples if not OPEN.search(path)
    ]
    statement = "/v1/connections/{token}/statements/{name}"
    misspelt += [
        ("/v1/batch/{driver}", "post", {"token": "t", "operations": [{"op": "select", "tabel": "t"}]}),
        ("/v1/users", "post", {"username": "u", "password": "p", "role": "RAED"}),
        (statement, "put", {"statement": "s", "params": {"id": {"typ": "text"}}}),
        (statement, "put", {"statement": "s", "results": [{"name": "n", "shap": "row"}]}),
    ]
    lines = [
        re.search(r"```ts\n(.*?)```", text_of("docs/guides/clients.md"), re.DOTALL)[1],
        *(request(*each) for each in manual + examples),
        *(refused(request(*each)) for each in misspelt),
        request("/v1/batch/{driver}", "post", {"token": "t", "operations": [{"op": "insert", "rows": {"$ref": "0"}}]}),
        reply("/v1/select/{driver}", "post", [{"ID": 1}]),
        reply("/v1/batch/{driver}", "post", [{"Identity": 1}, [{"ID": 1}]]),
        *(reply("/v1/run/{connection}/{name}", "get", each) for each in ({"n": 1}, [{"n": 1}])),
    ]
    compile_typescript(node_programs, tmp_path, document, lines)
    assert re.findall(r"(\S+ \S+) Record<string, never>", (tmp_path / "api.ts").read_text()) == [
        "webhooks =",
        "$defs =",
    ]


def test_typescript_takes_a_statements_arguments_and_its_reply(demo, node_programs, tmp_path):
    path, arguments = "/v1/run/demo/write", {name: argument for name, (_, argument) in PARAMETERS.items()}
    lines = [
        *(request(path, "post", each) for each in (arguments, {})),
        *(reply(path, "post", ok(demo.owner.post(path, each))) for each in (arguments, {})),
        *(refused(request(path, "post", each)) for each in ({"txet": "a"}, {"grade": "B"})),
        f'const query: paths["/v1/run/demo/read"]["get"]["parameters"]["query"] = {json.dumps(arguments)};',
        reply("/v1/run/demo/311-plain", "post", ok(demo.owner.post("/v1/run/demo/311-plain", {}))),
    ]
    compile_typescript(node_programs, tmp_path, demo.owner.get("/v1/openapi.json").json(), lines)


def run_python_client(demo, folder, path, calls):
    """Generates a client that has every operation of a document, and returns the lines that `calls` prints."""
    document = demo.owner.get(path).json()
    (folder / "openapi.json").write_text(json.dumps(document))
    (folder / "config.json").write_text('{"post_hooks": []}')
    options = "--path openapi.json --config config.json --meta none --output-path generated --fail-on-warning".split()
    run(sys.executable, "-m", "openapi_python_client", "generate", *options, cwd=folder)
    assert len(list(folder.glob("generated/api/*/[!_]*.py"))) == sum(map(len, document["paths"].values()))
    return run(sys.executable, "-c", CALLS + calls, demo.url, demo.owner.with_key().key, cwd=folder).splitlines()


def test_a_python_client_has_every_route_and_calls_them(demo, tmp_path):
    calls = f"""
from generated.api.execution import batch, insert, select
from generated.api.statements import put_statement
from generated.models import Batch, Insert, Select, Statement

keys = {{"token": "{DEMO_TOKEN}", "table": "testTable"}}
print(insert.sync(client=client, body=Insert.from_dict(keys | {{"rows": [{{"Name": "Ines"}}]}})).identity)
for form in ({{"fields": "ID", "filter": {{"ID": 9}}}}, {{"fields": ["ID"], "filter": [{{"ID": 9}}]}}):
    print(select.sync_detailed(client=client, body=Select.from_dict(keys | form)).content.decode().strip())
step = {{"op": "select", "table": "testTable", "fields": ["Name"], "filter": [{{"ID": 9}}]}}
print(batch.sync(client=client, body=Batch.from_dict({{"token": keys["token"], "operations": [step]}})))
saved = {{"statement": "SELECT {{n}}", "params": {{"n": {{"type": "integer"}}}}, "results": [{{"name": "n"}}]}}
print(put_statement.sync_detailed(keys["token"], "new", client=client, body=Statement.from_dict(saved)).status_code)
"""
    printed = run_python_client(demo, tmp_path, "/openapi.json", calls)
    assert printed == ["9", '[{"ID":9}]', '[{"ID":9}]', "[[{'Name': 'Ines'}]]", "201"]


def test_a_python_client_has_every_kind_of_parameter(demo, tmp_path):
    calls = """
from generated.api.demo import demo_read, demo_write
from generated.models import DemoReadGrade, DemoWriteBody

print(*DemoReadGrade)
print(demo_read.sync(client=client, grade=DemoReadGrade("A+"), rate=0.5).value)
print(demo_write.sync(client=client, body=DemoWriteBody()).to_dict())
"""
    assert run_python_client(demo, tmp_path, "/v1/openapi.json", calls) == [
        "A+ A- A a",
        "A+",
        "{'first row': {'n': 1}, 'rows': [{'c': None}], 'value': 'A-'}",
    ]


def test_typescript_takes_no_misspelt_column(demo, node_programs, tmp_path):
    rows, run = f"/v1/connections/{DEMO_TOKEN}/tables/parcels/rows", "/v1/run/demo/parcel"
    body, query = f'["responses"][200]["content"]["{JSON}"]', f'paths["{rows}"]["get"]["parameters"]["query"]'

    def uses(column):
        yield f'{{ const f = (rows: paths["{rows}"]["get"]{body}): number => rows[0].{column}; }}'
        yield f'{{ const f = (page: paths["{run}"]["get"]{body}) => page.parcel?.{column}; }}'
        for keys in ({"fields": [column]}, {"sort": [f"{column} DESC"]}, {"filter": {f"{column}:gt": 1}}):
            yield f"{{ const value: {query} = {json.dumps(keys | {'types': 'native'})}; }}"
        yield request(rows, "post", [{column: 1}])

    guide = re.search(r"```typescript\n(.*?)```", text_of("docs/guides/clients.md"), re.DOTALL)[1]
    lines = [guide, *uses("Acres"), *map(refused, uses("Acers"))]
    compile_typescript(node_programs, tmp_path, demo.owner.get("/v1/openapi.json?types=native").json(), lines)
