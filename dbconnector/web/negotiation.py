"""Content negotiation: finds the format that a caller asks for."""

from functools import lru_cache

from werkzeug.datastructures import MIMEAccept
from werkzeug.http import parse_accept_header

from dbconnector.errors import ApiError, Problem
from dbconnector.formats.registry import FORMATS
from dbconnector.model.results import Format
from dbconnector.web.exchange import current

_FORMATS = {each.content_type.partition(";")[0]: each for each in FORMATS}
# Every media type but JSON, which is the first.
OTHER_TYPES = tuple(_FORMATS)[1:]


def accepted_format(suffix: str | None = None) -> Format:
    """Returns the format that the path's suffix names, or without a suffix the best match for `Accept`."""
    if suffix is None:
        return _best_for(current().request.environ.get("HTTP_ACCEPT", ""))
    if format := next((each for each in _FORMATS.values() if each.name.lower() == suffix.lower()), None):
        return format
    raise ApiError(Problem.UNKNOWN_ROUTE)


@lru_cache(maxsize=64)
def _best_for(accept: str) -> Format:
    return _FORMATS[parse_accept_header(accept, MIMEAccept).best_match(_FORMATS, "application/json")]
