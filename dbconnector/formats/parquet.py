"""Rows as a Parquet file. The work is in `arrow.py`, which needs the extra `parquet`."""

from collections.abc import Iterator
from functools import partial

from dbconnector.errors import require_extra
from dbconnector.model.results import Format, Result


def _encode(result: Result) -> Iterator[bytes]:
    from dbconnector.formats.arrow import parquet_of

    return parquet_of(result)


FORMAT = Format(
    name="Parquet",
    content_type="application/vnd.apache.parquet",
    encode=_encode,
    clock="utc",
    needs_exact_types=True,
    is_native=True,
    check=partial(require_extra, "Parquet", "pyarrow", "parquet"),
)
