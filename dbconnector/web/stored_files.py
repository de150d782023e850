"""Serves stored bytes as a file, in such a way that they can never run as a page of ours."""

import re

from flask import Response

from dbconnector.web.replies import disposition

# The kinds that a browser may show, by their first bytes, each with its media type and extension.
_SHOWN = (
    (re.compile(rb"\x89PNG\r\n\x1a\n"), "image/png", "png"),
    (re.compile(rb"\xff\xd8\xff"), "image/jpeg", "jpg"),
    (re.compile(rb"GIF8[79]a"), "image/gif", "gif"),
    (re.compile(rb"RIFF.{4}WEBP", re.DOTALL), "image/webp", "webp"),
    (re.compile(rb"%PDF-"), "application/pdf", "pdf"),
)
DOWNLOAD = "application/octet-stream"
MEDIA_TYPES = (*(media_type for _, media_type, _ in _SHOWN), DOWNLOAD)


def as_file(response: Response, start: bytes, name: str) -> Response:
    """Gives the reply the headers for a file that begins with these bytes."""
    media_type, extension = next((kind for signature, *kind in _SHOWN if signature.match(start)), (DOWNLOAD, "bin"))
    response.headers["Content-Type"] = media_type
    kind = "attachment" if media_type == DOWNLOAD else "inline"
    response.headers["Content-Disposition"] = disposition(kind, name, extension)
    # A browser's PDF viewer does not load in a sandbox, and has an origin of its own anyway.
    if extension != "pdf":
        response.headers["Content-Security-Policy"] = "sandbox; default-src 'none'; style-src 'unsafe-inline'"
    return response
