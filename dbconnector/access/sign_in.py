"""The service's half of the console's sign-in at the identity provider: it redeems a code or a refresh token.

The browser could ask the provider itself, but then the provider would need CORS, and the client could have no secret.
"""

import base64
import math
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, quote_plus, urlencode

import jwt

from dbconnector.access.people import Person
from dbconnector.access.provider import Provider
from dbconnector.access.provider_http import discover, post_form
from dbconnector.errors import ApiError, Problem
from dbconnector.settings import Settings

_ENDPOINTS_KEPT_SECONDS = 300.0
_WAIT_FOR_A_TURN = 1.0
_NAME_CLAIMS = ("name", "preferred_username", "email")


@dataclass(frozen=True)
class SignedIn:
    person: Person
    name: str
    token: str = field(repr=False)
    refresh_token: str | None = field(repr=False)


class SignIn:
    def __init__(self, settings: Settings, provider: Provider) -> None:
        self._settings, self._provider = settings, provider
        self._endpoints, self._discovered_at = ("", ""), -math.inf
        # Anyone may call these routes, so a silent provider must not be able to hold all of a worker's threads.
        self._turns = threading.Semaphore(max(1, settings.threads // 8))

    def authorization_url(self) -> str:
        """Returns where a person signs in. The browser adds its redirect URI, state and PKCE challenge."""
        scopes = dict.fromkeys(("openid", *self._settings.oidc_client_scopes, *self._settings.oidc_scopes))
        query = {"response_type": "code", "client_id": self._settings.oidc_client_id, "scope": " ".join(scopes)}
        url, _ = self._authorization_and_token_urls()
        return url + ("&" if "?" in url else "?") + urlencode(query, quote_via=quote)

    def redeem(self, grant: Mapping[str, str]) -> SignedIn:
        """Sends a grant to the provider's token endpoint, and returns a token of its reply that the service takes."""
        _, url = self._authorization_and_token_urls()
        client, secret = self._settings.oidc_client_id, self._settings.oidc_client_secret
        basic = base64.b64encode(f"{quote_plus(client)}:{quote_plus(secret)}".encode()).decode()
        form, headers = (grant, {"Authorization": f"Basic {basic}"}) if secret else ({**grant, "client_id": client}, {})
        with self._calling_provider():
            reply = post_form(url, form, headers, self._settings)
        if "error" in reply:
            raise _refusal(reply)
        texts = {key: value for key, value in reply.items() if isinstance(value, str)}
        token, person = self._first_valid(texts)
        return SignedIn(person, _name_of(person, texts.get("id_token", "")), token, texts.get("refresh_token"))

    def _first_valid(self, reply: Mapping[str, str]) -> tuple[str, Person]:
        """Returns the access token and its person, or else the ID token, as an access token may be opaque."""
        causes = []
        for kind in filter(reply.get, ("access_token", "id_token")):
            try:
                return reply[kind], self._provider.person_of(reply[kind])
            except ApiError as error:
                if error.problem is Problem.PROVIDER_UNREACHABLE:
                    raise
                causes.append(f"{kind}: {error.cause or error}")
        reason = "the provider gave no token that this service takes. The service's log says why"
        raise ApiError(Problem.SIGN_IN_FAILED, reason=reason, cause=". ".join(causes) or "Its reply has no token")

    def _authorization_and_token_urls(self) -> tuple[str, str]:
        if time.monotonic() - self._discovered_at > _ENDPOINTS_KEPT_SECONDS:
            with self._calling_provider():
                _, authorization, token = discover(self._settings, "authorization_endpoint", "token_endpoint")
            self._endpoints, self._discovered_at = (authorization, token), time.monotonic()
        return self._endpoints

    @contextmanager
    def _calling_provider(self) -> Iterator[None]:
        if not self._turns.acquire(timeout=_WAIT_FOR_A_TURN):
            raise ApiError(Problem.SIGN_IN_UNAVAILABLE, retry_after=10, cause="Too many sign-ins are waiting for it")
        try:
            yield
        except ValueError as error:
            raise ApiError(Problem.SIGN_IN_UNAVAILABLE, retry_after=10, cause=str(error)) from None
        finally:
            self._turns.release()


def _refusal(reply: Mapping[str, Any]) -> ApiError:
    code = str(reply["error"])[:100]
    advice = ". Check DBCONNECTOR_OIDC_CLIENT_ID and DBCONNECTOR_OIDC_CLIENT_SECRET" * (code == "invalid_client")
    described = str(reply.get("error_description", ""))[:500]
    return ApiError(Problem.SIGN_IN_FAILED, reason=f"the provider answered {code}{advice}", cause=described)


def _name_of(person: Person, id_token: str) -> str:
    """Returns a name to show. Nothing is decided by it, so the ID token that may hold it is not verified."""
    claims = dict(person.claims)
    with suppress(jwt.PyJWTError, ValueError):
        claims |= jwt.decode(id_token, options={"verify_signature": False})
    name = next((each for each in map(claims.get, _NAME_CLAIMS) if each and isinstance(each, str)), person.subject)
    return name.encode(errors="replace").decode()
