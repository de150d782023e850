"""Signed links. A link's signature holds its maker, its expiry and a hash of its URL, all encrypted."""

import hashlib
import json
import time
import zlib
from dataclasses import asdict, dataclass, field
from typing import Any

from cryptography.fernet import InvalidToken

from dbconnector.access.caller import Caller
from dbconnector.access.people import Person
from dbconnector.access.rules import key_holder, still_acting_as, token_holder
from dbconnector.errors import ApiError, Problem
from dbconnector.settings import Settings
from dbconnector.store.encryption import cipher_for, decrypted
from dbconnector.store.snapshot import Snapshot


@dataclass(frozen=True, kw_only=True)
class Link:
    # A hash of the path and the query string that it is for.
    target: str
    # In seconds since 1970.
    expires: float
    user_id: int
    # The maker had one of these: a password, an API key, or a token from the identity provider.
    password_stamp: str = field(default="", repr=False)
    key_hash: str = field(default="", repr=False)
    issuer: str | None = None
    subject: str = ""
    claims: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def id(self) -> str:
        return hashlib.sha256(json.dumps(asdict(self)).encode()).hexdigest()

    @property
    def person(self) -> Person | None:
        return Person(self.subject, self.claims) if self.issuer else None

    def maker(self, snapshot: Snapshot, address: str) -> Caller:
        """Returns the maker as the store now has them. Raises if their own credential would no longer do."""
        if self.key_hash:
            return key_holder(snapshot, self.key_hash, address)
        if person := self.person:
            return Caller(still_acting_as(snapshot, person, self.user_id), address, person=person)
        return Caller(token_holder(snapshot, self.user_id, self.password_stamp, Problem.BAD_TOKEN), address)


class LinkSigner:
    def __init__(self, settings: Settings) -> None:
        self._cipher = cipher_for(settings.secret_keys, "links")
        self._issuer = settings.oidc_issuer

    def sign(self, caller: Caller, path: bytes, query: bytes, expires: float) -> tuple[str, float]:
        """Returns the signature for a URL, and when it expires, which is no later than the caller's key or token."""
        maker: dict[str, Any] = {"password_stamp": caller.user.password_stamp}
        if key := caller.key:
            maker, expires = {"key_hash": key.key_hash}, min(expires, key.expires / 1000 if key.expires else expires)
        elif person := caller.person:
            maker = {"issuer": self._issuer, "subject": person.subject, "claims": person.claims}
            expires = min(expires, person.claims["exp"])
        fields = {"target": _target(path, query), "expires": expires, "user_id": caller.user.id, **maker}
        return self._cipher.encrypt(zlib.compress(json.dumps(fields).encode())).decode().rstrip("="), expires

    def verify(self, signature: str, path: bytes, query: bytes) -> Link:
        try:
            if "=" in signature:
                raise InvalidToken
            link = Link(**json.loads(zlib.decompress(decrypted(self._cipher, signature + "=" * (-len(signature) % 4)))))
        except InvalidToken:
            raise ApiError(Problem.BAD_LINK) from None
        if link.target != _target(path, query) or link.issuer not in (None, self._issuer):
            raise ApiError(Problem.BAD_LINK)
        if link.expires <= time.time():
            raise ApiError(Problem.EXPIRED_LINK)
        return link


def _target(path: bytes, query: bytes) -> str:
    return hashlib.sha256(b"%d %b%b" % (len(path), path, query)).hexdigest()[:32]
