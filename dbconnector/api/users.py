"""Users."""

from typing import Any

from flask import Blueprint, Response

from dbconnector.access.passwords import with_hashed_password
from dbconnector.access.roles import Role
from dbconnector.access.rules import require_role
from dbconnector.api.context import services
from dbconnector.api.guards import changing, payload, query_string, requires
from dbconnector.api.record_schemas import NewUserSchema, PageSchema, UserChangeSchema
from dbconnector.api.records import grant_record, paged, user_record
from dbconnector.api.replies import json_reply, no_content
from dbconnector.engines.config import MASK
from dbconnector.errors import ApiError, Problem
from dbconnector.store.records import User
from dbconnector.store.snapshot import Snapshot
from dbconnector.store.users import add_user, change_user

blueprint = Blueprint("users", __name__, url_prefix="/v1/users")


@blueprint.get("")
@requires(Role.ADMIN)
@query_string(PageSchema())
def list_users(caller: User, options: dict[str, Any]) -> Response:
    """List the users."""
    return json_reply([user_record(user) for user in paged(services().directory.fresh().users.values(), options)])


@blueprint.get("/<user>")
@requires(Role.READ)
def show_user(caller: User, user: str) -> Response:
    """Show a user, to an ADMIN or to that user."""
    return json_reply([{**user_record(_visible_user(services().directory.latest(), caller, user)), "Session": None}])


@blueprint.get("/<user>/connections")
@requires(Role.READ)
def list_grants_of_user(caller: User, user: str) -> Response:
    """List a user's grants, to an ADMIN or to that user."""
    snapshot = services().directory.fresh()
    holder, uses = _visible_user(snapshot, caller, user), services().usage.read()
    return json_reply(
        [grant_record(snapshot, each, uses) for each in snapshot.grants.values() if each.user_id == holder.id]
    )


@blueprint.post("")
@requires(Role.ADMIN)
@payload(NewUserSchema())
def create_user(caller: User, body: dict[str, Any]) -> Response:
    """Add a user."""
    if body["password"] == MASK:
        raise ApiError(Problem.INVALID_FIELD, key="password", reason="it is the mask that records show")
    values = with_hashed_password(body, services().settings.bcrypt_rounds)
    with changing(caller) as change:
        created = add_user(change, values)
    return json_reply({"id": created.id}, 201)


@blueprint.patch("/<user>")
@requires(Role.ADMIN)
@payload(UserChangeSchema())
def update_user(caller: User, user: str, body: dict[str, Any]) -> Response:
    """Change the keys that are sent."""
    # A record that is sent back as it came keeps its password.
    sent = {key: value for key, value in body.items() if (key, value) != ("password", MASK)}
    return _change(caller, user, with_hashed_password(sent, services().settings.bcrypt_rounds))


@blueprint.delete("/<user>")
@requires(Role.ADMIN)
def disable_user(caller: User, user: str) -> Response:
    """Disable a user. The record stays."""
    return _change(caller, user, {"enabled": False})


def _change(caller: User, user: str, values: dict[str, Any]) -> Response:
    user_id = services().directory.fresh().existing_user(user).id
    with changing(caller) as change:
        change_user(change, user_id, values)
    return no_content()


def _visible_user(snapshot: Snapshot, caller: User, user: str) -> User:
    found = snapshot.user_called(user)
    if found is None or found.id != caller.id:
        require_role(caller, Role.ADMIN)
    return snapshot.existing_user(user)
