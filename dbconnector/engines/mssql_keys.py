"""The ODBC keys that reach a SQL Server, for each of its two drivers."""

import os
from collections.abc import Mapping

from dbconnector.engines.certificates import ca_file
from dbconnector.engines.config import ConnectionConfig
from dbconnector.engines.freetds import verified_server
from dbconnector.engines.odbc import braced
from dbconnector.settings import Settings


def is_freetds(driver: str) -> bool:
    return "tds" in os.path.basename(driver).lower()


def connection_keys(config: ConnectionConfig, settings: Settings, driver: str) -> Mapping[str, object]:
    keys = _freetds_keys(config, settings) if is_freetds(driver) else _microsoft_keys(config, settings)
    login = {"DATABASE": braced(config.database), "UID": braced(config.user), "PWD": braced(config.password)}
    return {**keys, "APP": "dbconnector", **login}


def _microsoft_keys(config: ConnectionConfig, settings: Settings) -> Mapping[str, object]:
    if settings.ca_file:
        # The driver has no key for it, and asks OpenSSL.
        os.environ["SSL_CERT_FILE"] = str(settings.ca_file)
    return {
        "SERVER": f"tcp:{config.host},{config.port}" if config.port else f"tcp:{config.host}\\{config.instance}",
        "Encrypt": "yes" if config.encrypt else "no",
        "TrustServerCertificate": "yes" if config.trust_certificate or not config.encrypt else "no",
        # A silent reconnect would hide a lost transaction.
        "ConnectRetryCount": 0,
    }


def _freetds_keys(config: ConnectionConfig, settings: Settings) -> Mapping[str, object]:
    common = {"TDS_Version": "7.4", "ClientCharset": "UTF-8"}
    if config.encrypt and not config.trust_certificate:
        return {"SERVERNAME": verified_server(config, ca_file(settings)), **common}
    server = config.host if config.port else f"{config.host}\\{config.instance}"
    encryption = "require" if config.encrypt else "request"
    return {"SERVER": server, "PORT": config.port or "", "Encryption": encryption, **common}
