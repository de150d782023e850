"""Each page's curl examples, pasted in order into one shell."""

import json
import os
import subprocess

import pytest

from tests.docs.pages import PAGES, TUTORIAL, examples_in
from tests.support.needs import program
from tests.support.processes import wait_until
from tests.support.service import Demo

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


def paste(examples, replacements, folder=None, **variables):
    """Runs the examples in one shell in `folder`, and checks that each prints the reply that its page shows."""
    program("curl", "curl")
    program("openssl", "openssl")
    script = "".join(f"{example.script}echo '{BOUNDARY}'\n" for example in examples)
    for written, real in replacements.items():
        assert written in script
        script = script.replace(written, real)
    environment = {"PATH": os.environ["PATH"], **variables}
    done = subprocess.run(
        ["sh", "-eu"], input=script, env=environment, cwd=folder, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stdout + done.stderr
    for example, output in zip(examples, done.stdout.split(f"{BOUNDARY}\n")[:-1], strict=True):
        if example.format == "json":
            shown = json.loads(example.reply)
            assert blurred(json.loads(output), shown) == shown, example.script
        else:
            # An example without a reply must print nothing, or a failure could hide in it.
            assert output.splitlines() == (example.reply or "").splitlines(), example.script


def printed_password(demo):
    return wait_until(lambda: demo.log.read_text().partition("as owner with the password ")[2].split())[0]


@pytest.mark.parametrize("page", [page for page in PAGES if page != TUTORIAL and examples_in(page)])
def test_the_examples_of_a_page_give_the_replies_that_it_shows(page, tmp_path):
    logging_in = examples_in("docs/guides/logging-in.md")[0]
    examples = [logging_in, *(each for each in examples_in(page) if each != logging_in)]
    with Demo(tmp_path) as demo:
        paste(examples, {ADDRESS: demo.url}, tmp_path, OWNER_PASSWORD=printed_password(demo))
