"""Routes for load balancers and monitors."""

from flask import Blueprint, Response

from dbconnector.api.guards import public
from dbconnector.api.replies import json_reply

blueprint = Blueprint("admin", __name__, url_prefix="/admin")


@blueprint.get("/ok")
@public
def heartbeat() -> Response:
    """Answers whenever the process serves."""
    return json_reply({})
