"""What an engine's package provides."""

import math
from dataclasses import dataclass

from dbconnector.builder.dialect import Dialect
from dbconnector.engines.config import ConnectionConfig
from dbconnector.engines.connection import DriverConnection
from dbconnector.engines.inspector import Inspector
from dbconnector.engines.session import Session
from dbconnector.settings import Settings
from dbconnector.translate.language import Language


@dataclass(frozen=True, kw_only=True)
class Engine:
    connection: type[DriverConnection]
    session: type[Session]
    inspector: type[Inspector]
    language: Language
    # Other names for the engine, in a connection's `driver` and in a route.
    aliases: tuple[str, ...] = ()
    # None for an engine without a server.
    default_port: int | None = None
    config: type[ConnectionConfig] = ConnectionConfig

    def connect(self, config: ConnectionConfig, settings: Settings, deadline: float = math.inf) -> Session:
        return self.session(config.open(lambda whole: self.connection(whole, settings, deadline), deadline))

    @property
    def dialect(self) -> Dialect:
        return self.session.dialect

    @property
    def name(self) -> str:
        return self.dialect.name
