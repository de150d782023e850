"""The formats that a caller can ask for, each by the name of its module. The first is the default."""

from importlib import import_module

from dbconnector.model.results import Format

FORMATS: list[Format] = [
    import_module(f"{__package__}.{name}").FORMAT for name in ("json", "csv", "ndjson", "xlsx", "parquet", "geojson")
]
JSON = FORMATS[0]
