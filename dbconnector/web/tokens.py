"""Issuing and verifying auth and refresh tokens, through flask-jwt-extended."""

import hashlib
import secrets
import time
from dataclasses import dataclass
from datetime import timedelta

from flask import Flask
from flask_jwt_extended import JWTManager, create_access_token, create_refresh_token, decode_token
from flask_jwt_extended.exceptions import JWTExtendedException
from jwt import PyJWTError

from dbconnector.errors import ApiError, Problem
from dbconnector.settings import Settings
from dbconnector.store.encryption import derive_key
from dbconnector.store.records import User

_MAX_CACHED_TOKENS = 20_000
# An earlier token of a login may have been issued under a setting with a longer life.
_MARGIN = 24 * 3600


@dataclass(frozen=True, slots=True)
class Claims:
    user_id: int
    # A random ID that an auth token shares with its refresh token.
    pair: str
    password_stamp: str
    expires: float
    # The first pair's ID, which every refresh hands on.
    login: str


class Tokens:
    """Signs tokens with the first secret key, accepts those of any key, and caches verified auth tokens."""

    def __init__(self, app: Flask, settings: Settings) -> None:
        self._settings = settings
        keys = [derive_key(secret, "tokens") for secret in settings.secret_keys]
        by_id = {hashlib.sha256(key).hexdigest()[:8]: key for key in keys}
        self._headers = {"kid": next(iter(by_id))}
        self._verified: dict[str, Claims] = {}
        # Servers' clocks differ a little, and a token from one server must work on another at once.
        app.config.update(JWT_ENCODE_NBF=False, JWT_DECODE_LEEWAY=30, JWT_COOKIE_CSRF_PROTECT=False)
        self.manager = JWTManager(app)
        self.manager.encode_key_loader(lambda _identity: keys[0])
        self.manager.decode_key_loader(lambda headers, _claims: by_id.get(headers.get("kid"), keys[0]))

    def issue(self, user: User, login: str = "") -> tuple[str, str]:
        """Returns a new auth token and its refresh token, which go on with `login` or begin a new one."""
        pair, life = secrets.token_urlsafe(12), user.ttl_seconds or self._settings.auth_token_ttl
        expires = int(time.time()) + life
        claims = {"pair": pair, "stamp": user.password_stamp, "login": login or pair}
        refresh_life = timedelta(seconds=self._settings.refresh_token_ttl)
        auth = create_access_token(str(user.id), False, False, {**claims, "exp": expires}, self._headers)
        refresh = create_refresh_token(str(user.id), refresh_life, claims, self._headers)
        # The auth token is about to be used, most likely on this worker.
        self._remember(auth, Claims(user.id, pair, user.password_stamp, expires, login or pair))
        return auth, refresh

    def read_auth(self, token: str, *, may_have_expired: bool = False) -> Claims:
        if (claims := self._auth_claims(token)) is None:
            raise ApiError(Problem.BAD_TOKEN)
        if claims.expires <= time.time() and not may_have_expired:
            raise ApiError(
                Problem.EXPIRED_TOKEN, cause=f"The token of the user with the ID {claims.user_id} has expired"
            )
        return claims

    def longest_life(self, user: User, claims: Claims) -> float:
        """Returns the seconds after which all tokens of a login have surely expired."""
        settings = self._settings
        lives = settings.refresh_token_ttl, user.ttl_seconds or settings.auth_token_ttl, claims.expires - time.time()
        return max(lives) + _MARGIN

    def is_own(self, token: str) -> bool:
        """Returns whether this service issued the auth token, even if it has expired."""
        return self._auth_claims(token) is not None

    def read_refresh(self, token: str, partner: Claims) -> Claims:
        """Returns a refresh token's claims. It must have been issued with the auth token whose claims are `partner`."""
        claims = self._decode(token, "refresh")
        if claims is None or claims.expires <= time.time() or claims.pair != partner.pair:
            raise ApiError(Problem.INVALID_REFRESH_TOKEN)
        return claims

    def _auth_claims(self, token: str) -> Claims | None:
        claims = self._verified.get(token)
        if claims is None and (claims := self._decode(token, "access")):
            self._remember(token, claims)
        return claims

    def _remember(self, token: str, claims: Claims) -> None:
        if len(self._verified) >= _MAX_CACHED_TOKENS:
            self._verified.clear()
        self._verified[token] = claims

    def _decode(self, token: str, kind: str) -> Claims | None:
        try:
            claims = decode_token(token, allow_expired=True)
            if claims["type"] == kind:
                login = claims.get("login", claims["pair"])
                return Claims(int(claims["sub"]), claims["pair"], claims["stamp"], claims["exp"], login)
        except (PyJWTError, JWTExtendedException, KeyError, TypeError, ValueError, RecursionError):
            pass
        return None
