"""Issuing and verifying auth and refresh tokens."""

import hashlib
import secrets
import time
from dataclasses import dataclass
from datetime import timedelta

from flask_jwt_extended import JWTManager, create_access_token, create_refresh_token, decode_token
from flask_jwt_extended.exceptions import JWTExtendedException
from jwt import PyJWTError

from dbconnector.errors import ApiError, Problem
from dbconnector.keys import derive_key
from dbconnector.settings import Settings
from dbconnector.store.records import User

_REMEMBERED = 20_000


@dataclass(frozen=True, slots=True)
class Claims:
    user_id: int
    pair: str
    password_stamp: str
    expires: float


class Tokens:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        keys = [derive_key(secret, "tokens") for secret in settings.secret_keys]
        by_id = {hashlib.sha256(key).hexdigest()[:8]: key for key in keys}
        self._headers = {"kid": next(iter(by_id))}
        self._verified: dict[str, Claims] = {}
        self.manager = JWTManager()
        self.manager.encode_key_loader(lambda _identity: keys[0])
        self.manager.decode_key_loader(lambda headers, _claims: by_id.get(headers.get("kid"), keys[0]))

    def issue(self, user: User) -> tuple[str, str]:
        """An auth token and its refresh token."""
        claims = {"pair": secrets.token_urlsafe(12), "stamp": user.password_stamp}
        auth_life = timedelta(seconds=user.ttl_seconds or self._settings.auth_token_ttl)
        refresh_life = timedelta(seconds=self._settings.refresh_token_ttl)
        return (
            create_access_token(str(user.id), False, auth_life, claims, self._headers),
            create_refresh_token(str(user.id), refresh_life, claims, self._headers),
        )

    def read_auth(self, token: str, *, may_have_expired: bool = False) -> Claims:
        claims = self._verified.get(token)
        if claims is None:
            claims = _decode(token, "access")
            if claims is None:
                raise ApiError(Problem.BAD_TOKEN)
            if len(self._verified) >= _REMEMBERED:
                self._verified.clear()
            self._verified[token] = claims
        if claims.expires <= time.time() and not may_have_expired:
            raise ApiError(Problem.EXPIRED_TOKEN)
        return claims

    def read_refresh(self, token: str, partner: Claims) -> Claims:
        claims = _decode(token, "refresh")
        if claims is None or claims.expires <= time.time() or claims.pair != partner.pair:
            raise ApiError(Problem.INVALID_REFRESH_TOKEN)
        return claims


def _decode(token: str, kind: str) -> Claims | None:
    try:
        claims = decode_token(token, allow_expired=True)
        if claims["type"] == kind:
            return Claims(int(claims["sub"]), claims["pair"], claims["stamp"], claims["exp"])
    except (PyJWTError, JWTExtendedException, KeyError, TypeError, ValueError, RecursionError):
        pass
    return None
