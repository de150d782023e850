"""Runs a write at most once for each Idempotency-Key."""

import hashlib
import re
from collections.abc import Callable, Mapping
from typing import Any

from dbconnector.api.context import services
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.runner import Reply
from dbconnector.execution.target import Target
from dbconnector.formats.values import to_json
from dbconnector.store.idempotency import Kept
from dbconnector.store.records import User

_KEY = re.compile(r"[\x20-\x7e]{1,255}")


def once(key: str, caller: User, target: Target, verb: str, body: Mapping[str, Any], run: Callable[[], Reply]) -> Reply:
    if not _KEY.fullmatch(key):
        raise ApiError(Problem.INVALID_FIELD, key="Idempotency-Key", reason="it must be 1 to 255 ASCII characters")
    claims = services().claims
    key_hash = hashlib.sha256(f"{caller.id}:{key}".encode()).hexdigest()
    if kept := claims.claim(key_hash, _request_hash(key, target, verb, body)):
        return _replayed(kept)
    try:
        reply = run()
    except BaseException as error:
        _end_in_failure(key_hash, target, error)
        raise
    if (reply.size or 0) > target.settings.max_body_bytes:
        claims.keep(key_hash, _kept_error(ApiError(Problem.KEY_REPLY_GONE)))
    else:
        claims.keep(key_hash, Kept("", b"".join(reply.chunks)))
    return reply


def _request_hash(key: str, target: Target, verb: str, body: Mapping[str, Any]) -> str:
    """Salted with the key, which is not stored. Inner keys keep their order, which matters in a filter."""
    keys = sorted(((name.lower(), value) for name, value in body.items()), key=lambda pair: pair[0])
    request = [
        key,
        target.connection_id,
        target.scope and target.scope.document,
        verb,
        target.format.name,
        [pair for pair in keys if pair[0] != "token"],
    ]
    return hashlib.sha256(to_json(request)).hexdigest()


def _end_in_failure(key_hash: str, target: Target, error: BaseException) -> None:
    claims, tally = services().claims, target.tally
    if isinstance(error, ApiError) and error.problem.status < 500 and tally.has_sent_write:
        claims.keep(key_hash, _kept_error(error))
    elif tally.may_have_written:
        claims.abandon(key_hash)
    else:
        claims.release(key_hash)


def _kept_error(error: ApiError) -> Kept:
    return Kept(error.problem.code, error.message.encode())


def _replayed(kept: Kept) -> Reply:
    if kept.code:
        raise ApiError.restored(Problem[kept.code.upper()], kept.body.decode())
    return Reply([kept.body], len(kept.body), is_replayed=True)
