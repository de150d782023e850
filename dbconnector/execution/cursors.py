"""Keyset cursors: a page's last position, encrypted so that it can be neither read nor forged."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cryptography.fernet import InvalidToken, MultiFernet

from dbconnector.builder.selects import SelectPlan
from dbconnector.errors import ApiError, Problem
from dbconnector.model.operations import Select
from dbconnector.store.encryption import decrypted
from dbconnector.wire.reading import read_json
from dbconnector.wire.writing import to_json


@dataclass(frozen=True)
class Position:
    # A row's stored sort values, and how many rows have come since that row, or since the start.
    after: Sequence[Any] = ()
    offset: int = 0


class Cursors:
    """Writes and reads the cursors of one select. A fingerprint ties them to its table, sort, filter and grouping."""

    def __init__(self, cipher: MultiFernet, connection_id: int, plan: SelectPlan, operation: Select) -> None:
        self._cipher = cipher
        grouping = [operation.distinct and operation.fields, operation.group_by, operation.aggregate]
        order = [*plan.order, *plan.sort_joins.described]
        asked = to_json([connection_id, plan.table.name, order, operation.filter.written, grouping])
        self._fingerprint = hashlib.sha256(asked).hexdigest()[:24]

    def write(self, position: Position) -> str:
        return self._cipher.encrypt(to_json([self._fingerprint, position.after, position.offset])).decode()

    def read(self, cursor: str) -> Position:
        try:
            fingerprint, after, offset = read_json(decrypted(self._cipher, cursor).decode())
        except InvalidToken:
            raise ApiError(Problem.INVALID_CURSOR, reason="it is not one that this service gave") from None
        if fingerprint != self._fingerprint:
            raise ApiError(Problem.INVALID_CURSOR, reason="it belongs to another table, sort or filter")
        return Position(after, offset)
