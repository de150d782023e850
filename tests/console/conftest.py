import pytest

from dbconnector.cli.demo_data import DEMO_TOKEN
from tests.support.browser import chromium
from tests.support.console import Console
from tests.support.database import Database
from tests.support.service import Demo


@pytest.fixture(scope="module")
def secrets(tmp_path_factory):
    return tmp_path_factory.mktemp("secrets")


@pytest.fixture(scope="module")
def demo(tmp_path_factory, secrets):
    with Demo(tmp_path_factory.mktemp("console"), secrets_dir=secrets) as running:
        yield running


@pytest.fixture(scope="module")
def town(demo):
    return Database(demo, {"driver": "sqlite"}, "sqlite", demo.owner, DEMO_TOKEN)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def new_console(browser):
    """Gives a console. By the end its browser must have logged no error, and its last screen must have no flaw."""
    opened = []

    def open_one(url):
        opened.append(Console(browser, url))
        return opened[-1]

    yield open_one
    faults = [fault for each in opened for fault in each.errors + each.flaws()]
    for each in opened:
        each.context.close()
    assert faults == []


@pytest.fixture
def open_console(new_console, demo):
    """Gives a console that is logged in."""
    return lambda client=None: new_console(demo.url).log_in(client or demo.owner)
