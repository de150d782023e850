"""Reads a request's body, going by what it holds and not by what its Content-Type says."""

import re
from collections.abc import Callable
from typing import Any, cast

from dbconnector.errors import ApiError, Problem
from dbconnector.schemas.json_parsing import parse_json
from dbconnector.settings import Limits
from dbconnector.web.exchange import current
from dbconnector.web.forms import read_form, read_multipart
from dbconnector.web.requests import BoundedRequest
from dbconnector.wire.reading import decode_document, decode_text

Parser = Callable[[str, Limits], Any]

_FIRST_CHARACTER = re.compile(r"\S")


def read_body(limit: str = "max_body_bytes", *, repeats: bool = False, parse: Parser = parse_json) -> dict[str, Any]:
    """Returns the request's body as a dict, which is empty if there is no body. `limit` names the size setting."""
    exchange = current()
    bounded, settings = cast(BoundedRequest, exchange.request), exchange.services.settings
    content_type = bounded.environ.get("CONTENT_TYPE", "")
    return parse_body(bounded.read_within(settings, limit), content_type, settings, repeats=repeats, parse=parse)


def read_query_string() -> dict[str, Any]:
    """Returns the query string, parsed as a form in which a repeated key makes a list."""
    exchange = current()
    try:
        sent = exchange.request.query_string
        return read_form(decode_text(sent), exchange.services.settings, repeats=True) if sent else {}
    except ValueError as error:
        raise ApiError(Problem.MALFORMED_REQUEST, reason=f"in the query string, {error}") from None


def parse_body(
    raw: bytes, content_type: str, settings: Limits, *, repeats: bool = False, parse: Parser = parse_json
) -> dict[str, Any]:
    """Parses a multipart form, a URL-encoded form or a JSON object, even one that was encoded as JSON twice."""
    try:
        if raw[:2] == b'{"':
            return parse(decode_text(raw), settings)  # type: ignore[no-any-return]
        if raw.startswith(b"--") and content_type.lower().startswith("multipart/"):
            return read_multipart(raw, content_type, settings, repeats=repeats)
        text = decode_document(raw)
        first = _FIRST_CHARACTER.search(text)
        if first and first[0] not in '{["' and "=" in text:
            return read_form(text.strip(), settings, repeats=repeats)
        value = parse(text, settings) if first else None
        if isinstance(value, str) and value.lstrip().startswith("{"):
            value = parse_json(value, settings)
    except ValueError as error:
        raise ApiError(Problem.MALFORMED_BODY, reason=error) from None
    if isinstance(value, dict) or value in (None, "", []):
        return value or {}
    raise ApiError(Problem.MALFORMED_BODY, reason="it must be a JSON object or a form")
