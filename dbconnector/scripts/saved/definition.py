"""A saved statement's declaration: its text, its parameters and its results."""

from collections.abc import Mapping
from datetime import tzinfo
from functools import cached_property
from typing import Any, NamedTuple

from dbconnector.builder.dialect import Dialect
from dbconnector.scripts.saved.parameters import Parameter
from dbconnector.scripts.saved.template import Template

SHAPES = ("rows", "row", "value")


class DeclaredResult(NamedTuple):
    name: str
    shape: str


class Definition:
    def __init__(self, document: Mapping[str, Any]) -> None:
        # The declaration as it is stored and shown.
        self.document = document
        self.text: str = document["statement"]
        self.description: str = document.get("description", "")
        # None means the connection's own dialect.
        self.dialect: str | None = document.get("dialect")
        self.writes: bool = document.get("writes", False)
        self.is_public: bool = document.get("public", False)
        self.cache_seconds: int = document.get("cache", 0)
        # None leaves the forms of its values to the connection.
        self.types: str | None = document.get("types")
        self.takes_timestamps = any(each["type"] == "timestamp" for each in document.get("params", {}).values())
        self._parameters_by_zone: dict[tzinfo | None, dict[str, Parameter]] = {}
        self._templates: dict[tuple[str, bool], Template] = {}

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        return self.parameters_in(None)

    def parameters_in(self, zone: tzinfo | None) -> dict[str, Parameter]:
        """Returns the parameters, which read a timestamp as this zone's local time."""
        if zone not in self._parameters_by_zone:
            declared = self.document.get("params", {})
            self._parameters_by_zone[zone] = {name: Parameter.of(name, each, zone) for name, each in declared.items()}
        return self._parameters_by_zone[zone]

    @cached_property
    def results(self) -> list[DeclaredResult] | None:
        if "results" not in self.document:
            return None
        listed = self.document["results"]
        return [DeclaredResult(each, "rows") if isinstance(each, str) else DeclaredResult(**each) for each in listed]

    def template(self, dialect: Dialect, *, is_translated: bool = False) -> Template:
        """Returns the cached template for the dialect. Raises an ApiError if the script is invalid."""
        if (key := (dialect.name, is_translated)) not in self._templates:
            self._templates[key] = Template(
                self.text, self.parameters, dialect, writes=self.writes, is_translated=is_translated
            )
        return self._templates[key]
