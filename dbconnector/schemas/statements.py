"""The body that saves a statement."""

import re
from collections.abc import Iterable
from functools import partial
from typing import Any

from marshmallow import post_load

from dbconnector.engines.registry import ENGINES, engine_named
from dbconnector.errors import ApiError, Problem
from dbconnector.schemas.fields import (
    DEFAULT_LIMITS,
    Lenient,
    count,
    flag,
    limits,
    one_of,
    read_array,
    read_object,
    text,
    types_field,
)
from dbconnector.schemas.payload import Payload
from dbconnector.schemas.records import read_description
from dbconnector.scripts.saved.definition import SHAPES, Definition
from dbconnector.scripts.saved.parameters import CLAIMS, SOURCES, TYPES, Parameter
from dbconnector.settings import Limits
from dbconnector.store.records import read_label, read_statement_name
from dbconnector.wire.reading import read_text

_PARAMETER_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,63}")
_description = partial(Lenient, read_description, {"type": "string"}, "Free text")


def _read_choices(value: object) -> list[Any]:
    if not (choices := read_array(value)):
        raise ValueError("must list a value")
    return choices


def _read_source(written: str) -> str:
    """Reads a parameter's `from` in lower case, except for a claim's name, which keeps its case."""
    if written.lower().startswith(CLAIMS) and len(written) > len(CLAIMS):
        return CLAIMS + written[len(CLAIMS) :]
    if written.lower() not in SOURCES:
        raise ValueError(f"must be one of: {', '.join(SOURCES)}, or {CLAIMS} and a claim's name")
    return written.lower()


class _ParameterSchema(Payload):
    type = text("", one_of(TYPES))
    description = _description()
    is_list = flag("", key="list", attribute="list")
    source = text("", _read_source, key="from", attribute="from")
    default = Lenient(lambda value: value, {}, "", may_be_blank=True)
    min = Lenient(lambda value: value, {}, "")
    max = Lenient(lambda value: value, {}, "")
    longest = count("", key="maxLength", attribute="maxLength")
    choices = Lenient(_read_choices, {"type": "array"}, "", key="oneOf", attribute="oneOf", may_be_blank=True)

    @post_load(pass_original=True)
    def _complete(self, values: dict[str, Any], body: dict[str, Any], **_: Any) -> dict[str, Any]:
        # `Payload` drops a null as absent, but here it is a default of NULL.
        if any(key.lower() == "default" for key in body):
            values.setdefault("default", None)
        return {"type": SOURCES.get(values.get("from", ""), "text"), **values}


class _ResultSchema(Payload):
    name = text("", partial(read_label, longest=100), missing=Problem.MISSING_NAME)
    shape = text("", one_of(SHAPES))


_PARAMETER, _RESULT = _ParameterSchema(), _ResultSchema()


def _shape_of(schema: Payload) -> dict[str, Any]:
    """Returns the JSON schema of a nested object, for the OpenAPI document."""
    named = {field.data_key or name: field for name, field in schema.fields.items()}
    return {
        "type": "object",
        "properties": {key: field.metadata for key, field in named.items()},
        "required": [key for key, field in named.items() if field.required],
        "additionalProperties": False,
    }


def _read_parameters(value: object) -> dict[str, Any]:
    sent, declared = read_object(value), {}
    limits().enforce("max_conditions", len(sent), "The number of parameters")
    _refuse_duplicates(name.lower() for name in sent)
    for name, entry in sent.items():
        if not _PARAMETER_NAME.fullmatch(name):
            raise ValueError(f"has '{name}', and a name is up to 64 letters, digits and _, with no digit first")
        try:
            declared[name] = _PARAMETER.load(read_object(entry))
            Parameter.of(name, declared[name])
        except ValueError as error:
            raise ApiError(Problem.INVALID_STATEMENT, reason=f"the parameter '{name}' {error}") from None
        except ApiError as error:
            raise error.within(f"The parameter '{name}'") from None
    return declared


def _read_results(value: object) -> list[Any]:
    try:
        read = [
            _RESULT.load(each if isinstance(each, dict) else {"name": read_text(each)}) for each in read_array(value)
        ]
    except ApiError as error:
        raise error.within("In 'results'") from None
    _refuse_duplicates(each["name"] for each in read)
    return [each["name"] if each.get("shape", "rows") == "rows" else each for each in read]


def _refuse_duplicates(names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise ValueError(f"has '{name}' twice")
        seen.add(name)


def _read_dialect(name: str) -> str:
    engine = engine_named(name)
    return engine.name if engine else one_of(ENGINES)(name)


class StatementSchema(Payload):
    name = text("If it is sent, the name that the statement is saved under")
    description = _description()
    statement = text("A script, with {name} for each parameter", missing=Problem.MISSING_STATEMENT)
    dialect = text("The script's, if it is not the connection's and that translates", _read_dialect)
    params = Lenient(
        _read_parameters,
        {"type": "object", "additionalProperties": _shape_of(_PARAMETER)},
        "For each parameter: `type`, `description`, `default`, `min`, `max`, `maxLength`, `oneOf`, `list` and `from`",
    )
    results = Lenient(
        _read_results,
        {"type": "array", "items": {"anyOf": [{"type": "string"}, _shape_of(_RESULT)]}},
        "For each result a name, or a `name` and a `shape`",
        may_be_blank=True,
    )
    types = types_field()
    writes = flag("Else nothing that it does is committed")
    cache = count("Seconds for which a reply is kept")
    public = flag("Lets anyone run it, with no token")


STATEMENT = StatementSchema()


def read_definition(name: str, body: dict[str, Any], within: Limits = DEFAULT_LIMITS) -> Definition:
    """Checks the body and returns its definition. The SQL is not checked here, because that needs the connection."""
    try:
        read_statement_name(name)
    except ValueError as error:
        raise ApiError(Problem.INVALID_FIELD, key="name", reason=f"it {error}") from None
    values = STATEMENT.read(body, within)
    within.enforce("max_statement_bytes", len(values["statement"].encode()), "The statement")
    if values.pop("name", name).lower() != name.lower():
        raise ApiError(Problem.INVALID_FIELD, key="name", reason=f"it is saved as '{name}'")
    definition = Definition({key: value for key, value in values.items() if value or key == "results"})
    if definition.writes and (definition.cache_seconds or definition.is_public):
        raise ApiError(Problem.INVALID_STATEMENT, reason="one that writes can be neither cached nor public")
    if definition.is_public and any(each.source for each in definition.parameters.values()):
        raise ApiError(Problem.INVALID_STATEMENT, reason="a public one has no user for 'from'")
    return definition
