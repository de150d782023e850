"""Narrow grants, and what tests of them share with those of discovery."""

from tests.support.client import ok, unique

EVERY_VERB = ["select", "insert", "update", "delete"]


def narrowed(db, role=4, **scope):
    """The database as a new user with this grant sees it."""
    user = db.service.owner.add_user(role)
    ok(db.service.owner.post(f"/v1/connections/{db.token}/user/{user.id}", scope), 201)
    return db.as_user(user)


def discover(db, path):
    return db.client.get(f"/v1/connections/{db.token}/{path}")


def is_forbidden(response):
    return (response.status_code, response.json()) == (403, {})


def add_doubler(db):
    name = unique("p")
    db.query(
        db.pick(
            mssql=f"CREATE PROCEDURE {name} @a int, @b int OUTPUT AS BEGIN SET NOCOUNT ON; SET @b = @a * 2; END",
            postgres=f"CREATE PROCEDURE {name}(a int, OUT b int) LANGUAGE plpgsql AS $$ BEGIN b := a * 2; END $$",
            mysql=f"CREATE PROCEDURE {name}(a int, OUT b int) BEGIN SET b = a * 2; END",
        )
    )
    return name
