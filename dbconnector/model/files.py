"""A file that is to be loaded: how it is to be read, and within what limits."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from tempfile import TemporaryFile
from typing import IO


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """The caller's choices for reading a file. Each overrides what would be detected or assumed."""

    columns: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    sheet: str | None = None
    header: int | None = None
    separator: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    null: Sequence[str] = ()
    # `fraction` reads 45% as 0.45, and `number` as 45.
    percent: str | None = None
    # The first of the hundred years that a year of two digits can mean.
    century: int | None = None
    # How many of the first rows the reply shows as they were read.
    preview: int = 0


@dataclass(frozen=True)
class Bounds:
    """The limits on a load, and its temporary files. Each check raises an ApiError beyond its limit."""

    check_time: Callable[[], None]
    # These take a size: of the unpacked file, of one row, and of the part of a workbook that is held in memory.
    check_file: Callable[[int], None]
    check_row: Callable[[int], None]
    check_workbook_text: Callable[[int], None]
    # Closed when the load has ended.
    files: ExitStack

    def new_file(self) -> IO[bytes]:
        return self.files.enter_context(TemporaryFile())
