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


@dataclass(frozen=True)
class TableScope:
    """What a grant allows on one table: which verbs, which columns and which rows."""

    name: Name
    allow: frozenset[str]
    # The granted columns, or None for all columns.
    fields: Sequence[str] | None
    filter: Filter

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
        tables = [
            TableScope(
                read_name(name),
                frozenset(entry.get("allow", ["select"])),
                entry.get("fields"),
                FilterParser(has_claims=True).parse(entry.get("filter", ())),
            )
            for name, entry in document.get("tables", {}).items()
        ]
        procedures = [read_name(name) for name in document.get("procedures", ())]
        statements = frozenset(name.lower() for name in document.get("statements", ()))
        claim_names = claims_named_in([table.filter.written for table in tables])
        return cls(document, tables, procedures, statements, hashlib.sha256(to_json(document)).digest(), claim_names)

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
        alike = (entry for entry in self.tables if _ends_alike(entry.name, name))
        return [entry for entry in alike if entry.allow and all(entry.allows(verb) for verb in verbs)]

    def matching_procedures(self, name: Name) -> list[Name]:
        """Returns the granted procedures whose name ends like `name`."""
        return [entry for entry in self.procedures if _ends_alike(entry, name)]


def _ends_alike(one: Name, other: Name) -> bool:
    return one[-1].casefold() == other[-1].casefold()
