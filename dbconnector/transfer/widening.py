"""Tells whether a change to a grant can give its holder more. In doubt, it says so."""

from dbconnector.store.scope import VERBS, Scope, TableScope
from dbconnector.wire.writing import to_json


def may_widen(before: Scope | None, after: Scope | None) -> bool:
    """Returns whether `after` may cover something that `before` does not. None is the whole connection."""
    if before is None or after is None:
        return before is not None
    if not (after.statements <= before.statements and set(after.procedures) <= set(before.procedures)):
        return True
    earlier, later = ({_folded(entry): entry for entry in scope.tables} for scope in (before, after))
    # "*" leaves out views, so a table that is named for the first time is not sure to have been covered.
    pairs = [(earlier.get(name), entry) for name, entry in later.items()]
    if after.others:
        pairs += [
            (before.others, after.others),
            *((earlier[name], after.others) for name in earlier.keys() - later.keys()),
        ]
    has_twins = len(earlier) < len(before.tables) or len(later) < len(after.tables)
    return has_twins or not all(_is_within(new, old) for old, new in pairs)


def _is_within(new: TableScope, old: TableScope | None) -> bool:
    if not new.allow or old is None:
        return not new.allow
    has_no_more_verbs = all(old.allows(verb) for verb in VERBS if new.allows(verb))
    has_no_more_fields = old.fields is None or (new.fields is not None and set(new.fields) <= set(old.fields))
    has_no_more_rows = not old.filter or to_json(old.filter.written) == to_json(new.filter.written)
    return has_no_more_verbs and has_no_more_fields and has_no_more_rows and set(old.hide) <= set(new.hide)


def _folded(entry: TableScope) -> tuple[str, ...]:
    return tuple(part.casefold() for part in entry.name)
