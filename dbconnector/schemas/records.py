"""The bodies that make and change users and connections."""

from functools import partial
from typing import Any

from marshmallow import post_load

from dbconnector.access.addresses import read_address_list
from dbconnector.builder.values import read_uuid
from dbconnector.engines.connection_strings import read_config
from dbconnector.errors import ApiError, Problem
from dbconnector.model.roles import Role
from dbconnector.schemas.fields import Lenient, flag, read_array, read_structure, text
from dbconnector.schemas.payload import OpenPayload, Payload
from dbconnector.setting_readers import read_rate
from dbconnector.store.records import LONGEST_USERNAME, read_label, read_ttl, read_username
from dbconnector.wire.reading import read_integer, read_text
from dbconnector.wire.writing import to_json

_LONGEST_ADDRESS_LIST = 150
_LONGEST_TTL = 10
_LONGEST_RATE = 30
_LONGEST_PASSWORD = 1024
_SHORTEST_OWN_PASSWORD = 8
_LONGEST_NAME = 200
_LONGEST_RULES = 20_000
_LONGEST_DESCRIPTION = 2000


def _no_longer_than(longest: int, value: str) -> str:
    if len(value.strip()) > longest:
        raise ApiError(Problem.USER_FIELD_TOO_LONG)
    return value.strip()


def _read_password(password: str) -> str:
    if len(password) > _LONGEST_PASSWORD:
        raise ValueError(f"must have at most {_LONGEST_PASSWORD} characters")
    return password


def _read_role(value: object) -> Role:
    try:
        return Role[value.upper()] if isinstance(value, str) and value.isalpha() else Role(read_integer(value))
    except (KeyError, ValueError):
        raise ValueError(f"must be one of: {', '.join(f'{role.value} ({role.name})' for role in Role)}") from None


def _read_addresses(value: object) -> str:
    listed = ",".join(map(read_text, value)) if isinstance(value, list) else read_text(value)
    listed = _no_longer_than(_LONGEST_ADDRESS_LIST, listed)
    read_address_list(listed)
    return listed


def _read_ttl(value: object) -> str:
    ttl = _no_longer_than(_LONGEST_TTL, "" if value == [] else read_text(value))
    read_ttl(ttl)
    return ttl


def _read_rate_limit(value: object) -> str:
    rate = "" if value == [] else read_text(value).strip()
    if len(rate) > _LONGEST_RATE:
        raise ValueError(f"must have at most {_LONGEST_RATE} characters")
    return rate and read_rate(rate)


def _read_rules(value: object) -> list[dict[str, Any]]:
    read = read_structure([] if value == "" else value)
    rules = [read] if isinstance(read, dict) else read_array(read)
    if not all(map(_is_rule, rules)):
        raise ValueError('must be an array of rules such as {"groups": "assessors"}, with one value for each claim')
    if len(to_json(rules)) > _LONGEST_RULES:
        raise ValueError(f"must have at most {_LONGEST_RULES} bytes")
    return rules


def _is_rule(rule: object) -> bool:
    """Returns whether this is a valid sign-on rule. An empty rule is not, because it would let anyone in."""
    return (
        isinstance(rule, dict)
        and bool(rule)
        and all(
            name and (_is_rule(wanted) or (isinstance(wanted, str | int) and wanted != ""))
            for name, wanted in rule.items()
        )
    )


def read_description(value: object) -> str:
    description = "" if value == [] else read_text(value)
    if len(description) > _LONGEST_DESCRIPTION or "\0" in description:
        raise ValueError(f"must have at most {_LONGEST_DESCRIPTION} characters, and no U+0000")
    return description


_STRING = {"type": "string"}


def _read_own_password(password: str) -> str:
    if len(password) < _SHORTEST_OWN_PASSWORD:
        raise ValueError(f"must have {_SHORTEST_OWN_PASSWORD} characters or more")
    return _read_password(password)


role_field = partial(Lenient, _read_role, {"type": "integer", "enum": [int(role) for role in Role]})
_username = partial(
    text, "Unique in any letter case", lambda name: read_username(_no_longer_than(LONGEST_USERNAME, name))
)
_password = partial(text, "Stored as a bcrypt hash", _read_password)
_name = partial(text, "Unique in any letter case", partial(read_label, longest=_LONGEST_NAME))
_config = partial(
    Lenient,
    read_config,
    {"type": ["object", "string"]},
    "JSON, `Server=…;Database=…`, or a URL",
    key="connectionString",
)


class UserChangeSchema(OpenPayload):
    username = _username()
    password = _password()
    role = role_field("1 by default")
    enabled = flag("True by default")
    ip_addresses = Lenient(
        _read_addresses, _STRING, "Addresses or CIDR ranges. Blank means anywhere", key="ipaddresses", may_be_blank=True
    )
    ttl = Lenient(_read_ttl, _STRING, "Life of an authToken, such as 90s or 3m", may_be_blank=True)
    rate_limit = Lenient(
        _read_rate_limit, _STRING, "Such as 600/minute. Blank means the service's", key="rateLimit", may_be_blank=True
    )
    external = Lenient(
        _read_rules,
        {"type": "array", "items": {"type": "object"}},
        "Rules of claims. An identity provider's token that meets one may act as the user",
        may_be_blank=True,
    )


class NewUserSchema(UserChangeSchema):
    username = _username(missing=Problem.MISSING_USERNAME)

    @post_load
    def _require_password_or_rules(self, values: dict[str, Any], **_: Any) -> dict[str, Any]:
        if not (values.get("password") or values.get("external")):
            raise ApiError(Problem.MISSING_PASSWORD)
        return values


class ConnectionChangeSchema(OpenPayload):
    config = _config()
    name = _name()
    description = Lenient(read_description, _STRING, "Free text", may_be_blank=True)
    enabled = flag("True by default")
    token = text("The connToken. Made if not given, and never changed", read_uuid)


class NewConnectionSchema(ConnectionChangeSchema):
    config = _config(missing=Problem.MISSING_CONNECTION_STRING)
    name = _name(missing=Problem.MISSING_NAME)


class OwnPasswordSchema(Payload):
    current = text("The present password", missing=Problem.MISSING_CURRENT_PASSWORD)
    password = text("The new one, of 8 characters or more", _read_own_password, missing=Problem.MISSING_PASSWORD)
