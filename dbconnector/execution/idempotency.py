"""Runs a write at most once for each Idempotency-Key."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping
from typing import Any

from dbconnector.errors import MAY_HAVE_WRITTEN, ApiError, Problem
from dbconnector.execution.request import Request
from dbconnector.model.results import Body, Result
from dbconnector.store.idempotency import IdempotencyKeys, StoredReply
from dbconnector.wire.writing import to_json

# Separates the parts of a stored error, and encloses a stored body's tag. No text in UTF-8 holds this byte.
_BETWEEN_PARTS = b"\xff"
_KEY = re.compile(r"[\x20-\x7e]{1,255}")


def once(
    keys: IdempotencyKeys, request: Request, verb: str, sent: Mapping[str, Any], run: Callable[[], Result]
) -> Result:
    """Calls `run` and stores its reply under the request's key, or replays the reply or error already stored."""
    key = request.idempotency_key or ""
    if not _KEY.fullmatch(key):
        raise ApiError(Problem.INVALID_FIELD, key="Idempotency-Key", reason="it must be 1 to 255 ASCII characters")
    user, person = request.caller.user, request.caller.person
    holder = f"{user.id}/{person.key}" if person else user.id
    key_hash = hashlib.sha256(f"{holder}:{key}".encode()).hexdigest()
    if kept := keys.claim(key_hash, _request_hash(request, verb, sent)):
        return Result(body=_replayed(kept))
    try:
        result = run()
    except BaseException as error:
        _end_in_failure(keys, key_hash, request, error)
        raise
    assert result.body
    if (result.body.size or 0) > request.settings.max_body_bytes:
        keys.keep(key_hash, _kept_error(ApiError(Problem.KEY_REPLY_GONE)))
    else:
        tag = [_BETWEEN_PARTS, result.body.digest.encode(), _BETWEEN_PARTS] if result.body.digest else []
        keys.keep(key_hash, StoredReply("", b"".join([*tag, *result.body.chunks])))
    return result


def _request_hash(request: Request, verb: str, sent: Mapping[str, Any]) -> str:
    """Returns a hash of the request, salted with the Idempotency-Key, which is not stored.

    The order of the top-level keys is ignored. That of inner keys counts, as it does in a filter.
    """
    keys = sorted(((name.lower(), value) for name, value in sent.items()), key=lambda pair: pair[0])
    parts: list[object] = [
        request.idempotency_key,
        request.connection.id,
        request.scope and request.scope.document,
        verb,
        request.format.name,
        [pair for pair in keys if pair[0] != "token"],
    ]
    parts += request.format.options
    if request.scope and request.caller.person:
        parts += request.scope.named_claims
    return hashlib.sha256(to_json(parts)).hexdigest()


def _end_in_failure(keys: IdempotencyKeys, key_hash: str, request: Request, error: BaseException) -> None:
    """Stores a 4xx that followed a write. Otherwise frees the key, unless something may have been written."""
    stats = request.stats
    is_refusal = isinstance(error, ApiError) and error.problem.status < 500 and error.problem is not Problem.CANCELLED
    if isinstance(error, ApiError) and is_refusal and stats.has_sent_write:
        keys.keep(key_hash, _kept_error(error, may_have_written=stats.may_have_written))
    elif stats.may_have_written:
        keys.abandon(key_hash)
    else:
        keys.release(key_hash)


def _kept_error(error: ApiError, *, may_have_written: bool = False) -> StoredReply:
    """Returns the error as a reply to store: its message, and then any headers and details."""
    headers = error.headers | (MAY_HAVE_WRITTEN if may_have_written else {})
    extras = [headers, error.details] if error.details else [headers] if headers else []
    return StoredReply(error.problem.code, _BETWEEN_PARTS.join([error.message.encode(), *map(to_json, extras)]))


def _replayed(kept: StoredReply) -> Body:
    """Returns the stored body, or raises the stored error."""
    if kept.code:
        message, headers, details, *_ = (*kept.body.split(_BETWEEN_PARTS), b"{}", b"{}")
        error = ApiError.restored(Problem[kept.code.upper()], message.decode())
        error.headers, error.details = json.loads(headers), json.loads(details)
        raise error
    _, tag, body = kept.body.split(_BETWEEN_PARTS, 2) if kept.body.startswith(_BETWEEN_PARTS) else (b"", b"", kept.body)
    return Body([body], len(body), is_replayed=True, digest=tag.decode() or None)
