"""Logins on a database server. They outlive any one database, so each is dropped after its test."""

import contextlib

from tests.support.client import unique
from tests.support.processes import wait_until


@contextlib.contextmanager
def login_with(db, password):
    """Gives the name of a new login that may connect to the database."""
    name = unique("login")
    statement = db.pick(
        mssql=f"CREATE LOGIN {name} WITH PASSWORD = {{password}}; CREATE USER {name} FOR LOGIN {name}",
        postgres=f"CREATE ROLE {name} LOGIN PASSWORD '{{password}}'",
        mysql=f"CREATE USER {name} IDENTIFIED BY '{{password}}'; GRANT SELECT ON {db.config['database']}.* TO {name}",
    )
    db.query(statement, password=password)
    try:
        yield name
    finally:
        drop_login(db, name)


def drop_login(db, name):
    if db.engine == "postgres":
        db.query(f"DROP OWNED BY {name}; DROP ROLE {name}")
    elif db.engine == "mysql":
        db.query(f"DROP USER {name}")
    else:
        # The service's pool still holds sessions, and a login that has any cannot be dropped.
        sessions = "SELECT session_id FROM sys.dm_exec_sessions WHERE login_name = {name} AND session_id <> @@SPID"
        for row in db.query(sessions, name=name):
            db.post("query", statement=f"KILL {row['session_id']}")
        wait_until(lambda: not db.query(sessions, name=name), what="the login's sessions to end")
        db.query(f"DROP USER {name}; DROP LOGIN {name}")
