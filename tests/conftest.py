import contextlib
import gc
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import hypothesis
import pytest

from dbconnector.app import create_app
from dbconnector.settings import Settings
from tests.support import sql_server, summary
from tests.support.database import Database
from tests.support.needs import odbc_driver, program
from tests.support.pooler import PgBouncer
from tests.support.providers import OwnProvider
from tests.support.servers import MariaDb, OracleMySql, Postgres
from tests.support.service import Service, environment_for

pytest.register_assert_rewrite("tests.faults.staging")

ENGINES = ("sqlite", "postgres", "postgres-pgbouncer", "mysql", "mysql-oracle", "mssql-driver18", "mssql-freetds")
_SERVER_FIXTURES = {
    "postgres": "postgres",
    "postgres-pgbouncer": "pgbouncer",
    "mysql": "mariadb",
    "mysql-oracle": "oracle_mysql",
}
# A mark, and the labels on which a test with it would only repeat itself.
_REPEATS = {"once_per_engine": ("postgres-pgbouncer", "mysql-oracle"), "without_pooler": ("postgres-pgbouncer",)}
# What the fault tests stage happens on the line to one server, and they are slow.
_NOT_FOR_FAULTS = _REPEATS["once_per_engine"]
_NPM_PROJECT = Path(__file__).parent / "web" / "typescript"
_ROOM_IN_MEMORY = 6 * 2**30

hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(hypothesis.HealthCheck)
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def app(tmp_path):
    """The app in this process, for pytest-flask's `client`."""
    app = create_app(Settings.from_environment(environment_for(tmp_path)))
    yield app
    app.extensions["dbconnector"].close()


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """Two workers on a SQLite store, shared by the tests that need no settings of their own."""
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture(scope="session")
def postgres():
    odbc_driver("PostgreSQL Unicode", "odbc-postgresql")
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def mariadb():
    odbc_driver("MariaDB Unicode", "odbc-mariadb")
    with MariaDb() as server:
        yield server


@pytest.fixture(scope="session")
def pgbouncer(postgres):
    with PgBouncer(postgres) as pooler:
        yield pooler


@pytest.fixture(scope="session")
def oracle_mysql():
    odbc_driver("MariaDB Unicode", "odbc-mariadb")
    with OracleMySql() as server:
        yield server


@pytest.fixture(scope="session")
def node_programs(tmp_path_factory):
    """Installs the pinned npm packages, and returns the folder of their programs."""
    program("npm", "nodejs npm")
    folder = shutil.copytree(_NPM_PROJECT, tmp_path_factory.mktemp("npm"), dirs_exist_ok=True)
    command = ["npm", "ci", "--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund"]
    subprocess.run(command, cwd=folder, check=True, timeout=300)
    return folder / "node_modules/.bin"


@pytest.fixture(scope="session")
def databases(request, tmp_path_factory):
    """Gives the database of an engine's label, starting what it needs on first use."""
    opened = {}

    def open_database(label):
        if label.startswith("mssql"):
            config = stack.enter_context(sql_server.scratch_database())
            driver = sql_server.freetds() if label == "mssql-freetds" else sql_server.driver_18()
            service = stack.enter_context(Service(tmp_path_factory.mktemp(label), mssql_driver=driver))
            return Database(service, config, label)
        server = _SERVER_FIXTURES.get(label)
        config = request.getfixturevalue(server).config() if server else {"driver": "sqlite", "database": "test.db"}
        return Database(request.getfixturevalue("service"), config, label)

    with contextlib.ExitStack() as stack:
        yield lambda label: opened.get(label) or opened.setdefault(label, open_database(label))


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="Leave out the tests that need a server, and the slow ones")


