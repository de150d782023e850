"""A column's type, in terms that hold for every engine."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import tzinfo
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


NUMBER_KINDS = (Kind.INTEGER, Kind.DECIMAL, Kind.FLOAT, Kind.REAL)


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
    # For a timestamp: the connection's time zone, if it names one.
    zone: tzinfo | None = None
    # Whether a TIMESTAMP is exchanged in UTC whatever that zone is, as MySQL's type of that name is.
    is_utc: bool = False
    # For a result's column that only the catalog can describe in full: its schema, table and name there.
    origin: tuple[str, ...] = ()
    # For an array: the type of its elements.
    element: "Column | None" = None
    # For a spatial type: the SRID that the column declares, or else 0, and how its text orders the axes.
    is_shape: bool = False
    srid: int = 0
    is_latitude_first: bool = False
    # These two are set for one write. A column without an SRID of its own goes by that of the shapes that it holds.
    find_usual_srid: Callable[[], int | None] | None = field(default=None, compare=False)
    # Whether a text that is written to a JSON column is a JSON string, and not the document's source.
    takes_native: bool = field(default=False, compare=False)

    @property
    def is_json(self) -> bool:
        return self.type_name in ("json", "jsonb")

    @property
    def holds_instants(self) -> bool:
        return self.kind is Kind.INSTANT or self.is_utc

    def in_zone(self, zone: tzinfo | None) -> "Column":
        """Returns the column with this time zone, if it holds timestamps or arrays of them."""
        if self.element:
            return replace(self, element=self.element.in_zone(zone))
        return replace(self, zone=zone) if self.kind in (Kind.TIMESTAMP, Kind.INSTANT) else self

    @property
    def is_read_only(self) -> bool:
        is_row_version = self.kind is Kind.BINARY and self.type_name in ("timestamp", "rowversion")
        return is_row_version or (self.computed and not self.has_on_update)
