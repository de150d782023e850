"""Conditional requests and ranges: If-Match, If-None-Match and Range."""

from flask import Response

from dbconnector.errors import ApiError, Problem
from dbconnector.model.tags import ANY_TAG, IfMatch, require_match
from dbconnector.web.exchange import current
from dbconnector.web.marks import marked

# Any view without this mark refuses If-Match, since its sender believes that the header protects them.
honours_if_match = marked(is_conditional=True)

_CHECKED_HERE = ("HTTP_IF_MATCH", "HTTP_IF_NONE_MATCH")


def refuse_if_match(view: object) -> None:
    """Raises if the view is one of ours and would ignore the header."""
    if hasattr(view, "role") and not hasattr(view, "is_conditional"):
        raise ApiError(Problem.CONDITION_UNSUPPORTED)


def if_match() -> IfMatch:
    """Returns the tags in If-Match. A weak one counts too, as it is only gzip that makes ours weak."""
    request = current().request
    if "HTTP_IF_MATCH" not in request.environ:
        return None
    return frozenset([ANY_TAG] if request.if_match.star_tag else request.if_match.as_set(include_weak=True))


def require_conditions(tag: str | None) -> None:
    """Checks a write's If-Match and If-None-Match against the tag of its target, which is None if that is missing."""
    require_match(if_match(), tag)
    if tag and current().request.if_none_match.contains_weak(tag):
        raise ApiError(Problem.PRECONDITION_FAILED, header="If-None-Match")


def with_tag(response: Response, tag: str | None) -> Response:
    """Gives a write's reply the ETag of what it has stored."""
    if tag:
        response.set_etag(tag)
    return response


def tagged(response: Response, tag: str, *, tag_covers_all: bool = True) -> Response:
    """Gives a GET's reply its ETag. Raises if If-Match names another, and makes it a 304 if the caller has this one."""
    request = current().request
    response.headers.add("ETag", f'"{tag}"')
    if "HTTP_IF_MATCH" in request.environ:
        require_match(if_match(), tag)
    if "HTTP_IF_NONE_MATCH" in request.environ and tag_covers_all and request.if_none_match.contains_weak(tag):
        response.status_code = 304
    return response


def in_range(response: Response, size: int) -> Response:
    """Cuts a reply down to the bytes that the Range header asks for. Call `tagged` on the reply first."""
    response.headers["Accept-Ranges"] = "bytes"
    request = current().request
    asked = request.range
    # Werkzeug would refuse another unit, several ranges and a suffix that is too long. The whole body answers those.
    is_part = asked and asked.units == "bytes" and len(asked.ranges) == 1 and -asked.ranges[0][0] <= size
    if response.status_code != 200 or not is_part:
        return response
    environ = {key: value for key, value in request.environ.items() if key not in _CHECKED_HERE}
    response.make_conditional(environ, accept_ranges=True, complete_length=size)
    return response
