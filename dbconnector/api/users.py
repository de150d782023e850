"""The routes that list, add, change and disable users."""

from typing import Any

from flask import Blueprint, Response
from marshmallow import fields

from dbconnector.access.rules import refuse_key, require_login, visible_user
from dbconnector.api.grants import GRANT
from dbconnector.engines.config import MASK
from dbconnector.errors import ApiError, Problem
from dbconnector.model.roles import Role
from dbconnector.schemas.records import NewUserSchema, UserChangeSchema
from dbconnector.schemas.serializers import grant_record, shown_to, user_record
from dbconnector.store.passwords import with_hashed_password
from dbconnector.store.users import add_user, change_user, stored_user
from dbconnector.web.conditions import honours_if_match, require_conditions, tagged, with_tag
from dbconnector.web.exchange import current
from dbconnector.web.guards import requires, store_change
from dbconnector.web.inputs import payload, query_string
from dbconnector.web.marks import array, gives, optional, shape
from dbconnector.web.paging import PageSchema, paged
from dbconnector.web.record_tags import tag_of
from dbconnector.web.replies import json_reply, no_content
from dbconnector.web.services import services
from dbconnector.wire.writing import to_json

blueprint = Blueprint("users", __name__, url_prefix="/v1/users")

_USER = shape(
    "User",
    ID=fields.Integer(),
    Username=fields.String(),
    Password=fields.String(),
    IPAddresses=fields.String(),
    Enabled=fields.Boolean(),
    Role=fields.Integer(),
    TTL=fields.String(),
    RateLimit=optional(fields.String),
    External=optional(fields.List, cls_or_instance=fields.Dict()),
    Session=optional(fields.Raw, allow_none=True),
)


@blueprint.get("")
@requires(Role.ADMIN)
@query_string(PageSchema())
@gives(200, array(_USER))
def list_users(options: dict[str, Any]) -> Response:
    """List the users."""
    return json_reply([user_record(user) for user in paged(services().directory.fresh().users.values(), options)])


@blueprint.get("/<user>")
@requires(Role.READ)
@gives(200, array(_USER))
@honours_if_match
def show_user(user: str) -> Response:
    """Show a user, to an ADMIN or to that user."""
    found = visible_user(services().directory.latest(), current().caller, user)
    return tagged(json_reply([{**user_record(found), "Session": None}]), tag_of(found))


@blueprint.get("/<user>/connections")
@requires(Role.READ)
@gives(200, array(GRANT))
def list_grants_of_user(user: str) -> Response:
    """List a user's grants, to an ADMIN or to that user."""
    snapshot = services().directory.fresh()
    holder, uses = visible_user(snapshot, current().caller, user), services().pipeline.usage.read()
    held = (each for each in snapshot.grants.values() if each.user_id == holder.id)
    records = (grant_record(snapshot, each, uses) for each in held if current().caller.reaches(each.connection_id))
    return json_reply([shown_to(current().caller, record) for record in records])


@blueprint.post("")
@requires(Role.ADMIN)
@payload(NewUserSchema(), {"username": "website", "password": "choose-a-long-one", "role": 1})
@gives(201, shape("CreatedUser", id=fields.Integer()))
def create_user(body: dict[str, Any]) -> Response:
    """Add a user."""
    _require_right_to_set_credentials(body)
    if body.get("password") == MASK:
        raise ApiError(Problem.INVALID_FIELD, key="password", reason="it is the mask that records show")
    values = with_hashed_password(body, services().settings.bcrypt_rounds)
    with store_change() as change:
        created = add_user(change, values)
    return json_reply({"id": created.id}, 201)


@blueprint.patch("/<user>")
@requires(Role.ADMIN)
@payload(UserChangeSchema(), {"ttl": "3m"})
@gives(204)
@honours_if_match
def update_user(user: str, body: dict[str, Any]) -> Response:
    """Change the keys that are sent."""
    # A record that is sent back as it came keeps its password and its rules.
    sent = {key: value for key, value in body.items() if (key, value) != ("password", MASK)}
    if to_json(sent.get("external")) == to_json(services().directory.fresh().existing_user(user).external):
        del sent["external"]
    _require_right_to_set_credentials(sent)
    return _change(user, with_hashed_password(sent, services().settings.bcrypt_rounds))


@blueprint.delete("/<user>")
@requires(Role.ADMIN)
@gives(204)
@honours_if_match
def disable_user(user: str) -> Response:
    """Disable a user. The record stays."""
    return _change(user, {"enabled": False})


def _require_right_to_set_credentials(values: dict[str, Any]) -> None:
    """Refuses a password from a caller who did not log in with one, and sign-on rules from an API key."""
    if "password" in values:
        require_login(current().caller, "set a password")
    if values.get("external"):
        refuse_key(current().caller, "set sign-on rules")


def _change(user: str, values: dict[str, Any]) -> Response:
    user_id = services().directory.fresh().existing_user(user).id
    with store_change() as change:
        require_conditions(tag_of(stored_user(change, user_id)))
        change_user(change, user_id, values)
        tag = tag_of(stored_user(change, user_id))
    return with_tag(no_content(), tag)
