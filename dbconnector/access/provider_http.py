"""Requests to the identity provider. None follows a redirect, and each failure is a ValueError that says why."""

import json
import ssl
import urllib.request as urllib
from collections.abc import Mapping
from http.client import HTTPException
from typing import Any
from urllib.parse import urlencode

from dbconnector.setting_readers import secure_url
from dbconnector.settings import Settings

TIMEOUT = 5.0
_LONGEST_REPLY = 1024 * 1024


def discover(settings: Settings, *url_names: str) -> tuple[str, ...]:
    """Returns the issuer as the provider spells it, and then the named URLs of its discovery document."""
    issuer = settings.oidc_issuer.rstrip("/")
    document = document_at(f"{issuer}/.well-known/openid-configuration", settings)
    if str(document.get("issuer")).rstrip("/") != issuer:
        raise ValueError(f"its discovery document names the issuer {str(document.get('issuer'))[:200]}")
    found = [document["issuer"]]
    for name in url_names:
        try:
            found.append(secure_url(str(document.get(name))))
        except ValueError as error:
            raise ValueError(f"its {name} {error}") from None
    return tuple(found)


def document_at(url: str, settings: Settings) -> dict[str, Any]:
    return _json_reply(urllib.Request(url), settings, statuses=(200,))


def post_form(url: str, form: Mapping[str, str], headers: Mapping[str, str], settings: Settings) -> dict[str, Any]:
    """Returns the reply to a form. OAuth sends a refusal as a 400 or a 401, with the reason in the same form."""
    return _json_reply(urllib.Request(url, urlencode(form).encode(), dict(headers)), settings, (200, 400, 401))


def _json_reply(request: urllib.Request, settings: Settings, statuses: tuple[int, ...]) -> dict[str, Any]:
    request.add_header("Accept", "application/json")
    try:
        with _opener(request.type == "https", settings).open(request, timeout=TIMEOUT) as reply:
            if reply.status not in statuses:
                raise ValueError(f"HTTP Error {reply.status}")
            document = json.loads(reply.read(_LONGEST_REPLY))
        if not isinstance(document, dict):
            raise ValueError("the reply is no JSON object")
    except (OSError, ValueError, HTTPException, RecursionError) as error:
        raise ValueError(f"{request.full_url[:200]}: {error}") from None
    return document


def _opener(is_https: bool, settings: Settings) -> urllib.OpenerDirector:
    """Returns an opener without the usual handlers, which follow redirects and raise for a 400."""
    context = ssl.create_default_context() if is_https else None
    if context and settings.ca_file:
        context.load_verify_locations(settings.ca_file)
    opener = urllib.OpenerDirector()
    for handler in (
        urllib.ProxyHandler(),
        urllib.HTTPHandler(),
        urllib.HTTPSHandler(context=context),
        urllib.UnknownHandler(),
    ):
        opener.add_handler(handler)
    return opener
