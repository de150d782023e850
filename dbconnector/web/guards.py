"""Authentication. Each view says who may call it with `@public` or `@requires`, which sets `current().caller`."""

import base64
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any

from flask import Response, g, request
from flask_jwt_extended import JWTManager

from dbconnector.access.caller import NOBODY, Caller
from dbconnector.access.links import Link
from dbconnector.access.people import acting_user
from dbconnector.access.rules import admit, key_holder, token_holder
from dbconnector.errors import ApiError, Problem
from dbconnector.model.roles import Role
from dbconnector.store.database import Change
from dbconnector.store.keys import KEY_START
from dbconnector.store.records import Actor
from dbconnector.store.snapshot import Snapshot
from dbconnector.web.errors import error_reply
from dbconnector.web.exchange import Exchange, current
from dbconnector.web.marks import Decorator, View, marked
from dbconnector.web.services import services
from dbconnector.wire.reading import decode_text

# Marks a view that needs no token, or that checks the token itself.
public = marked(role=None)


def requires(role: Role) -> Decorator:
    def decorate(view: View) -> View:
        @wraps(view)
        def guarded(**arguments: Any) -> Response:
            authenticate(role)
            return view(**arguments)

        return marked(role=role)(guarded)

    return decorate


def authenticate(role: Role) -> Caller:
    """Verifies the credential, applies the rate limit and requires the role. Sets and returns `current().caller`."""
    exchange = current()
    shared, event = exchange.services, exchange.event
    rate_limit_key, identify = _read_credential(exchange)

    def decide(snapshot: Snapshot) -> Caller:
        caller = identify(snapshot)
        event.user = caller.user.username
        return admit(caller, role)

    # The rate limit comes first, because each refusal costs a query to the store.
    own_limit = ""
    if shared.directory.copy.has_own_rate_limits:
        with suppress(ApiError):
            own_limit = identify(shared.directory.copy).user.rate_limit
    try:
        shared.floods.count_request(rate_limit_key, own_limit)
    except ApiError:
        # This names the caller in the log, without a query.
        with suppress(ApiError):
            decide(shared.directory.copy)
        raise
    # An operator's own hooks find the caller in `g.caller`.
    g.caller = exchange.caller = caller = shared.directory.decide(decide)
    return caller


def caller_or_nobody() -> Caller:
    """Returns the caller, or an anonymous one if no credential was sent. A credential that is sent must be valid."""
    exchange = current()
    if exchange.link or exchange.request.environ.get("HTTP_AUTHORIZATION"):
        return authenticate(Role.READ)
    exchange.services.floods.count_anonymous(exchange.event.address)
    g.caller = exchange.caller = caller = Caller(NOBODY, exchange.event.address)
    return caller


def _read_credential(exchange: Exchange) -> tuple[int | str, Callable[[Snapshot], Caller]]:
    """Verifies an API key, an authToken or an identity provider's token, unless a link stands in for one.

    Returns the key for the rate limit, and a function that finds the caller in a snapshot of the store.
    """
    if exchange.link:
        return _maker_of(exchange, exchange.link)
    shared, event = exchange.services, exchange.event
    address, provider, authorization = event.address, shared.provider, _authorization(exchange)
    if secret := _api_key(*authorization):
        key = shared.logins.check_key(secret, address)
        event.key = key.name
        shared.pipeline.usage.note_key(key.id)
        return key.user_id, lambda now: key_holder(now, key.key_hash, address)
    token = _require_bearer(*authorization)
    if provider is None or (not provider.remembers(token) and shared.tokens.is_own(token)):
        own = shared.tokens.read_auth(token)
        return own.user_id, lambda now: Caller(
            token_holder(now, own.user_id, own.password_stamp, Problem.BAD_TOKEN, own.login), address
        )
    person = provider.person_of(token)
    act_as = decode_text(request.headers.get("X-Act-As", "").encode("latin-1", "replace")).strip()
    event.subject = person.subject
    return person.key, lambda now: Caller(acting_user(now, person, act_as), address, person=person)


def _maker_of(exchange: Exchange, link: Link) -> tuple[int | str, Callable[[Snapshot], Caller]]:
    event, person = exchange.event, link.person
    event.subject = person.subject if person else None

    def identify(snapshot: Snapshot) -> Caller:
        caller = link.maker(snapshot, event.address)
        if caller.key:
            event.key = caller.key.name
            exchange.services.pipeline.usage.note_key(caller.key.id)
        return caller

    return person.key if person else link.user_id, identify


def _authorization(exchange: Exchange) -> tuple[str, str]:
    scheme, _, credential = exchange.request.environ.get("HTTP_AUTHORIZATION", "").strip().partition(" ")
    return scheme.lower(), credential


def _api_key(scheme: str, credential: str) -> str | None:
    """Returns the API key that was sent as a bearer token or as a Basic password, or None."""
    if scheme == "basic":
        # Guards against CSRF: a browser that knows the key would add it to a form that any site posts.
        origin = request.headers.get("Origin")
        if origin and request.method not in ("GET", "HEAD") and origin not in services().settings.cors_origins:
            return None
        try:
            # Decoded here, because Werkzeug refuses a username that is not in UTF-8.
            credential = base64.b64decode(credential).rpartition(b":")[2].decode()
        except ValueError:
            return None
    credential = credential.strip()
    return credential if scheme in ("basic", "bearer") and credential.startswith(KEY_START) else None


def bearer_token() -> str:
    return _require_bearer(*_authorization(current()))


def _require_bearer(scheme: str, token: str) -> str:
    if not scheme or (scheme == "bearer" and not token):
        raise ApiError(Problem.MISSING_TOKEN)
    if scheme != "bearer":
        raise ApiError(Problem.BAD_TOKEN)
    return token.strip()


def guard_jwt_required(manager: JWTManager) -> None:
    """Applies our rules to any view that is added to the app under flask-jwt-extended's `@jwt_required()`."""
    manager.user_lookup_loader(lambda _header, _claims: authenticate(Role.READ))
    manager.unauthorized_loader(lambda _reason: error_reply(ApiError(Problem.MISSING_TOKEN)))
    manager.invalid_token_loader(lambda _reason: error_reply(ApiError(Problem.BAD_TOKEN)))
    manager.expired_token_loader(lambda _header, _claims: error_reply(ApiError(Problem.EXPIRED_TOKEN)))


@contextmanager
def store_change() -> Iterator[Change]:
    """Yields a change to the store, audited in the caller's name. Then refreshes this worker's copy of the store."""
    caller: Caller = current().caller
    actor = Actor(caller.user.username, caller.address, caller.role, current().event.key, current().event.subject)
    with services().store.change(actor) as change:
        yield change
    services().directory.latest()
