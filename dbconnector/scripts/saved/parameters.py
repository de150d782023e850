"""A saved statement's parameters, which convert and check a caller's arguments."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any

from dbconnector.builder.datetimes import date_text, has_time_of_day
from dbconnector.builder.values import convert
from dbconnector.errors import ApiError, Problem
from dbconnector.model.claims import Claims, value_of_claim
from dbconnector.model.columns import Column, Kind
from dbconnector.model.values import Value
from dbconnector.wire.reading import read_text
from dbconnector.wire.writing import to_text

TYPES = {
    "text": Kind.TEXT,
    "integer": Kind.INTEGER,
    "decimal": Kind.DECIMAL,
    "boolean": Kind.BOOLEAN,
    "date": Kind.DATE,
    "timestamp": Kind.TIMESTAMP,
    "uuid": Kind.UUID,
}
# What `from` can name besides a claim, and its type.
SOURCES = {"user.name": "text", "user.id": "integer"}
CLAIMS = "claims."
_ORDERED = (Kind.INTEGER, Kind.DECIMAL, Kind.DATE, Kind.TIMESTAMP)

Argument = Value | tuple[Value, ...]


@dataclass(frozen=True, kw_only=True)
class Parameter:
    name: str
    kind: Kind
    description: str = ""
    is_list: bool = False
    source: str | None = None
    is_required: bool = True
    default: Argument = None
    lowest: Any = None
    highest: Any = None
    longest: int | None = None
    choices: Sequence[Value] = ()
    zone: tzinfo | None = None

    @classmethod
    def of(cls, name: str, declared: Mapping[str, Any], zone: tzinfo | None = None) -> "Parameter":
        """Returns the parameter for a declaration. Raises a ValueError if the declaration contradicts itself."""
        kind, source = TYPES[declared["type"]], declared.get("from")
        if kind not in _ORDERED and declared.keys() & {"min", "max"}:
            raise ValueError("has min or max, which are for numbers, dates and timestamps")
        if kind is not Kind.TEXT and "maxLength" in declared:
            raise ValueError("has maxLength, which is for text")
        if source and ("default" in declared or (declared.get("list") and source in SOURCES)):
            raise ValueError("has 'from', and so can have no default, and be a list only of a claim")
        if source in SOURCES and declared["type"] not in ("text", SOURCES[source]):
            raise ValueError(f"comes from {source}, whose type is {SOURCES[source]}")

        def read(key: str, reader: Callable[[Any], Any]) -> Any:
            try:
                return None if declared.get(key) is None else reader(declared[key])
            except ValueError as error:
                raise ValueError(f"has a bad {key}: it {error}") from None

        plain = cls(name=name, kind=kind, description=declared.get("description", ""), source=source, zone=zone)
        lowest, highest = read("min", plain.read), read("max", plain.read)
        if lowest is not None and highest is not None and lowest > highest:
            raise ValueError("has a min above its max")
        bounded = replace(plain, lowest=lowest, highest=highest, longest=declared.get("maxLength"))
        choices = read("oneOf", lambda listed: tuple(map(bounded.read, listed))) or ()
        whole = replace(bounded, choices=choices, is_list=declared.get("list", False))
        return replace(whole, is_required="default" not in declared, default=read("default", whole.read))

    @property
    def claim(self) -> str:
        """Returns the name of the token's claim that fills the parameter, or "" if none does."""
        return self.source.removeprefix(CLAIMS) if self.source and self.source.startswith(CLAIMS) else ""

    @property
    def is_free_text(self) -> bool:
        """Returns whether the parameter is a text that no `oneOf` restricts."""
        return self.kind is Kind.TEXT and not self.choices

    @property
    def may_be_null(self) -> bool:
        return not self.is_required and self.default is None

    def read(self, sent: object) -> Argument:
        """Returns what was sent, in the parameter's type. Raises a ValueError if it breaks the declaration."""
        if self.is_list:
            return tuple(map(self._read_one, sent if isinstance(sent, list) else [sent]))
        if isinstance(sent, list):
            raise ValueError("must be one value, and stand once")
        return self._read_one(sent)

    def is_left_out(self, sent: object) -> bool:
        """Returns whether the value counts as missing. Forms send empty fields, so "" does, unless it is valid."""
        return sent is None or (sent == "" and not (self.is_free_text or "" in self.choices))

    def _read_one(self, sent: object) -> Value:
        value: Any = (
            read_text(sent) if self.kind is Kind.TEXT else convert(Column(self.name, self.kind, zone=self.zone), sent)
        )
        if self.kind is Kind.DATE and has_time_of_day(sent):
            raise ValueError(f"must be a date without a time, such as {date_text(sent)}")
        if self.lowest is not None and value < self.lowest:
            raise ValueError(f"must be at least {to_text(self.lowest)}")
        if self.highest is not None and value > self.highest:
            raise ValueError(f"must be at most {to_text(self.highest)}")
        if self.longest is not None and len(value) > self.longest:
            raise ValueError(f"must have at most {self.longest} characters")
        if self.choices and value not in self.choices:
            raise ValueError(f"must be one of: {', '.join(str(to_text(each)) for each in self.choices)}")
        return value  # type: ignore[no-any-return]


def read_arguments(
    parameters: Mapping[str, Parameter], sent: Mapping[str, object], sources: Mapping[str, object], claims: Claims
) -> dict[str, Argument]:
    """Returns an argument for each parameter, in the parameters' order. Names match in any letter case."""
    by_spelling = {name.lower(): each for name, each in parameters.items()}
    given: dict[str, object] = {}
    for written, value in sent.items():
        parameter = by_spelling.get(written.lower())
        if parameter is None:
            known = ", ".join(name for name, each in parameters.items() if not each.source) or "none"
            raise bad_argument(written, f"is no parameter of this statement. It has: {known}")
        if parameter.source:
            raise bad_argument(written, "is filled in by the service, and cannot be sent")
        if parameter.name in given:
            raise bad_argument(written, "stands twice")
        given[parameter.name] = value
    given |= {name: sources[each.source] for name, each in parameters.items() if each.source and not each.claim}
    return {
        name: from_claim(each, claims) if each.claim else _argument(each, given.get(name))
        for name, each in parameters.items()
    }


def from_claim(parameter: Parameter, claims: Claims) -> Argument:
    found = value_of_claim(claims, parameter.claim)
    try:
        return parameter.read(found)
    except ValueError as error:
        raise ApiError(Problem.CLAIM_MISSING, name=parameter.claim, cause=f"It {error}") from None


def _argument(parameter: Parameter, sent: object) -> Argument:
    try:
        if not parameter.is_left_out(sent):
            return parameter.read(sent)
    except ValueError as error:
        raise bad_argument(parameter.name, error) from None
    if parameter.is_required:
        raise bad_argument(parameter.name, "is required")
    return parameter.default


def bad_argument(name: str, reason: object) -> ApiError:
    return ApiError(Problem.INVALID_ARGUMENT, name=name, reason=f"it {reason}")
