"""Connections in New York's time, and ways to read and write past the conversions."""

from functools import cache

from tests.support.direct import connect_directly

NEW_YORK = "America/New_York"


@cache
def in_new_york(db):
    return db.with_config(timeZone=NEW_YORK)


def stored(db, table, column="at"):
    """The column's values to the minute, by `id`, as another program sees them."""
    with connect_directly(db) as connection:
        return [str(row[0])[:16] for row in connection.execute(f"SELECT {column} FROM {table} ORDER BY id").fetchall()]


def zoned_type(db):
    return db.pick(mssql="datetimeoffset", postgres="timestamptz", mysql="timestamp(6) NULL", sqlite="TIMESTAMPTZ")


def ids(db, table, filter, **keys):
    return [row["id"] for row in db.run("select", table=table, filter=filter, sort="id", **keys)]
