"""marshmallow fields that take each value in all the forms that callers send."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from marshmallow import ValidationError, fields
from marshmallow.experimental.context import Context

from dbconnector.errors import Problem
from dbconnector.model.names import read_name
from dbconnector.schemas.json_parsing import parse_json
from dbconnector.settings import Limits
from dbconnector.wire.presentation import TYPES
from dbconnector.wire.reading import read_boolean, read_integer, read_text
from dbconnector.wire.references import DataText, as_data

LimitsContext = Context[Limits]
DEFAULT_LIMITS = Limits()


class Lenient(fields.Field[Any]):
    """A field that is read by a function, and so can take a value in several forms, such as 5 or "5".

    `read` returns the value, or raises a ValueError whose text follows "it", as in "must be an array". `shape` is the
    JSON schema of the preferred form, for the OpenAPI document. `missing` makes the field required, and is the error if
    it is absent. With `may_be_blank`, an empty value is read instead of being treated as absent.
    """

    def __init__(
        self,
        read: Callable[..., Any],
        shape: Mapping[str, Any],
        description: str,
        *,
        key: str | None = None,
        attribute: str | None = None,
        missing: Problem | None = None,
        may_be_blank: bool = False,
    ) -> None:
        super().__init__(
            data_key=key,
            attribute=attribute,
            required=missing is not None,
            error_messages={"required": missing.text} if missing else None,
            metadata={**shape, "description": description},
        )
        self._read = read
        self.may_be_blank = may_be_blank

    def _deserialize(self, value: Any, attr: str | None, data: Mapping[str, Any] | None, **kwargs: Any) -> Any:
        try:
            return self._read(value)
        except ValueError as error:
            raise ValidationError(f"it {error}") from None


def text(description: str, read: Callable[[str], Any] = str, **options: Any) -> Lenient:
    return Lenient(lambda value: read(read_text(value)), {"type": "string"}, description, **options)


def flag(description: str, **options: Any) -> Lenient:
    return Lenient(read_boolean, {"type": "boolean"}, description, **options)


def count(description: str, **options: Any) -> Lenient:
    highest = 2**31 - 1

    def read(value: object) -> int:
        if not 0 <= (number := read_integer(value)) <= highest:
            raise ValueError(f"must be from 0 to {highest}")
        return number

    return Lenient(read, {"type": "integer", "minimum": 0, "maximum": highest}, description, **options)


def read_names(value: object) -> list[str]:
    if isinstance(value, str):
        try:
            value = read_structure(value)
        except ValueError:
            # The string is not JSON but a single name, such as Age or [my col].
            value = [value]
    listed: list[Any] = value if isinstance(value, list) else [] if value is None else [value]
    if not all(isinstance(each, str) for each in listed):
        raise ValueError("must be a name, or an array of names")
    return listed


def read_listed_names(value: object) -> list[str]:
    """Reads the names in a grant or a key. Those in an operation are counted when it runs."""
    limits().enforce("max_list_values", len(listed := read_names(value)), "A list of names")
    return listed


def names(description: str, read: Callable[[object], Any] = read_names, **options: Any) -> Lenient:
    return Lenient(read, {"type": "array", "items": {"type": "string"}}, description, **options)


def read_texts(value: object) -> dict[str, str]:
    read = read_object(value)
    if not all(isinstance(each, str) for each in read.values()):
        raise ValueError("must be an object of texts")
    return read


def one_of(options: Collection[str]) -> Callable[[str], str]:
    def read(written: str) -> str:
        if written.lower() not in options:
            raise ValueError(f"must be one of: {', '.join(options)}")
        return written.lower()

    return read


def types_field() -> Lenient:
    about = "`native` gives dates, local times, documents, arrays and shapes as programs expect them"
    return Lenient(lambda value: one_of(TYPES)(read_text(value)), {"type": "string", "enum": list(TYPES)}, about)


def checked_name(name: str) -> str:
    """Returns the name of a table or procedure unchanged, or raises if it is malformed."""
    read_name(name)
    return name


def read_structure(value: object) -> Any:
    """Parses an array or an object that came as a string of JSON. Returns anything but a string unchanged."""
    if not isinstance(value, str):
        return value
    if not value.lstrip().startswith(("[", "{")) and value.strip() != "null":
        raise ValueError("must be an array or an object, or a string of JSON that holds one")
    try:
        parsed = parse_json(value, limits())
    except ValueError as error:
        raise ValueError(f"is a string of JSON that cannot be read: {error}") from None
    return as_data(parsed) if isinstance(value, DataText) else parsed


def read_object(value: object) -> dict[str, Any]:
    if type(value) is dict:
        return value
    read = read_structure(value)
    if isinstance(read, dict) or read in ([], None):
        return read or {}
    raise ValueError("must be an object")


def read_array(value: object) -> list[Any]:
    read = read_structure(value)
    if isinstance(read, list) or read in ({}, None):
        return read or []
    raise ValueError("must be an array")


def read_filter(value: object) -> list[dict[str, Any]]:
    read = read_structure(value)
    try:
        return [each for each in map(read_object, read if isinstance(read, list) else [read]) if each]
    except ValueError:
        raise ValueError("must be an object, or an array of objects") from None


def limits() -> Limits:
    """Returns the limits that `Payload.read` was given for the load in progress, or else the defaults."""
    return LimitsContext.get(DEFAULT_LIMITS)
