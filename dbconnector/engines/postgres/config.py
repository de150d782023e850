"""The keys of a connection string that only PostgreSQL has."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from dbconnector.engines.config import ConnectionConfig, Values
from dbconnector.engines.config_values import Reader
from dbconnector.wire.reading import read_boolean


@dataclass(frozen=True, kw_only=True)
class PostgresConfig(ConnectionConfig):
    own_keys: ClassVar[Mapping[str, Reader]] = {"direct": read_boolean}

    # The administrator's word that no pooler stands between. A session cannot prove that by itself.
    is_direct: bool

    @classmethod
    def fields_of(cls, values: Values, default_port: int | None) -> dict[str, Any]:
        return super().fields_of(values, default_port) | {"is_direct": values.get("direct", False)}
