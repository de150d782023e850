"""Sends a write's statements, keeps the rows that come back, and holds a narrow grant's row filter."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dbconnector.builder.requests import Write
from dbconnector.builder.statement import Statement
from dbconnector.builder.writes import WritePlan
from dbconnector.engines.session import Written
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.work import Work
from dbconnector.formats.encoders import json_members
from dbconnector.formats.results import ResultSet, Row
from dbconnector.formats.spool import Spool
from dbconnector.formats.values import to_json


class Writer:
    def __init__(self, work: Work, request: Write) -> None:
        self._work = work
        self.table = work.table_for(request)
        self.plan = WritePlan(work.dialect, self.table, request, work.session.returning_verbs)
        self._returned = Spool()
        # Where the engine cannot say of each written row whether it is inside, the rows inside are counted.
        self._counts_inside = self.plan.must_stay_inside and not self.plan.returns_verdict
        self._expected_inside: int | None = None

    def begin(self) -> None:
        self._work.begin_writing()
        if self._counts_inside and self._expected_inside is None:
            self._expected_inside = self._count_inside()

    def run(self, statement: Statement, *, inserts: bool = False, wants_identity: bool = False) -> Written:
        self.begin()
        written = self._work.session.write(statement, wants_identity=wants_identity)
        self.keep(self._judged(written.rows) if self.plan.returns_verdict else written.rows)
        self._work.target.tally.add_rows(written.count)
        if inserts and self._expected_inside is not None:
            self._expected_inside += written.count
        return written

    def keep(self, result: ResultSet) -> None:
        columns = [output.column for output in self.plan.outputs]
        if not columns:
            result.rows()
            return
        named = ResultSet([column.name for column in columns], result.batches)
        for members in json_members(self._work.typed(named, columns, is_computed=True)):
            self._returned.extend([b"," if self._returned.size else b"", members])

    def reply(self, fields: Mapping[str, Any]) -> Iterator[bytes]:
        if self._expected_inside is not None and self._count_inside() != self._expected_inside:
            raise ApiError(Problem.ROW_OUTSIDE_GRANT)
        if not self.plan.outputs:
            yield to_json(fields)
            return
        yield to_json(fields)[:-1] + b',"rows":['
        yield from self._returned
        yield b"]}"

    def _judged(self, result: ResultSet) -> ResultSet:
        def batches() -> Iterator[Sequence[Row]]:
            for batch in result.batches:
                if not all(row[len(self.plan.outputs)] for row in batch):
                    raise ApiError(Problem.ROW_OUTSIDE_GRANT)
                yield batch

        return ResultSet(result.names, batches())

    def _count_inside(self) -> int:
        return int(self._work.session.read(self.plan.count_inside()).rows()[0][0])
