"""Settles the forms in which a request gets its values."""

from dataclasses import replace

from dbconnector.execution.request import Request
from dbconnector.wire.presentation import Presentation


def with_presentation(request: Request, types: str | None) -> Request:
    """Returns the request with the presentation for these `types`, which is None for the plain forms."""
    config, format = request.pool.config, request.format
    is_native = format.is_native or (types or config.types) == "native"
    presentation = None
    if is_native or config.zone or format.clock or format.needs_exact_types:
        presentation = Presentation(config.zone, is_native, format.clock, is_native or format.needs_exact_types)
    return request if presentation is request.presentation else replace(request, presentation=presentation)
