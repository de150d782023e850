"""A sort by a column of a to-one relation."""

import random

import pytest

from tests.support.client import error_of, ok
from tests.support.narrowing import is_forbidden, narrowed

_seeded = random.Random(24)
CITIES = {1: "Salem", 2: "Boston", 3: None}
PEOPLE = {id: (_seeded.choice(["Ada", "Bo", "Cy", None]), _seeded.choice([1, 2, 3, None])) for id in range(1, 9)}
PARCELS = {id: _seeded.choice([*PEOPLE, None, 99]) for id in range(1, 31)}


class Town:
    def __init__(self, db):
        self.cities = db.table({"ID": "int PRIMARY KEY", "Name": "text"}, list(CITIES.items()))
        people = [[id, *rest] for id, rest in PEOPLE.items()]
        self.people = db.table({"ID": "int PRIMARY KEY", "Name": "text", "City": "int"}, people)
        parcels = [[id, owner, "x"] for id, owner in PARCELS.items()]
        self.parcels = db.table({"ID": "int PRIMARY KEY", "Owner": "int", "Name": "text"}, parcels)
        self.owner = {"table": self.people, "on": {"Owner": "ID"}}

    def keys(self, sort, **owner):
        return {"table": self.parcels, "fields": "ID", "sort": sort, "with": {"owner": self.owner | owner}}


def ids(rows):
    return [row["ID"] for row in rows]


def by(value_of, descending=False):
    return sorted(
        PARCELS, key=lambda id: (value_of(PEOPLE.get(PARCELS[id], (None, None))) or "", id), reverse=descending
    )


def by_cursor(db, **keys):
    page = {"next": True}
    while page["next"]:
        page = db.run("select", **keys, limit=4, cursor=page["next"])
        yield from page["rows"]


@pytest.mark.parametrize("descending", [False, True])
def test_pages_and_cursors_follow_the_related_column(db, descending):
    town, direction = Town(db), " DESC" * descending
    city = {"with": {"city": {"table": town.cities, "on": {"City": "ID"}}}}
    for keys, expected in (
        (town.keys(f"owner.Name{direction}", fields="ID"), by(lambda person: person[0], descending)),
        (town.keys(f"OWNER.city.name{direction}", **city), by(lambda person: CITIES.get(person[1]), descending)),
    ):
        assert ids(db.run("select", **keys)) == ids(by_cursor(db, **keys)) == expected
        page = db.run("select", **keys, limit=7, page=1, count=True, filter={"Name": "x"})
        assert (ids(page["rows"]), page["total"]) == (expected[7:14], len(PARCELS))


def test_what_a_filter_or_a_grant_hides_sorts_as_null(db):
    town = Town(db)
    expected = by(lambda person: person[1] == 1 and person[0])
    assert ids(db.run("select", **town.keys("owner.Name", filter={"City": 1}))) == expected
    clerk = narrowed(db, tables={town.parcels: {}, town.people: {"fields": ["ID", "Name"], "filter": {"City": 1}}})
    assert ids(by_cursor(clerk, **town.keys("owner.Name"))) == expected != by(lambda person: person[0])
    assert is_forbidden(clerk.post("select", **town.keys("owner.City")))


def test_the_first_of_several_matches_counts_and_no_row_repeats(db):
    town = Town(db)
    last = {"table": town.parcels, "on": {"ID": "Owner"}, "one": True, "sort": "ID DESC", "limit": 1}
    rows = db.run("select", table=town.people, sort="last.ID", **{"with": {"last": last}})
    newest = {owner: id for id, owner in PARCELS.items()}
    assert ids(rows) == sorted(PEOPLE, key=lambda id: (newest.get(id, 0), id))


@pytest.mark.engines("sqlite")
def test_what_cannot_be_sorted_by(db):
    town = Town(db)
    many = {"with": {"all": {"table": town.parcels, "on": {"ID": "Owner"}}}}
    assert "must be a to-one relation" in db.error("select", table=town.people, sort="all.ID", **many)
    assert "In 'owner'" in db.error("select", **town.keys("owner.Nope"))
    assert "Invalid column name 'agent.Name'" in db.error("select", **town.keys("agent.Name"))
    cursor = db.run("select", **town.keys("owner.Name"), limit=1, cursor=True)["next"]
    assert "another table, sort" in error_of(db.post("select", **town.keys("owner.City"), cursor=cursor))
    # SQLite's hidden key stays unambiguous beside the join.
    keyless = db.table({"Owner": "int", "owner.Name": "int"}, [[1, 2], [2, 1]])
    rows = ok(db.post("select", table=keyless, sort="owner.Name", **{"with": {"owner": town.owner}}))
    assert [row["Owner"] for row in rows] == [2, 1]
    rows = by_cursor(db, table=keyless, sort="who.ID DESC", **{"with": {"who": town.owner}})
    assert [row["Owner"] for row in rows] == [2, 1]
