"""Random filters and sorts, and what they mean in plain Python. None stands for SQL's unknown."""

import operator
import random
import re
from decimal import Decimal

from hypothesis import strategies as st

COLUMNS = {
    "id": "int PRIMARY KEY",
    "n": "int",
    "price": "decimal(8, 2)",
    "word": "text",
    "phrase": "text",
    "flag": "boolean",
    "seen": "timestamp",
}
VALUES = {
    "n": [-3, 0, 1, 2, 10],
    "price": [Decimal(text) for text in ("-0.01", "0", "0.1", "9.99", "10")],
    # Every collation puts these in one order.
    "word": ["", "a", "ab", "b", "ba", "c"],
    # These are only searched, and tested for equality. No two differ in letter case alone.
    "phrase": ["100%", "a_b", "AxB", "[a]", "a!b", "a\\b", "O'Neil", "Zoë", "%", "b%a"],
    "flag": [False, True],
    "seen": ["1999-12-31T23:59:59.999Z", "2021-08-10T00:00:00.000Z", "2021-08-10T19:30:20.160Z"],
}
SORTABLE = ["n", "price", "word", "flag", "seen"]
_PIECES = ["a", "A", "b", "_", "[", "]", "[a]", "!", "\\", "'", "Ë", "0", "%", ""]
_COMPARISONS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
_SEARCHES = {"contains": operator.contains, "startsWith": str.startswith, "endsWith": str.endswith}


def random_rows(count, seed=1):
    pick = random.Random(seed)
    rows = [{"id": n, **{name: pick.choice([None, *each]) for name, each in VALUES.items()}} for n in range(count)]
    pick.shuffle(rows)
    return rows


def table_of(db, rows, **changed_columns):
    return db.table(COLUMNS | changed_columns, [list(row.values()) for row in rows])


# What requests mean


def _not(truth):
    return None if truth is None else not truth


def _all(truths):
    return False if False in truths else None if None in truths else True


def _any(truths):
    return True if True in truths else None if None in truths else False


def _among(cell, wanted):
    if isinstance(wanted, list):
        return _any([_among(cell, each) for each in wanted])
    return cell is None if wanted is None else None if cell is None else cell == wanted


def _condition(row, key, wanted):
    if key == "$and":
        return matches(row, wanted)
    if key == "$or":
        return _any([matches(row, [entry]) for entry in wanted])
    name, _, test = key.partition(":")
    cell = row[name]
    is_pattern = not test and isinstance(wanted, str) and "%" in (wanted[:1], wanted[-1:])
    if test in ("", "eq") and not is_pattern:
        return _among(cell, wanted)
    if cell is None:
        return None
    if is_pattern:
        return bool(re.fullmatch(".*".join(map(re.escape, wanted.lower().split("%"))), cell.lower()))
    if test == "between":
        return wanted[0] <= cell <= wanted[1]
    return _SEARCHES[test](cell.lower(), wanted.lower()) if test in _SEARCHES else _COMPARISONS[test](cell, wanted)


def matches(row, entries):
    truth = True
    for position, (key, wanted) in enumerate(pair for entry in entries for pair in entry.items()):
        bare = key.lstrip("!^")
        prefix = key.removesuffix(bare)
        this = _not(_condition(row, bare, wanted)) if "!" in prefix else _condition(row, bare, wanted)
        truth = this if position == 0 else (_any if "^" in prefix else _all)([truth, this])
    return truth


def filtered(rows, entries):
    return [row for row in rows if matches(row, entries)]


def ordered(rows, sort, tie_breakers=("id",)):
    """NULL is lowest. Ties follow the direction of the last sorted column."""
    directions = {}
    for entry in sort:
        directions.setdefault(entry.split()[0], entry.endswith(" DESC"))
    last = bool(directions) and list(directions.values())[-1]
    for name in tie_breakers:
        directions.setdefault(name, last)
    for name, descending in reversed(directions.items()):
        rows = sorted(rows, key=lambda row, name=name: (row[name] is not None, row[name]), reverse=descending)
    return rows


# Random requests


def _tests_of(name):
    value = st.sampled_from(VALUES[name])
    nullable = st.none() | value
    tests = [st.tuples(st.sampled_from([name, f"{name}:eq"]), nullable | st.lists(nullable, max_size=4))]
    if name in SORTABLE and name != "flag":
        tests.append(st.tuples(st.sampled_from([f"{name}:{each}" for each in _COMPARISONS]), value))
        tests.append(st.tuples(st.just(f"{name}:between"), st.lists(value, min_size=2, max_size=2)))
    if name in ("word", "phrase"):
        piece = st.lists(st.sampled_from(_PIECES), min_size=1, max_size=2).map("".join)
        pattern = st.builds(str.format, st.sampled_from(["{}%", "%{}", "%{}%"]), piece)
        tests.append(st.tuples(st.just(name), pattern))
        tests.append(st.tuples(st.sampled_from([f"{name}:{each}" for each in _SEARCHES]), piece))
    return st.one_of(tests)


def _entries(tests, prefixes):
    pairs = st.builds(lambda prefix, test: (prefix + test[0], test[1]), st.sampled_from(prefixes), tests)
    return st.lists(st.lists(pairs, min_size=1, max_size=2).map(dict), min_size=1, max_size=3)


def filters(names=tuple(VALUES)):
    prefixes = ["", "!", "^", "^!", "!^"]
    tests = st.recursive(
        st.one_of([_tests_of(name) for name in names]),
        lambda inner: st.tuples(st.sampled_from(["$and", "$or"]), _entries(inner, prefixes)),
        max_leaves=6,
    )
    return _entries(tests, prefixes)


def sorts(names=tuple(SORTABLE)):
    entry = st.builds(operator.add, st.sampled_from(names), st.sampled_from(["", " ASC", " DESC"]))
    return st.lists(entry, min_size=1, max_size=4)
