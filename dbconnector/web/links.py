"""The URL of a signed link: the GET's own URL, with the signature as its last parameter."""

import re
from collections.abc import Callable
from urllib.parse import quote, unquote_to_bytes

from dbconnector.errors import ApiError, Problem
from dbconnector.web.exchange import Exchange
from dbconnector.web.marks import Decorator, marked

PARAMETER = "signed-link="

_SIGNED = re.compile(rf"(?s)((?:.*?&)??){PARAMETER}(.*)")


def linkable(check: Callable[..., object]) -> Decorator:
    """Marks a GET that a link may make. `check` takes the view's arguments, and raises if the caller may not."""
    return marked(check_link=check)


def split_url(url: str) -> tuple[bytes, bytes]:
    """Returns a URL's path as a server decodes it, and the part of the query string that stands before the signature.

    That part is put in an encoding that no client would change.
    """
    path, _, query = url.partition("?")
    pairs = (pair.replace("+", " ").split("=", 1) for pair in query.split("&") if pair)
    encoded = ("=".join(quote(unquote_to_bytes(part), safe=",:") for part in pair) for pair in pairs)
    return unquote_to_bytes(path).rstrip(b"/"), "".join(f"{pair}&" for pair in encoded).encode()


def signed_url(path: bytes, query: bytes, signature: str) -> str:
    return f"{quote(path)}?{query.decode()}{PARAMETER}{signature}"


def open_link(exchange: Exchange, view: object) -> None:
    """Verifies the request's signature, if it has one, and takes that out of the query string."""
    environ = exchange.request.environ
    match = _SIGNED.fullmatch(environ["QUERY_STRING"])
    # A browser's preflight asks only what it may send.
    if match is None or exchange.event.method == "OPTIONS":
        return
    exchange.event.is_link = True
    path, query = (part.encode("latin-1", "replace") for part in (environ["PATH_INFO"], match[1]))
    if exchange.event.method not in ("GET", "HEAD") or not hasattr(view, "check_link"):
        raise ApiError(Problem.BAD_LINK)
    exchange.link = exchange.services.links.verify(match[2], path, query)
    exchange.request.query_string = query
