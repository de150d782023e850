"""Buffers that move from memory to disk as they grow, for replies that must be whole before they are sent."""

import os
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import IO, Any

_IN_MEMORY = 1024 * 1024
_CHUNK = 256 * 1024


class Spool:
    """Holds bytes in memory while they are few, and then in an unnamed file that goes when the spool does."""

    def __init__(self, chunks: Iterable[bytes] = ()) -> None:
        self.size = 0
        self._held: list[bytes] = []
        self._file: IO[bytes] | None = None
        for chunk in chunks:
            self.add(chunk)

    def extend(self, chunks: Iterable[bytes]) -> None:
        for chunk in chunks:
            self.add(chunk)

    def add(self, chunk: bytes) -> None:
        self.size += len(chunk)
        self._held.append(chunk)
        if self.size > _IN_MEMORY:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self._file.writelines(self._held)
            # A full disk must show now, while the request can still be undone.
            self._file.flush()
            self._held.clear()

    def __iter__(self) -> Iterator[bytes]:
        if self._file is None:
            yield b"".join(self._held)
            return
        # `pread` shares no file position, and several threads may be sending one cached reply.
        position = 0
        while chunk := os.pread(self._file.fileno(), _CHUNK, position):
            position += len(chunk)
            yield chunk

    def __del__(self) -> None:
        if self._file is not None:
            with suppress(OSError):
                self._file.close()


class SpooledBatches:
    """Reads all the batches of rows at once, and holds them in memory or, if they are many, in an unnamed file."""

    def __init__(self, batches: Iterable[Sequence[Sequence[Any]]]) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._count = 0
        for batch in batches:
            # Pickled as they are, a driver's rows would each carry the description of their columns.
            pickle.dump(list(map(tuple, batch)), self._file)
            self._count += 1
        self._file.flush()

    def __iter__(self) -> Iterator[list[Any]]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))

    def __del__(self) -> None:
        with suppress(OSError):
            self._file.close()
