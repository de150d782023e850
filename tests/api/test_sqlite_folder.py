import sqlite3
from contextlib import closing

import pytest

from tests.support.client import error_of, ok, unique


def create(owner, database):
    config = {"driver": "sqlite", "database": str(database)}
    return owner.post("/v1/connections", {"name": unique(), "connectionString": config})


def query(owner, token, statement):
    return owner.post("/v1/query/sqlite", {"token": token, "statement": statement})


@pytest.fixture
def outside(tmp_path):
    with closing(sqlite3.connect(tmp_path / "outside.db")) as connection:
        connection.execute("CREATE TABLE private (a)")
    return tmp_path / "outside.db"


def test_without_the_setting_there_are_no_sqlite_connections(start):
    assert "DBCONNECTOR_SQLITE_DIR" in error_of(create(start(sqlite_dir=None), "a.db"))


def test_a_file_outside_the_folder_is_refused(start, tmp_path, outside):
    owner = start()
    (tmp_path / "databases/link.db").symlink_to(outside)
    (tmp_path / "databases/up").symlink_to(tmp_path)
    for name in (outside, "../outside.db", "../databases-2/a.db", "link.db", "up/outside.db", ".", "a" * 400):
        assert "DBCONNECTOR_SQLITE_DIR" in error_of(create(owner, name)), name


def test_a_link_that_appears_later_is_not_followed(start, tmp_path, outside):
    owner = start()
    token = ok(create(owner, "later.db"), 201)["connToken"]
    (tmp_path / "databases/later.db").symlink_to(outside)
    assert "DBCONNECTOR_SQLITE_DIR" in error_of(query(owner, token, "SELECT * FROM private"))


def test_a_uri_is_only_a_file_name(start, outside):
    owner = start()
    token = ok(create(owner, f"file:{outside}?mode=ro"), 201)["connToken"]
    assert error_of(query(owner, token, "SELECT * FROM private"))


def test_the_store_is_refused_under_any_name_even_inside_the_folder(start, tmp_path):
    owner = start(sqlite_dir=tmp_path)
    (tmp_path / "soft.db").symlink_to(tmp_path / "store.db")
    (tmp_path / "hard.db").hardlink_to(tmp_path / "store.db")
    for name in ("store.db", "databases/../store.db", "soft.db", "hard.db", "store.db-journal", "store.db-wal"):
        assert "not the store" in error_of(create(owner, name)), name


@pytest.mark.parametrize(
    "statement",
    [
        "ATTACH '{folder}/store.db' AS other",
        "ATTACH '{folder}/new.db' AS other",
        "ATTACH '{folder}/new' || '.db' AS other",
        "ATTACH '{folder}/databases/new.db' AS other",
        "VACUUM INTO '{folder}/new.db'",
        "VACUUM main INTO '{folder}/new' || '.db'",
        "PRAGMA temp_store_directory = '{folder}'",
        "SELECT load_extension('{folder}/new')",
    ],
)
def test_a_statement_reaches_no_other_file(start, tmp_path, statement):
    owner = start()
    assert "authoriz" in error_of(query(owner, owner.add_people(), statement.format(folder=tmp_path)))
    assert not list(tmp_path.rglob("new*"))


def test_a_plain_vacuum_works(owner, people):
    assert ok(query(owner, people, "VACUUM")) == []
