"""Each page's curl examples, pasted in order into one shell."""

import json
import os
import subprocess

import pytest

from tests.docs.pages import PAGES, ROOT, examples_in
from tests.support.client import unique
from tests.support.needs import program
from tests.support.processes import wait_until
from tests.support.service import Demo, Service

ADDRESS = "http://127.0.0.1:3000"
BOUNDARY = "--- end of example ---"


def blurred(got, shown):
    """Puts the page's "…" wherever it has one, so that the rest can be compared."""
    if shown == "…":
        return shown
    if isinstance(got, dict) and isinstance(shown, dict):
        return {key: blurred(value, shown.get(key)) for key, value in got.items()}
    if isinstance(got, list) and isinstance(shown, list) and len(got) == len(shown):
        return [blurred(*pair) for pair in zip(got, shown, strict=True)]
    return got


def paste(examples, replacements, **variables):
    program("curl", "curl")
    script = "".join(f"{example.script}echo '{BOUNDARY}'\n" for example in examples)
    for written, real in replacements.items():
        assert written in script
        script = script.replace(written, real)
    environment = {"PATH": os.environ["PATH"], **variables}
    done = subprocess.run(["sh", "-eu"], input=script, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    for example, output in zip(examples, done.stdout.split(f"{BOUNDARY}\n")[:-1], strict=True):
        if example.format == "json":
            shown = json.loads(example.reply)
            assert blurred(json.loads(output), shown) == shown, example.script
        else:
            # An example without a reply must print nothing, or a failure could hide in it.
            assert output.splitlines() == (example.reply or "").splitlines(), example.script


@pytest.mark.parametrize("page", [page for page in PAGES if page != "README.md" and examples_in(page)])
def test_the_examples_of_a_page_give_the_replies_that_it_shows(page, tmp_path):
    logging_in = examples_in("docs/api.md")[0]
    examples = [logging_in, *(each for each in examples_in(page) if each != logging_in)]
    with Demo(tmp_path) as demo:
        printed = wait_until(lambda: demo.log.read_text().partition("as owner with the password ")[2].split())
        paste(examples, {ADDRESS: demo.url}, OWNER_PASSWORD=printed[0])


def test_the_readme_leads_from_an_empty_store_to_a_select_on_postgres(postgres, tmp_path):
    database = unique("readme")
    postgres.sql(f'CREATE DATABASE "{database}"')
    postgres.sql((ROOT / "sql/postgres/demo.sql").read_text(), database)
    with Service(tmp_path, owner_password="change-me-1") as service:
        real = {ADDRESS: service.url, "postgres://app:secret@127.0.0.1:5432/app": postgres.url(database)}
        paste(examples_in("README.md"), real)
