"""A select as a GET, which a browser, a cache or a spreadsheet can make."""

from flask import Blueprint, Response

from dbconnector.api.operations.replies import SELECTED
from dbconnector.api.operations.schemas import SCHEMAS, SelectSchema
from dbconnector.model.names import read_name
from dbconnector.model.operations import Select
from dbconnector.model.roles import Role
from dbconnector.web.bodies import read_query_string
from dbconnector.web.conditions import honours_if_match
from dbconnector.web.exchange import current
from dbconnector.web.guards import requires
from dbconnector.web.links import linkable
from dbconnector.web.marks import floods_with_429, gives, marked
from dbconnector.web.negotiation import OTHER_TYPES, accepted_format
from dbconnector.web.replies import cacheable_reply
from dbconnector.web.running import current_request, with_format_options

blueprint = Blueprint("rows", __name__, url_prefix="/v1/connections")

_IN_THE_PATH = ("token", "table")
_IN_THE_QUERY = SelectSchema(exclude=_IN_THE_PATH)


def require_select(token: str, name: str, format: str | None = None, **_: str) -> None:
    """Raises if the caller may not select from the table, as far as can be told without asking the database."""
    current().services.pipeline.allowed(current_request(Select, token, accepted_format(format)), Select(table=name))


@blueprint.get("/<token>/tables/<path:name>/rows")
@requires(Role.READ)
@floods_with_429
@gives(200, SELECTED, also=OTHER_TYPES)
@honours_if_match
@linkable(require_select)
@marked(query_schema=_IN_THE_QUERY, is_cacheable=True)
def get_rows(token: str, name: str) -> Response:
    """Read rows, with the keys of `select` in the query string."""
    return _select(token, name, None)


@blueprint.get("/<token>/tables/<path:name>/rows.<format>")
@requires(Role.READ)
@floods_with_429
@gives(200, SELECTED, also=OTHER_TYPES)
@honours_if_match
@linkable(require_select)
@marked(query_schema=_IN_THE_QUERY, is_cacheable=True)
def get_rows_as(token: str, name: str, format: str) -> Response:
    """Read rows as a file."""
    return _select(token, name, format)


def _select(token: str, table: str, suffix: str | None) -> Response:
    context = current_request(Select, token, accepted_format(suffix))
    context, sent = with_format_options(context, read_query_string())
    if unknown := next((key for key in sent if not _IN_THE_QUERY.knows_any_of({key: ""})), None):
        raise _IN_THE_QUERY.unknown_key_error(unknown)
    operation = SCHEMAS[Select.verb].read({**sent, "token": token, "table": table}, context.settings)
    return cacheable_reply(context, operation, read_name(table)[-1])
