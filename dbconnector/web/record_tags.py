"""The ETags of users, connections and saved statements."""

import hmac
from dataclasses import astuple

from dbconnector.store.encryption import derive_key
from dbconnector.store.records import Connection, SavedStatement, User
from dbconnector.web.services import services
from dbconnector.wire.writing import to_json


def tag_of(record: User | Connection | SavedStatement) -> str:
    """Returns a tag that changes with any of the record's values. It is keyed, as some of those are passwords."""
    values: object
    if isinstance(record, User):
        values = astuple(record)
    elif isinstance(record, Connection):
        values = [record.id, record.name, record.description, record.enabled, record.config and record.config.text]
    else:
        values = [record.connection_id, record.name, record.definition.document]
    return hmac.digest(derive_key(services().settings.secret_keys[0], "tags"), to_json(values), "sha256").hex()[:32]
