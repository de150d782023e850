"""Ends one login of a user before its tokens expire."""

import sqlalchemy as sa

from dbconnector.store.clock import now_in_milliseconds
from dbconnector.store.database import Change
from dbconnector.store.tables import logouts
from dbconnector.store.users import change_user, stored_user

# Every worker holds all logouts in memory, so one user must not be able to pile them up.
MOST_PER_USER = 1000


def end_login(change: Change, user_id: int, login: str, seconds: float) -> None:
    """Ends a login whose tokens last at most `seconds` more. Past the user's share, it ends all of their logins."""
    now, own = now_in_milliseconds(), logouts.c.user_id == user_id
    change.sql.execute(logouts.delete().where(sa.or_(logouts.c.kept_until < now, logouts.c.login == login)))
    if change.sql.scalars(sa.select(sa.func.count()).select_from(logouts).where(own)).one() < MOST_PER_USER:
        change.sql.execute(logouts.insert().values(login=login, user_id=user_id, kept_until=now + int(seconds * 1000)))
    else:
        change.sql.execute(logouts.delete().where(own))
        change_user(change, user_id, {"token_generation": stored_user(change, user_id).token_generation + 1})
