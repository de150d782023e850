"""Verifies an identity provider's tokens."""

import logging
import time
from typing import Any

import jwt

from dbconnector.access.people import Person
from dbconnector.access.provider_keys import ALGORITHMS, KeySet, ProviderKeys
from dbconnector.errors import ApiError, Problem
from dbconnector.model.claims import claim_in
from dbconnector.settings import Settings

_CACHE_SIZE = 5000
# The provider's clock may be ahead, and its newest token must work at once.
_CLOCK_SLACK = 10
_LONGEST_SUBJECT = 1000
# What providers call a person in a token that has no `sub`.
_USERNAME_CLAIMS = "username user_name preferred_username upn email uid userid user_id subject".split()

log = logging.getLogger(__name__)


class Provider:
    """Verifies tokens, and caches each result until the provider's keys are fetched again."""

    def __init__(self, settings: Settings) -> None:
        self.keys = ProviderKeys(settings)
        self._settings = settings
        self._warns_of_clients = True
        self._verified: dict[str, tuple[KeySet, Person]] = {}

    def remembers(self, token: str) -> bool:
        """Returns whether this token has passed its signature check before."""
        return token in self._verified

    def person_of(self, token: str) -> Person:
        """Returns the person that a token stands for. Raises if the token is invalid or has expired."""
        known = self._verified.get(token)
        if known is None or known[0] is not self.keys.current:
            known = self._verify(token)
            if len(self._verified) >= _CACHE_SIZE:
                self._verified.clear()
            self._verified[token] = known
        if known[1].claims["exp"] <= time.time():
            raise ApiError(Problem.EXPIRED_TOKEN, cause=f"The token of {known[1].subject} has expired")
        return known[1]

    def _verify(self, token: str) -> tuple[KeySet, Person]:
        try:
            header = jwt.get_unverified_header(token)
        except (jwt.PyJWTError, ValueError, RecursionError):
            raise _bad_token("it is no JWT") from None
        if header.get("alg") not in ALGORITHMS:
            raise _bad_token("it is not this service's own, and its algorithm is not asymmetric")
        keys = self.keys.current
        if (claims := self._verified_claims(token, header, keys)) is None:
            keys = self.keys.refetch()
            claims = self._verified_claims(token, header, keys)
        if claims is None:
            if self.keys.failure and header.get("kid") not in [each.id for each in keys.keys if each.id]:
                raise ApiError(Problem.PROVIDER_UNREACHABLE, retry_after=10, cause=self.keys.failure)
            raise _bad_token("no known key of the provider has signed it")
        self._check_audience(claims)
        subject = self._subject_in(claims)
        # The bound also refuses NaN and infinity, with which a token would never expire.
        if type(claims["exp"]) not in (int, float) or not claims["exp"] < 2**40:
            raise _bad_token("its exp is no time")
        return keys, Person(subject.encode(errors="replace").decode(), claims)

    def _check_audience(self, claims: dict[str, Any]) -> None:
        name = self._settings.oidc_audience_claim
        found = claim_in(claims, name)
        if not any(each in self._settings.oidc_audience for each in (found if isinstance(found, list) else [found])):
            raise _bad_token(f"its {name} claim names no audience of DBCONNECTOR_OIDC_AUDIENCE")

    def _subject_in(self, claims: dict[str, Any]) -> str:
        """Returns what identifies the token's person, or else the program that has got the token for itself."""
        if chosen := self._settings.oidc_subject_claim:
            named = [claim_in(claims, chosen), claims.get("sub")]
        else:
            folded = {name.lower(): value for name, value in claims.items()}
            named = [claims.get("sub"), *map(folded.get, _USERNAME_CLAIMS)]
        person = next((each for each in named if each not in (None, "")), None)
        subject = claims.get("client_id") if person is None else person
        if type(subject) not in (str, int) or not 0 < len(str(subject)) <= _LONGEST_SUBJECT:
            raise _bad_token("it has no sub. DBCONNECTOR_OIDC_SUBJECT_CLAIM names another claim")
        if person is None and self._warns_of_clients:
            self._warns_of_clients = False
            log.warning(
                "A token without sub counts as its client_id. If such tokens belong to people, they now share one "
                "identity: name the claim that tells them apart in DBCONNECTOR_OIDC_SUBJECT_CLAIM"
            )
        return str(subject)

    def _verified_claims(self, token: str, header: dict[str, Any], keys: KeySet) -> dict[str, Any] | None:
        """Returns the token's verified claims, or None if none of the keys has signed it."""
        for each in keys.keys:
            if header["alg"] in each.algorithms and (each.id is None or header.get("kid") in (each.id, None)):
                try:
                    return jwt.decode(
                        token,
                        each.key,
                        each.algorithms,
                        # `person_of` checks expiry last, so that only an otherwise valid token is reported as expired.
                        {"require": ["exp"], "verify_exp": False, "verify_iat": False, "verify_aud": False},
                        issuer=(issuer := keys.issuer.rstrip("/"), f"{issuer}/", *self._settings.oidc_other_issuers),
                        leeway=_CLOCK_SLACK,
                    )
                except jwt.InvalidSignatureError:
                    continue
                except (jwt.PyJWTError, TypeError, ValueError, OverflowError) as error:
                    raise _bad_token(str(error)[:200]) from None
        return None


def _bad_token(reason: str) -> ApiError:
    return ApiError(Problem.BAD_TOKEN, cause=f"The token was refused: {reason}")
