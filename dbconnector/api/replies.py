from typing import Any

from flask import Response

from dbconnector.formats.values import to_json


def json_reply(value: Any, status: int = 200) -> Response:
    return Response(to_json(value), status, content_type="application/json")


def no_content() -> Response:
    return Response(status=204, content_type="application/json")
