"""What the store holds, as plain values."""

import hashlib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any

from dbconnector.engines.config import ConnectionConfig
from dbconnector.model.roles import Role
from dbconnector.scripts.saved.definition import Definition
from dbconnector.store.clock import now_in_milliseconds
from dbconnector.store.scope import Scope

LONGEST_TTL = 600
LONGEST_USERNAME = 100


@dataclass(frozen=True)
class User:
    id: int
    username: str
    password_hash: str = field(repr=False)
    role: Role
    enabled: bool
    ip_addresses: str
    ttl: str
    # Sign-on rules. An identity provider's token that has all the claims of one rule may act as this user.
    external: Sequence[Mapping[str, Any]] = ()
    # Goes up each time that the user is enabled again.
    token_generation: int = 0
    # Replaces the service's limit, unless it is blank.
    rate_limit: str = ""

    @cached_property
    def password_stamp(self) -> str:
        """Returns what a token must carry. A new password or generation changes it, and so ends all earlier tokens."""
        # The hash is salted, so this tells nothing of the password.
        return hashlib.sha256(f"{self.password_hash}{self.token_generation or ''}".encode()).hexdigest()[:16]

    @cached_property
    def ttl_seconds(self) -> int | None:
        return read_ttl(self.ttl)


@dataclass(frozen=True)
class Connection:
    id: int
    token: str = field(repr=False)
    name: str
    description: str
    enabled: bool
    # None if none of this process's secret keys can decrypt it.
    config: ConnectionConfig | None


@dataclass(frozen=True)
class Grant:
    """A user's right to use a connection: all of it, or only what `scope` covers."""

    user_id: int
    connection_id: int
    scope: Scope | None = None


@dataclass(frozen=True, kw_only=True)
class ApiKey:
    """An API key without its secret. Times are in milliseconds since 1970."""

    id: int
    user_id: int
    name: str
    prefix: str
    key_hash: str = field(repr=False)
    # `role` and `connection_ids` each narrow what the key may do, unless they are None.
    role: Role | None = None
    connection_ids: frozenset[int] | None = None
    created: int
    expires: int | None = None
    revoked: int | None = None

    @property
    def is_live(self) -> bool:
        return self.revoked is None and (self.expires is None or now_in_milliseconds() < self.expires)


@dataclass(frozen=True)
class SavedStatement:
    connection_id: int
    name: str
    definition: Definition
    revision: int


@dataclass(frozen=True)
class Use:
    """How often a grant has been used, and when it was last used."""

    count: int
    last: datetime | None


@dataclass(frozen=True)
class Actor:
    """Whoever makes a change, as the audit trail records them."""

    name: str
    address: str = ""
    role: Role = Role.OWNER
    # The name of the API key that the actor used, if any.
    key: str | None = None
    # The subject of the identity provider's token that the actor used, if any.
    subject: str | None = None


def read_ttl(text: str) -> int | None:
    """Parses a token lifetime such as 90s or 3m into seconds. Returns None for blank text."""
    if not text.strip():
        return None
    match = re.fullmatch(r"([0-9]{1,9}) ?([sm]?)", text.strip().lower())
    seconds = int(match[1]) * (60 if match[2] == "m" else 1) if match else 0
    if not 0 < seconds <= LONGEST_TTL:
        raise ValueError(f"must be like 90s or 3m, and at most {LONGEST_TTL} s")
    return seconds


def name_key(name: str) -> str:
    """Returns a hash of the name that ignores letter case, so that uniqueness does not depend on the collation."""
    return hashlib.sha256(unicodedata.normalize("NFC", name.strip()).casefold().encode()).hexdigest()


def read_label(text: str, longest: int) -> str:
    """Returns a name, such as a user's or a key's, trimmed. Raises a ValueError if it is not valid."""
    label = text.strip()
    if not 0 < len(label) <= longest:
        raise ValueError(f"must have from 1 to {longest} characters")
    if re.search(r"[\x00-\x1f\x7f]", label):
        raise ValueError("must hold no control character")
    return label


def read_username(text: str) -> str:
    if text.strip().isdigit():
        raise ValueError("must not be digits alone, which would read as an ID")
    return read_label(text, LONGEST_USERNAME)


def read_statement_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,100}", text):
        raise ValueError("must be up to 100 letters, digits, _ and -")
    return text