def keep_temporary_files_in_memory():
    """SQLite and MySQL wait for the disk at each commit or CREATE TABLE. A container's /dev/shm is often too small."""
    memory = "/dev/shm"
    if "TMPDIR" in os.environ or not os.access(memory, os.W_OK):
        return
    if shutil.disk_usage(memory).free > _ROOM_IN_MEMORY and not os.statvfs(memory).f_flag & os.ST_NOEXEC:
        tempfile.tempdir = memory


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is made here lives to the end, so the garbage collector would go through it again and again in vain."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_configure(config):
    keep_temporary_files_in_memory()
    Service.may_fork = True
    config.addinivalue_line("markers", "slow: it starts a server by itself, installs, or waits. --quick leaves it out")
    config.addinivalue_line("markers", "engines(*names): the test is about these engines or labels alone")
    config.addinivalue_line("markers", "once_per_engine: neither a pooler nor the flavour of MySQL can matter")
    config.addinivalue_line("markers", "without_pooler: a pooler cannot matter")
    config.addinivalue_line("markers", "for_each(name, values): a parameter whose values are values(label)")
    config.addinivalue_line("markers", "not_on(*labels, reason): skipped on these labels, as 'mysql-oracle'")


def pytest_generate_tests(metafunc):
    """A test that takes `db` runs on every label, or on those of the engines that its `engines` mark names."""
    if "db" not in metafunc.fixturenames:
        return
    mark = metafunc.definition.get_closest_marker("engines")
    named = mark.args if mark else ()
    labels = [label for label in ENGINES if not named or label.startswith(named)]
    for name, repeats in _REPEATS.items():
        if metafunc.definition.get_closest_marker(name):
            labels = [label for label in labels if label not in repeats]
    if metafunc.definition.path.parent.name == "faults":
        labels = [label for label in labels if label in named or label not in _NOT_FOR_FAULTS]
    skips = {
        label: pytest.mark.skip(reason=each.kwargs["reason"])
        for each in metafunc.definition.iter_markers("not_on")
        for label in each.args
    }
    names, cases = ["db"], [(label,) for label in labels]
    for each in metafunc.definition.iter_markers("for_each"):
        name, values_for = each.args
        names, cases = [*names, name], [(*case, value) for case in cases for value in values_for(case[0])]
    metafunc.parametrize(names, [pytest.param(*case, marks=skips.get(case[0], ())) for case in cases], indirect=["db"])


@pytest.fixture
def db(request, databases):
    return databases(request.param)


def is_quick(item):
    parameters = getattr(getattr(item, "callspec", None), "params", {}).values()
    on_server = any(each in ENGINES[1:] for each in parameters if isinstance(each, str))
    needs_server = on_server or not set(_SERVER_FIXTURES.values()).isdisjoint(item.fixturenames)
    return not (needs_server or item.get_closest_marker("slow") or item.path.parent.name == "faults")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Each of xdist's workers starts its own servers, so a label's tests stay together. Other tests go by file.

    The labels go first, then the files with slow tests, and then the rest from the largest down. So no worker is
    left alone with a long job, and the fault tests, which watch the clock, come at the quiet end.
    """
    if config.getoption("--quick"):
        config.hook.pytest_deselected(items=[item for item in items if not is_quick(item)])
        items[:] = filter(is_quick, items)
    groups = {}
    for item in items:
        label = item.callspec.params.get("db") if hasattr(item, "callspec") else None
        folder = item.path.parent.name
        name = label if label and folder != "faults" else f"{folder}.{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group(name))
        groups.setdefault(name, []).append(item)

    def place(name):
        has_slow_tests = any(item.get_closest_marker("slow") for item in groups[name])
        return name not in ENGINES, name.startswith("faults."), not has_slow_tests, -len(groups[name])

    if hasattr(config, "workerinput"):
        items[:] = [item for name in sorted(groups, key=place) for item in groups[name]]


def pytest_terminal_summary(terminalreporter):
    summary.write_skips(terminalreporter)
    summary.write_outcomes(terminalreporter, ENGINES)


@pytest.fixture(scope="module")
def provider():
    with OwnProvider() as running:
        yield running
