"""Decorators that say who may call a view and what it takes. The OpenAPI document is read off them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any
from urllib.parse import parse_qsl

from flask import Response

from dbconnector.access.roles import Role
from dbconnector.access.rules import admit, token_holder
from dbconnector.api.body import read_body
from dbconnector.api.context import event, header, services
from dbconnector.api.fields import Payload
from dbconnector.errors import ApiError, Problem
from dbconnector.lenient import decode_text
from dbconnector.store.database import Change
from dbconnector.store.records import Actor, User
from dbconnector.store.snapshot import Snapshot

View = Callable[..., Response]
Decorator = Callable[[View], View]


def public(view: View) -> View:
    """For a view that needs no token, or checks one in a way of its own."""
    view.role = None  # type: ignore[attr-defined]
    return view


def requires(role: Role) -> Decorator:
    """The view gets the user as `caller`."""

    def decorate(view: View) -> View:
        @wraps(view)
        def guarded(**arguments: Any) -> Response:
            return view(caller=authenticate(role), **arguments)

        guarded.role = role  # type: ignore[attr-defined]
        return guarded

    return decorate


def authenticate(role: Role) -> User:
    shared, happened = services(), event()
    claims = shared.tokens.read_auth(bearer())

    def decide(snapshot: Snapshot) -> User:
        user = token_holder(snapshot, claims.user_id, claims.password_stamp, Problem.BAD_TOKEN)
        happened.user = user.username
        return admit(user, happened.address, role)

    # Counted first, as each refusal asks the store.
    shared.floods.count_request(claims.user_id)
    return shared.directory.decide(decide)


def bearer() -> str:
    scheme, _, token = header("HTTP_AUTHORIZATION").strip().partition(" ")
    if not scheme or (scheme.lower() == "bearer" and not token):
        raise ApiError(Problem.MISSING_TOKEN)
    if scheme.lower() != "bearer":
        raise ApiError(Problem.BAD_TOKEN)
    return token.strip()


def payload(schema: Payload, missing: Problem = Problem.MISSING_PAYLOAD, limit: str = "max_body_bytes") -> Decorator:
    """The view gets what the schema has read as `body`."""

    def decorate(view: View) -> View:
        @wraps(view)
        def with_body(**arguments: Any) -> Response:
            sent = read_body(limit)
            if not sent:
                raise ApiError(missing)
            body = schema.read(sent)
            # A change that would do nothing is a misspelling.
            if not schema.knows_any_of(sent):
                raise schema.refuse(next(iter(sent)))
            return view(body=body, **arguments)

        return takes(schema)(with_body)

    return decorate


def takes(schema: Payload | None, *, wants_bearer: bool = False, is_optional: bool = False) -> Decorator:
    """Says, for the document, what a view reads by itself."""

    def decorate(view: View) -> View:
        vars(view).update(body_schema=schema, wants_bearer=wants_bearer, body_is_optional=is_optional)
        return view

    return decorate


def query_string(schema: Payload) -> Decorator:
    """The view gets what the schema has read as `options`."""

    def decorate(view: View) -> View:
        @wraps(view)
        def with_options(**arguments: Any) -> Response:
            return view(
                options=schema.read(dict(parse_qsl(decode_text(header("QUERY_STRING").encode("latin-1"))))), **arguments
            )

        with_options.query_schema = schema  # type: ignore[attr-defined]
        return with_options

    return decorate


@contextmanager
def changing(caller: User) -> Iterator[Change]:
    """A change to the store in the caller's name. This worker goes by it at once."""
    with services().store.change(Actor(caller.username, event().address, caller.role)) as change:
        yield change
    services().directory.latest()
