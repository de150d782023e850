import pytest

from dbconnector.cli.demo_data import DEMO_TOKEN
from tests.support.browser import chromium
from tests.support.console import Console
from tests.support.database import Database
from tests.support.service import Demo


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Demo(tmp_path_factory.mktemp("console")) as running:
        yield running


@pytest.fixture(scope="module")
def town(demo):
    return Database(demo, {"driver": "sqlite"}, "sqlite", demo.owner, DEMO_TOKEN)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def open_console(browser, demo):
    """Gives a console that is logged in. The browser must have logged no error by the end."""
    opened = []

    def open_one(client=None, **options):
        opened.append(Console(browser, demo.url, **options))
        return opened[-1].log_in(client or demo.owner)

    yield open_one
    for each in opened:
        each.context.close()
    assert [error for each in opened for error in each.errors] == []
