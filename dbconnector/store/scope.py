"""A narrow grant: the tables, columns, rows, procedures and saved statements that it covers."""

import hashlib
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dbconnector.model.claims import Claims, claim_in
from dbconnector.model.filters import Filter
from dbconnector.model.names import Name, read_name
from dbconnector.wire.filters import FilterParser, claims_named_in
from dbconnector.wire.writing import to_json

VERBS = ("select", "insert", "update", "delete", "upsert")
OTHERS = "*"


@dataclass(frozen=True)
class TableScope:
    """What a grant allows on one table: which verbs, which columns and which rows."""

    name: Name
    allow: frozenset[str]
    # The granted columns, or None for all columns.
    fields: Sequence[str] | None
    filter: Filter
    # Columns that are left out of those.
    hide: Sequence[str] = ()

    @property
    def is_whole(self) -> bool:
        return self.fields is None and not (self.filter or self.hide)

    def allows_all(self, verbs: Sequence[str]) -> bool:
        return bool(self.allow) and all(map(self.allows, verbs))

    def allows(self, verb: str) -> bool:
        return verb in self.allow or (verb == "upsert" and self.allow >= {"insert", "update"})


@dataclass(frozen=True)
class Scope:
    """All that a narrow grant covers.

    Names are matched here by their last part only. The catalog later settles which table a name really means.
    """

    # The scope's JSON, as it is stored and as grant records show it.
    document: Mapping[str, Any]
    tables: Sequence[TableScope]
    # The entry "*", for the tables that no other entry names.
    others: TableScope | None
    procedures: Sequence[Name]
    # The names of saved statements, in lower case.
    statements: frozenset[str]
    # A hash of the document, and the claims that its filters name.
    digest: bytes
    claim_names: Sequence[str]
    # The claims in the current caller's token, which a table's filter may refer to.
    claims: Claims = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, document: Mapping[str, Any]) -> "Scope":
        tables = {
            name: TableScope(
                read_name(name),
                frozenset(entry.get("allow", ["select"])),
                entry.get("fields"),
                FilterParser(has_claims=True).parse(entry.get("filter", ())),
                entry.get("hide", ()),
            )
            for name, entry in document.get("tables", {}).items()
        }
        procedures = [read_name(name) for name in document.get("procedures", ())]
        statements = frozenset(name.lower() for name in document.get("statements", ()))
        claim_names = claims_named_in([table.filter.written for table in tables.values()])
        others, digest = tables.pop(OTHERS, None), hashlib.sha256(to_json(document)).digest()
        return cls(document, [*tables.values()], others, procedures, statements, digest, claim_names)

    @property
    def named_claims(self) -> list[Any]:
        """Returns the values of the claims that decide which rows the scope covers."""
        return [claim_in(self.claims, name) for name in self.claim_names]

    @property
    def fingerprint(self) -> bytes:
        """Returns a key that scopes share only if they cover the same tables, columns and rows."""
        return self.digest + pickle.dumps(self.named_claims) if self.claim_names else self.digest

    def matching_tables(self, name: Name, verbs: Sequence[str]) -> list[TableScope]:
        """Returns the entries whose name ends like `name` and that allow all of `verbs`."""
        return [entry for entry in self.tables if ends_alike(entry.name, name) and entry.allows_all(verbs)]

    @property
    def entries(self) -> Sequence[TableScope]:
        return [*self.tables, self.others] if self.others else self.tables

    def matching_procedures(self, name: Name) -> list[Name]:
        """Returns the granted procedures whose name ends like `name`."""
        return [entry for entry in self.procedures if ends_alike(entry, name)]


def without_wildcard(document: Mapping[str, Any]) -> dict[str, Any]:
    """Quotes "*" in a scope from before it stood for other tables, so that it still names a table called *."""
    tables, quoted = document.get("tables") or {}, "[*]"
    while quoted in tables:
        quoted += " "
    renamed = {quoted if name == OTHERS else name: entry for name, entry in tables.items()}
    return {**document, "tables": renamed} if OTHERS in tables else dict(document)


def ends_alike(one: Name, other: Name) -> bool:
    return one[-1].casefold() == other[-1].casefold()
