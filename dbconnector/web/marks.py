"""Decorators that mark a view with what it takes and returns, and helpers for JSON schemas.

A mark is an attribute of the view function. The OpenAPI document and the error handlers read the marks.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from flask import Response
from marshmallow import INCLUDE, Schema, fields

from dbconnector.wire.writing import to_json

View = Callable[..., Response]
Decorator = Callable[[View], View]
JsonSchema = dict[str, Any]

OBJECT = {"type": "object"}


def marked(**marks: object) -> Decorator:
    def decorate(view: View) -> View:
        vars(view).update(marks)
        return view

    return decorate


# Answers 429 over the rate limit. The old service's routes lack this mark, because their callers expect a 200.
# A caller who is over the rate limit gets 429 from such a view, whatever DBCONNECTOR_RATE_LIMIT_STATUS says.
floods_with_429 = marked(flood_status=429)
# Such a view's reply is never compressed, as its compressed length could help to guess the token or key in it.
gives_secret = marked(has_secret=True)


def takes(schema: Schema, example: object = None, *, is_optional: bool = False) -> Decorator:
    """Documents the body of a view, without reading it. The example should work against the demo."""
    return marked(body_schema=schema, example=example, body_is_optional=is_optional)


def gives(status: int, shape: object = None, *, also: Sequence[str] = ()) -> Decorator:
    """Documents the reply to a request that succeeds. `also` lists its media types other than JSON."""
    return marked(status=status, shape=shape, other_types=also)


def shape(title: str, /, **members: fields.Field[Any]) -> type[Schema]:
    """Returns a schema that documents a reply. Each member is required unless it was made by `optional`."""
    for member in members.values():
        member.required = "optional" not in member.metadata
    return Schema.from_dict(members, name=title)


def any_keys(title: str) -> Schema:
    """Returns a schema that documents a body whose keys are the caller's own."""
    return Schema.from_dict({}, name=title)(unknown=INCLUDE)


def optional(kind: type[fields.Field[Any]], **options: Any) -> fields.Field[Any]:
    return kind(metadata={"optional": True}, **options)


def array(items: object) -> dict[str, Any]:
    return {"type": "array", "items": items}


def rewritten(schema: Mapping[str, Any], change: Callable[[JsonSchema], JsonSchema]) -> JsonSchema:
    """Returns a copy of a JSON schema, with `change` applied to each schema within it and then to the whole."""
    copy = dict(schema)
    for key, inner in schema.items():
        if key == "properties":
            copy[key] = {name: rewritten(each, change) for name, each in inner.items()}
        elif key in ("anyOf", "oneOf", "allOf"):
            copy[key] = [rewritten(each, change) for each in inner]
        elif key in ("items", "additionalProperties") and isinstance(inner, dict):
            copy[key] = rewritten(inner, change)
    return change(copy)


def move_to_description(schema: JsonSchema, keyword: str, label: str) -> JsonSchema:
    """Moves a keyword that some clients refuse into the schema's description, after `label`."""
    value = schema[keyword]
    said = f"{label} {', '.join(to_json(each).decode() for each in value) if isinstance(value, list) else value}"
    description = ". ".join(filter(None, [schema.get("description", "").rstrip("."), said]))
    return {key: each for key, each in schema.items() if key != keyword} | {"description": description}
