"""Builds the export: everything in the store that another store would need, secrets included."""

from typing import Any

from dbconnector.schemas.serializers import connection_record, grant_record, key_record, user_record
from dbconnector.store.clock import to_datetime
from dbconnector.store.database import Store
from dbconnector.store.snapshot import read_snapshot
from dbconnector.store.usage import Usage

FORMAT = 1
KINDS = ("users", "connections", "grants", "keys", "statements")
_GRANT_KEYS = ("Username", "userid", "connid", "Token", "Count", "LastUse", "Scope", "Wildcard")


def export_document(store: Store) -> dict[str, Any]:
    snapshot, uses, last_uses = read_snapshot(store, None), Usage(store).read(), Usage(store).last_key_uses()
    grants = (grant_record(snapshot, grant, uses) for grant in snapshot.grants.values())
    return {
        "format": FORMAT,
        "users": [
            {**user_record(user), "External": user.external, "PasswordHash": user.password_hash}
            | ({"TokenGeneration": user.token_generation} if user.token_generation else {})
            for user in snapshot.users.values()
        ],
        "connections": [
            {**connection_record(each), "ConnectionString": each.config and each.config.text}
            for each in snapshot.connections.values()
        ],
        "grants": [{key: record[key] for key in _GRANT_KEYS if key in record} for record in grants],
        "keys": [
            {
                **key_record(snapshot, key, last_uses),
                "userid": key.user_id,
                "Username": snapshot.users[key.user_id].username,
                "KeyHash": key.key_hash,
                "Revoked": key.revoked and to_datetime(key.revoked),
            }
            for key in snapshot.keys.values()
        ],
        "statements": [
            {"Token": snapshot.connections[each.connection_id].token, "name": each.name, **each.definition.document}
            for each in snapshot.statements.values()
        ],
    }
