"""Entity tags, by which a caller says that a thing must still be as it was read."""

from dbconnector.errors import ApiError, Problem

# The tags in an If-Match header, or None if there is no such header.
IfMatch = frozenset[str] | None
ANY_TAG = "*"


def require_match(if_match: IfMatch, tag: str | None) -> None:
    """Raises unless the tag is one that the caller expects. `tag` is None for a thing that does not exist."""
    if if_match is not None and (tag is None or if_match.isdisjoint((tag, ANY_TAG))):
        raise ApiError(Problem.PRECONDITION_FAILED, header="If-Match")
