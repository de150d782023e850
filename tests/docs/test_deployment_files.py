"""The compose file and the task definition give settings that the service would start with."""

import json
import re
from dataclasses import fields

import yaml

from dbconnector.settings import Settings, variable_of
from tests.docs.pages import text_of

SECRET = "0123456789abcdef" * 4


def settings_from(environment):
    assert set(environment) <= {variable_of(setting.name) for setting in fields(Settings)}
    return Settings.from_environment(environment)


def test_the_compose_file_points_the_service_at_its_store_and_its_redis():
    services = yaml.safe_load(text_of("compose.yaml"))["services"]
    given = services["dbconnector"]["environment"]
    settings = settings_from({name: re.sub(r"\$\{.*?\}", SECRET, value) for name, value in given.items()})
    user = services["store"]["environment"]["POSTGRES_USER"]
    assert settings.store_url == f"postgresql://{user}:{SECRET}@store/{user}?sslmode=disable"
    assert settings.rate_limit_storage == "redis://redis:6379"
    assert set(services["dbconnector"]["depends_on"]) == {"store", "redis"} <= set(services)


def test_the_task_definition_suits_an_alb_and_holds_no_secret_itself():
    task = json.loads(text_of("deploy/ecs-task-definition.json"))
    (container,) = task["containerDefinitions"]
    plain = {each["name"]: each["value"] for each in container["environment"]}
    urls = {"DBCONNECTOR_STORE_URL": "postgresql://store/db", "DBCONNECTOR_RATE_LIMIT_STORAGE": "redis://redis"}
    settings = settings_from(plain | {each["name"]: urls.get(each["name"], SECRET) for each in container["secrets"]})
    assert (settings.trusted_proxies, settings.workers) == (1, int(task["cpu"]) // 1024)
    assert not set(plain) & {variable_of(setting.name) for setting in fields(Settings) if setting.metadata["secret"]}
