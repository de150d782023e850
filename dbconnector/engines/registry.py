"""The engines, by the name that a connection's `driver` gives."""

from dbconnector.engines import mssql, mysql, postgres, sqlite
from dbconnector.engines.config import ConnectionConfig
from dbconnector.engines.config_values import invalid
from dbconnector.engines.engine import Engine
from dbconnector.errors import ApiError
from dbconnector.settings import SettingError, Settings, variable_of

ENGINES = {engine.name: engine for engine in (mssql.ENGINE, postgres.ENGINE, mysql.ENGINE, sqlite.ENGINE)}
# For a connection string that names no driver.
DEFAULT_ENGINE = mssql.ENGINE
ODBC_DRIVERS = [engine.connection.odbc_driver for engine in ENGINES.values() if engine.connection.odbc_driver]

_BY_ANY_NAME = {name: engine for engine in ENGINES.values() for name in (engine.name, *engine.aliases)}


def engine_named(name: str) -> Engine | None:
    return _BY_ANY_NAME.get(name.lower())


def check_config(config: ConnectionConfig, settings: Settings) -> None:
    """Raises if the connection's engine cannot use this configuration. It connects to nothing."""
    if config.driver:
        ENGINES[config.driver].connection.check_config(config, settings)
    elif not (settings.secrets_dir or settings.secrets_aws_prefix):
        raise invalid("'secret' needs DBCONNECTOR_SECRETS_DIR or DBCONNECTOR_SECRETS_AWS_PREFIX")


def check_chosen_drivers(settings: Settings) -> None:
    """Raises a SettingError if the settings name an ODBC driver that cannot be found."""
    for driver in (each for each in ODBC_DRIVERS if each.chosen_in(settings)):
        try:
            driver.find(settings)
        except ApiError as error:
            raise SettingError(f"{variable_of(driver.setting)} cannot be used: {error.message}") from None
