"""A result set on its way from a database to a reply."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

Row = Sequence[Any]
Fixer = Callable[[Any], Any]


@dataclass(frozen=True, slots=True)
class ResultSet:
    """`batches` can be walked once, and only before the session's next result is asked for."""

    names: Sequence[str]
    batches: Iterable[Sequence[Row]]

    def rows(self) -> list[Row]:
        return [row for batch in self.batches for row in batch]

    def fixed(self, fixers: Sequence[Fixer | None]) -> "ResultSet":
        """With a function applied to each value, other than NULL, of some columns."""
        needed = [(position, fixer) for position, fixer in enumerate(fixers) if fixer]
        return ResultSet(self.names, _fixed(self.batches, needed)) if needed else self


NO_ROWS = ResultSet((), ())


def _fixed(batches: Iterable[Sequence[Row]], fixers: list[tuple[int, Fixer]]) -> Iterator[Sequence[Row]]:
    for batch in batches:
        rows = [list(row) for row in batch]
        for position, fixer in fixers:
            for row in rows:
                if row[position] is not None:
                    row[position] = fixer(row[position])
        yield rows
