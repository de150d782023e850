"""Detects a file's format from its content alone, and opens it."""

import gzip
import os
import re
import zlib
from typing import IO

from dbconnector.errors import require_extra
from dbconnector.loading.files.delimited import Delimited
from dbconnector.loading.files.encodings import as_text, encoding_of
from dbconnector.loading.files.objects import JsonObjects
from dbconnector.loading.files.source import PIECE, Source, reopened, unreadable
from dbconnector.loading.files.workbook import Workbook
from dbconnector.model.files import Bounds, FileOptions

_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "it is an .xls workbook, or one with a password. Save it as .xlsx or CSV, without one",
    b"%PDF-": "it is a PDF",
    b"PAR1\x15": "its Parquet is cut short",
    b"\x1f\x8b": "it is gzipped twice",
    b"7z\xbc\xaf": "it is packed with 7-Zip. Unpack it, or use gzip",
    b"Rar!\x1a": "it is packed with RAR. Unpack it, or use gzip",
}
_JSON = re.compile(r'\s*(?:\{\s*["}]|(\[)\s*[{\]])')
_MARKUP = re.compile(r"\s*<(?:\?xml|!doctype|html|table)", re.IGNORECASE)


def open_source(file: IO[bytes], options: FileOptions, bounds: Bounds) -> Source:
    """Returns a reader for the file, after all the work that needs no table, such as unpacking it."""
    is_gzipped = reopened(file).read(2) == b"\x1f\x8b"
    source = _source_in(_unpacked(file, bounds) if is_gzipped else file, options, bounds)
    source.description |= {"gzip": True} if is_gzipped else {}
    return source


def _source_in(file: IO[bytes], options: FileOptions, bounds: Bounds) -> Source:
    start = reopened(file).read(8)
    if start.startswith(b"PK\x03\x04"):
        return Workbook(file, options, bounds)
    if start.startswith(b"PAR1") and os.pread(file.fileno(), 4, os.fstat(file.fileno()).st_size - 4) == b"PAR1":
        require_extra("Parquet", "pyarrow", "parquet")
        from dbconnector.loading.files.parquet import Parquet

        return Parquet(file, bounds)
    if reason := next((reason for mark, reason in _OTHER_KINDS.items() if start.startswith(mark)), None):
        raise unreadable(reason)
    encoding = encoding_of(file, options.encoding, bounds)
    text = as_text(file, encoding).read(PIECE)
    if not text.strip():
        raise unreadable("it is empty")
    if _MARKUP.match(text):
        raise unreadable("it is HTML or XML, whatever its name says. Save it as .xlsx or CSV")
    if found := _JSON.match(text):
        return JsonObjects(file, encoding, bounds, is_array=bool(found[1]))
    return Delimited(file, encoding, options, bounds)


def _unpacked(file: IO[bytes], bounds: Bounds) -> IO[bytes]:
    unpacked, size = bounds.new_file(), 0
    try:
        with gzip.open(reopened(file)) as packed:
            while piece := packed.read(PIECE):
                bounds.check_file(size := size + len(piece))
                bounds.check_time()
                unpacked.write(piece)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise unreadable("its gzip is cut short or damaged") from None
    return unpacked
