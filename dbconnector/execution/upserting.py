"""Runs an upsert: under a lock, finds which keys exist, updates those rows, inserts the rest, and checks the keys.

The engines' own forms disagree. MySQL's matches on any unique key, PostgreSQL's wants every required
column even for a row that exists, and MERGE needs a lock of its own anyway.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dbconnector.builder.records import Records, converted_rows, distinct_columns, read_records
from dbconnector.builder.statement import Statement
from dbconnector.builder.upserts import KeyedRows, UpsertPlan, short_lists
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.seen_keys import SeenKeys
from dbconnector.execution.writer import Writer
from dbconnector.model.columns import Column
from dbconnector.model.operations import Upsert
from dbconnector.model.results import Result
from dbconnector.model.tables import Table
from dbconnector.model.values import Value
from dbconnector.observe.audit import MOST_KEYS

_EQUAL_KEYS = "two rows have keys that the database takes for one"

Key = tuple[Value, ...]
# Names a row by its position from 0, for an error's text.
Place = Callable[[int], str]


@dataclass(frozen=True)
class _SplitRun:
    """A run of rows, split into existing and new. The existing are converted chunks of keys and then `others`."""

    others: Sequence[Column]
    existing: Sequence[Sequence[tuple[Value, ...]]]
    new: Records


def keys_of(table: Table, named: Sequence[str]) -> list[Column]:
    """Returns the columns that rows are matched by: those named, or else the primary key."""
    if keys := distinct_columns(table.columns_named(named), "keys") or list(table.key):
        return keys
    raise _invalid("the table has no primary key that the caller may see, so 'keys' must name its columns")


def upsert(writer: Writer, operation: Upsert) -> Result:
    keys = keys_of(writer.table, operation.keys)
    runs = list(read_records(writer.table, operation))
    for records in runs:
        if missing := next((key for key in keys if key not in records.columns), None):
            raise _invalid(f"row {records.first + 1} has no value for the key '{missing.name}'")
    write_rows(writer, keys, runs, None, lambda position: f"row {position + 1}")
    return writer.result({"Upserted": sum(len(records.rows) for records in runs)})


def count_existing(writer: Writer, keys: Sequence[Column], records: Records, place: Place) -> int:
    """Returns how many of the rows an upsert would update, and writes nothing."""
    split = _split_by_existence(writer, UpsertPlan(writer.plan, keys, len(records.rows)), records, {}, place)
    return len(records.rows) - len(split.new.rows)


def write_rows(
    writer: Writer, keys: Sequence[Column], runs: Sequence[Records], stored_keys: SeenKeys | None, place: Place
) -> int:
    """Upserts the rows and returns how many existed. `stored_keys` has the keys of a load's earlier batches."""
    writer.begin()
    writer.session.lock_for_upsert(writer.table)
    writer.count_inside()
    plan, seen = UpsertPlan(writer.plan, keys, sum(len(records.rows) for records in runs)), dict[Key, int]()
    split_runs = [_split_by_existence(writer, plan, records, seen, place) for records in runs]
    for run in split_runs if writer.must_precheck else ():
        writer.precheck_inserts(run.new)
        for row in (row for chunk in run.existing for row in chunk):
            writer.precheck_update(dict(zip(run.others, row[len(keys) :], strict=True)), plan.matching([row]))
    earlier_keys = _logged_keys(writer, plan, list(seen)) if writer.key_log else []
    for run in split_runs:
        _write(writer, plan, run)
    writer.check_inside()
    _check_keys(writer, plan, list(seen), {} if stored_keys is None else stored_keys)
    if writer.key_log:
        writer.key_log.note(len(seen), stored := _logged_keys(writer, plan, list(seen)))
        # A row that is matched by other columns can have been given another key.
        left = set(earlier_keys).difference(stored)
        writer.key_log.note(len(left), list(left))
    return len(seen) - sum(len(run.new.rows) for run in split_runs)


def _logged_keys(writer: Writer, plan: UpsertPlan, sent: Sequence[Key]) -> list[Key]:
    """Returns the primary keys of the matching rows, or none if they are too many for the log."""
    parts = short_lists(sent) if len(sent) <= MOST_KEYS else ()
    return [tuple(key) for part in parts for key in writer.logged_keys(plan.matching(part)) or ()]


