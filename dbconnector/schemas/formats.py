"""The options of the formats, which stand among a request's other keys."""

from collections.abc import Collection, Mapping
from typing import Any

from dbconnector.errors import ApiError, Problem
from dbconnector.model.results import Format
from dbconnector.schemas.fields import flag, text, types_field
from dbconnector.schemas.payload import Payload


class FormatOptionsSchema(Payload):
    guard = flag("For CSV: `false` leaves out the quote before a text that looks like a formula")
    bom = flag("For CSV: begin with a byte order mark, by which Excel knows UTF-8")
    shape = text("For GeoJSON: the column of shapes")
    lon = text("For GeoJSON: the column of longitudes")
    lat = text("For GeoJSON: the column of latitudes")


class TypesSchema(Payload):
    types = types_field()


FORMAT_OPTIONS, TYPES_SCHEMA = FormatOptionsSchema(), TypesSchema()


def take_options(
    format: Format, sent: Mapping[str, Any], others: Collection[str] = ()
) -> tuple[Format, dict[str, Any]]:
    """Returns the format with the options that were sent for it, and the other keys.

    `others` are names, in lower case, that mean something else on this route.
    """
    own = {
        key: value for key, value in sent.items() if key.lower() in format.option_names and key.lower() not in others
    }
    options = FORMAT_OPTIONS.read(own)
    if ("lon" in options) != ("lat" in options) or {"lon", "shape"} <= options.keys():
        raise ApiError(Problem.INVALID_FIELD, key="lon", reason="it goes with 'lat', and in place of 'shape'")
    return format.with_options(options), {key: value for key, value in sent.items() if key not in own}
