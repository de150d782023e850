"""The Dockerfile, the compose file and the task definition agree with each other and with the service."""

import json
import re
from dataclasses import fields

import yaml

from dbconnector.settings import Settings, variable_of
from tests.docs.pages import text_of
from tests.faults.staging import new_store
from tests.support.client import ok
from tests.support.database import Database
from tests.support.service import Service

SECRET = "0123456789abcdef" * 4
TASK = json.loads(text_of("deploy/ecs-task-definition.json"))
(CONTAINER,) = TASK["containerDefinitions"]
ENVIRONMENT = {each["name"]: each["value"] for each in CONTAINER["environment"]}


def settings_from(environment):
    assert set(environment) <= {variable_of(setting.name) for setting in fields(Settings)}
    return Settings.from_environment(environment)


def stages():
    """Returns the Dockerfile's stages, each as a list of (instruction, arguments)."""
    found = []
    for word, arguments in re.findall(r"^([A-Z]+) (.*)", text_of("Dockerfile").replace("\\\n", ""), re.MULTILINE):
        if word == "FROM":
            found.append([])
        found[-1].append((word, arguments))
    return found


def arguments_of(instruction, stage):
    return " ".join(arguments for word, arguments in stage if word == instruction)


def test_the_compose_file_points_the_service_at_its_store_and_its_redis():
    services = yaml.safe_load(text_of("compose.yaml"))["services"]
    given = services["dbconnector"]["environment"]
    settings = settings_from({name: re.sub(r"\$\{.*?\}", SECRET, value) for name, value in given.items()})
    user = services["store"]["environment"]["POSTGRES_USER"]
    assert settings.store_url == f"postgresql://{user}:{SECRET}@store/{user}?sslmode=disable"
    assert settings.rate_limit_storage == "redis://redis:6379"
    assert set(services["dbconnector"]["depends_on"]) == {"store", "redis"} <= set(services)


def test_the_task_definition_suits_an_alb_and_holds_no_secret_itself():
    urls = {"DBCONNECTOR_STORE_URL": "postgresql://store/db", "DBCONNECTOR_RATE_LIMIT_STORAGE": "redis://redis"}
    secrets = {each["name"]: urls.get(each["name"], SECRET) for each in CONTAINER["secrets"]}
    settings = settings_from(ENVIRONMENT | secrets)
    assert (settings.trusted_proxies, settings.workers) == (1, int(TASK["cpu"]) // 1024)
    assert f"| Idle timeout | {settings.idle_timeout:g} s" in text_of("docs/guides/deploying.md")
    assert not set(ENVIRONMENT) & {variable_of(each.name) for each in fields(Settings) if each.metadata["secret"]}


def test_the_image_compiles_the_parser_in_a_stage_of_its_own_and_takes_wheels_for_the_rest():
    parser, build, final = stages()
    base = arguments_of("FROM", final)
    # The same Python and the same Debian, or the wheel would not load.
    assert arguments_of("FROM", parser) == f"{base.replace('-slim', '')} AS parser"
    assert arguments_of("FROM", build) == f"{base} AS build"
    assert re.search(r"pip wheel .*--wheel-dir /wheels gunicorn_h1c", arguments_of("RUN", parser))
    assert "\ngunicorn_h1c==" in text_of("constraints.txt")
    assert ("COPY", "--from=parser /wheels /wheels") in build
    assert re.search(r"--only-binary :all: --find-links /wheels .*'\.\[fast,parquet,aws\]'", arguments_of("RUN", build))


def test_the_task_has_a_read_only_root_and_a_temporary_volume_that_the_image_gives_to_its_user():
    (mount,), image = CONTAINER["mountPoints"], stages()[-1]
    assert CONTAINER["readonlyRootFilesystem"] and not mount["readOnly"]
    assert TASK["volumes"] == [{"name": mount["sourceVolume"]}]
    assert mount["containerPath"] == ENVIRONMENT.get("TMPDIR", "/tmp")
    # A change to the folder after its VOLUME can be lost.
    before_volume = image[: image.index(("VOLUME", json.dumps([mount["containerPath"]])))]
    assert f"chown {arguments_of('USER', image)} {mount['containerPath']}" in arguments_of("RUN", before_volume)


def test_with_a_postgres_store_the_service_writes_nothing_in_its_home_or_working_folder(postgres, tmp_path):
    service = Service(tmp_path, store_url=new_store(postgres), sqlite_dir=None)
    service.environment |= ENVIRONMENT | {"HOME": str(tmp_path)}
    before = set(tmp_path.rglob("*"))
    with service:
        db = Database(service, postgres.config(), "postgres")
        table = db.table({"id": "int"}, [[1]])
        assert ok(db.load(table, db.export(table, "xlsx")))["Loaded"] == 1
        assert set(tmp_path.rglob("*")) == before | {service.log}