def _split_by_existence(
    writer: Writer, plan: UpsertPlan, records: Records, seen: dict[Key, int], place: Place
) -> _SplitRun:
    """Asks the database which rows exist. Raises for a key that is NULL, repeated or matches several rows."""
    # A row that exists keeps its identity.
    keys, identity = plan.keys, (writer.find_identity() or (None,))[0]
    others = [column for column in records.columns if column not in keys and column != identity]
    existing, new, position = [], [], 0
    wanted = records.only([*keys, *others])
    for rows in converted_rows(writer.dialect, wanted, plan.rows_at_once(len(wanted.columns))):
        for number, row in enumerate(rows, records.first + position + 1):
            if None in (key := row[: len(keys)]):
                raise _invalid(f"row {number} has a null key")
            if (earlier := seen.setdefault(key, number)) != number:
                raise _invalid(f"rows {earlier} and {number} have the same key")
        matches = _matches(writer, plan, rows)
        if max(matches) > 1:
            doubtful = place(records.first + position + matches.index(max(matches)))
            raise _invalid(f"the key of {doubtful} matches several rows")
        new += [records.rows[position + at] for at, count in enumerate(matches) if not count]
        existing += [[row for row, count in zip(rows, matches, strict=True) if count]] if max(matches) else []
        position += len(rows)
    return _SplitRun(others, existing, Records(records.columns, new))


def _matches(writer: Writer, plan: UpsertPlan, rows: KeyedRows) -> list[int]:
    """Returns, for each row, how many stored rows have its key."""
    if (join := plan.join_by_key(rows)) is None:
        counts = (writer.session.read(plan.count_matches(part)).rows()[0] for part in short_lists(rows))
        return [count for each in counts for count in each]
    matches = [0] * len(rows)
    for count, first, last, *_ in writer.session.read(join).rows():
        if first != last:
            raise _invalid(_EQUAL_KEYS)
        matches[int(first)] += int(count)
    return matches


def _write(writer: Writer, plan: UpsertPlan, run: _SplitRun) -> None:
    for rows in run.existing:
        if run.others and (update := plan.update_by_join(run.others, rows)):
            _update(writer, plan, run.others, rows, update)
            continue
        for part in short_lists(rows):
            _update(writer, plan, run.others, part, plan.update_each(run.others, part) if run.others else None)
    if run.new.rows:
        with writer.explicit_identity(run.new.columns, may_overrule=True):
            for statement in writer.plan.inserts(run.new):
                writer.run(statement, inserts=True)


def _update(
    writer: Writer, plan: UpsertPlan, others: Sequence[Column], rows: KeyedRows, update: Statement | None
) -> None:
    """Runs the update of rows that exist, if they have one, and keeps them for `returning`."""
    if update and writer.run(update, fewest_kept=len(rows)).count == len(rows):
        return
    for part in short_lists(rows):
        # A trigger may have skipped rows that hold these values already.
        if update and writer.count(writer.plan.count(plan.matching(part, others))) != len(part):
            raise _invalid(f"{_EQUAL_KEYS}, or a row was deleted meanwhile")
        if writer.plan.outputs:
            writer.keep(writer.session.read(plan.select_each(part)))


def _check_keys(writer: Writer, plan: UpsertPlan, sent: Sequence[Key], stored: dict[Key, int] | SeenKeys) -> None:
    """Raises if two written rows have keys that the database treats as equal, which only it can tell."""
    is_masked, size = any(key.is_masked for key in plan.keys), plan.rows_at_once(len(plan.keys))
    for chunk in (sent[start : start + size] for start in range(0, len(sent), size)):
        join = plan.join_by_key(chunk)
        for statement in [join] if join else map(plan.count_by_key, short_lists(chunk)):
            for count, *rest in writer.session.read(statement).rows():
                number, key = len(stored), tuple(rest[-len(plan.keys) :])
                if count > 1 or (not is_masked and stored.setdefault(key, number) != number):
                    raise _invalid(_EQUAL_KEYS)


def _invalid(reason: str) -> ApiError:
    return ApiError(Problem.INVALID_UPSERT, reason=reason)
