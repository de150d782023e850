"""The route that tries a statement before it is saved."""

from flask import Blueprint, Response
from marshmallow import fields

from dbconnector.formats.excerpt import Excerpt
from dbconnector.model.operations import TryStatement
from dbconnector.schemas.fields import Lenient, read_object
from dbconnector.schemas.statements import StatementSchema, read_definition
from dbconnector.settings import MIB
from dbconnector.web.bodies import read_body
from dbconnector.web.guards import requires
from dbconnector.web.marks import floods_with_429, gives, optional, shape, takes
from dbconnector.web.replies import json_reply
from dbconnector.web.running import current_request, run

blueprint = Blueprint("trials", __name__, url_prefix="/v1/connections")

_MAX_ROWS = 200


class TrialSchema(StatementSchema):
    args = Lenient(read_object, {"type": "object"}, "The arguments to try it with")


_TRIAL = TrialSchema()


@blueprint.post("/<token>/try")
@requires(TryStatement.lowest_role)
@floods_with_429
@takes(_TRIAL, {"statement": "SELECT Name FROM testTable WHERE ID = {id}", "params": {"id": {}}, "args": {"id": 1}})
@gives(
    200,
    shape(
        "TrialReply",
        reply=fields.Raw(),
        truncated=fields.Boolean(),
        warnings=optional(fields.List, cls_or_instance=fields.String()),
    ),
)
def try_statement(token: str) -> Response:
    """Run a statement that is not saved, and roll it back. The first 200 rows come."""
    context = current_request(TryStatement, token)
    body = _TRIAL.read(read_body(), context.settings)
    arguments = body.pop("args", {})
    definition = read_definition(body.pop("name", "trial"), body, context.settings)
    excerpt = Excerpt(_MAX_ROWS, MIB)
    tried = run(context, TryStatement(values=definition.document, arguments=arguments)).document
    reply, warnings = excerpt.of(tried["reply"]), {"warnings": tried["warnings"]} if tried["warnings"] else {}
    return json_reply({"reply": reply, "truncated": excerpt.is_full or bool(excerpt.left_out), **warnings})
