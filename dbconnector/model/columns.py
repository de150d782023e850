"""A column's type, in terms that hold for every engine."""

from dataclasses import dataclass
from datetime import date, datetime, time
from enum import Enum, auto


class Kind(Enum):
    BOOLEAN = auto()
    INTEGER = auto()
    DECIMAL = auto()
    FLOAT = auto()
    REAL = auto()
    TEXT = auto()
    BINARY = auto()
    UUID = auto()
    DATE = auto()
    TIME = auto()
    TIMESTAMP = auto()
    # A timestamp with a zone.
    INSTANT = auto()
    # Read and written as the engine's own text, and compared by the engine: an interval, an array.
    OTHER = auto()
    # As OTHER, but compared as text, since the type has no equality operator: XML, a geometry.
    OPAQUE = auto()
    # Takes any value as it comes: a SQLite column without a type.
    ANY = auto()

    # Enum's own hash is written in Python, and each value that is converted looks its kind up.
    __hash__ = object.__hash__


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    # The engine's name for the type, without and with its sizes.
    type_name: str = ""
    declared: str = ""
    length: int | None = None
    precision: int | None = None
    scale: int | None = None
    bounds: tuple[int, int] = (-(2**63), 2**63 - 1)
    collation: str = ""
    # Python's name for the character set of a text that is not kept as Unicode, where that is known.
    encoding: str = ""
    nullable: bool = True
    identity: bool = False
    computed: bool = False
    # Whether it is computed only when an update does not set it, as with MySQL's ON UPDATE.
    has_on_update: bool = False
    # Whether the login reads a mask in place of its values, while filters and sorts go by the true ones.
    is_masked: bool = False
    # Whether the default is a known constant or NULL, and if so its value.
    has_plain_default: bool = False
    default: str | None = None

    @property
    def is_read_only(self) -> bool:
        is_row_version = self.kind is Kind.BINARY and self.type_name in ("timestamp", "rowversion")
        return is_row_version or (self.computed and not self.has_on_update)


_TEMPORAL_TYPES = {Kind.DATE: date, Kind.TIME: time, Kind.TIMESTAMP: datetime, Kind.INSTANT: datetime}


def temporal_type(column: Column) -> type | None:
    """Returns Python's type for a column of dates or times, or None for any other column."""
    return _TEMPORAL_TYPES.get(column.kind)
