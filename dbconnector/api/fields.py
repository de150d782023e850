"""marshmallow fields that take each value in all the forms that callers send."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, ClassVar

from marshmallow import Schema, ValidationError, fields

from dbconnector.api.body import parse_json
from dbconnector.api.context import current_context
from dbconnector.errors import ApiError, Problem
from dbconnector.lenient import read_boolean, read_integer, read_text
from dbconnector.settings import Limits

_PROBLEMS_BY_TEXT = {problem.text: problem for problem in Problem}


class Lenient(fields.Field[Any]):
    """`read` gives the value or raises a ValueError. `shape` is the tidy form, for the OpenAPI document."""

    def __init__(
        self,
        read: Callable[..., Any],
        shape: Mapping[str, Any],
        description: str,
        *,
        key: str | None = None,
        missing: Problem | None = None,
        may_be_blank: bool = False,
    ) -> None:
        super().__init__(
            data_key=key,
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


class Payload(Schema):
    """Keys match in any letter case, and an empty value stands for a key that is not used."""

    refuses_unknown_keys: ClassVar[bool] = True
    aliases: ClassVar[Mapping[str, str]] = {}

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        named = {field.data_key or name: field for name, field in self.fields.items()}
        self._keys = {key.lower(): key for key in named} | dict(self.aliases)
        self._for_keys = lru_cache(maxsize=256)(self._with_only)
        self._blankable = {key for key, field in named.items() if getattr(field, "may_be_blank", False)}

    def read(self, body: Mapping[str, Any]) -> Any:
        tidy = self._tidy(body)
        try:
            return self._for_keys(frozenset(tidy)).load(tidy)
        except ValidationError as error:
            key, texts = next(iter(error.messages_dict.items()))
            problem = _PROBLEMS_BY_TEXT.get(texts[0], Problem.INVALID_FIELD)
            raise ApiError(problem, key=key, reason=texts[0]) from None

    def _with_only(self, keys: frozenset[str]) -> Schema:
        """marshmallow spends as long on a field that is absent as on one that is there."""
        used = {
            name: field for name, field in self.fields.items() if field.required or (field.data_key or name) in keys
        }
        return Schema.from_dict(dict(used))()

    def _tidy(self, body: Mapping[str, Any]) -> dict[str, Any]:
        tidy: dict[str, Any] = {}
        by_alias: dict[str, Any] = {}
        for written, value in body.items():
            key = self._keys.get(written.lower())
            if key is None:
                if self.refuses_unknown_keys:
                    raise self.refuse(written)
            elif value is not None and (value not in ("", [], {}) or key in self._blankable):
                holder = by_alias if written.lower() in self.aliases else tidy
                if holder.setdefault(key, value) is not value and holder[key] != value:
                    raise ApiError(Problem.INVALID_FIELD, key=key, reason="it stands twice")
        return by_alias | tidy

    def knows_any_of(self, body: Mapping[str, Any]) -> bool:
        return any(written.lower() in self._keys for written in body)

    def refuse(self, written: str) -> ApiError:
        return ApiError(Problem.UNKNOWN_KEY, key=written, known=", ".join(dict.fromkeys(self._keys.values())))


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


def names(description: str, **options: Any) -> Lenient:
    return Lenient(read_names, {"type": "array", "items": {"type": "string"}}, description, **options)


def read_names(value: object) -> list[str]:
    if isinstance(value, str):
        try:
            value = structure(value)
        except ValueError:
            # Such as [my col].
            value = [value]
    listed: list[Any] = value if isinstance(value, list) else [] if value is None else [value]
    if not all(isinstance(each, str) for each in listed):
        raise ValueError("must be a name, or an array of names")
    limits().enforce("max_list_values", len(listed), "A list of names")
    return listed


def structure(value: object) -> Any:
    """A list or an object, which may have come as a string of JSON."""
    if not isinstance(value, str):
        return value
    if not value.lstrip().startswith(("[", "{")) and value.strip() != "null":
        raise ValueError("must be an array or an object, or a string of JSON that holds one")
    try:
        return parse_json(value, limits())
    except ValueError as error:
        raise ValueError(f"is a string of JSON that cannot be read: {error}") from None


def read_object(value: object) -> dict[str, Any]:
    read = structure(value)
    if isinstance(read, dict) or read in ([], None):
        return read or {}
    raise ValueError("must be an object")


def read_array(value: object) -> list[Any]:
    read = structure(value)
    if isinstance(read, list) or read in ({}, None):
        return read or []
    raise ValueError("must be an array")


def limits() -> Limits:
    """The defaults hold outside a request, as when a command reads an import file."""
    context = current_context.get(None)
    return context.services.settings if context else Limits()
