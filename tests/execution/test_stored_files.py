"""The bytes of a binary column, as a file."""

import random

import pytest

from tests.support.client import error_of, ok
from tests.support.crowd import at_once
from tests.support.one_row import Row, png

PART = 2 * 1024 * 1024


def photo_row(db):
    table = db.table({"ID": "int PRIMARY KEY", "Name": "text", "Photo": "binary"}, [[1, "a", None]])
    return table, Row(db, table, 1)


@pytest.mark.parametrize("size", [0, 1, 9000, PART, 2 * PART + 1])
def test_bytes_come_back_as_they_were_stored(db, size):
    (_, row), content = photo_row(db), random.Random(size).randbytes(size)
    assert "NULL" in error_of(row.get(column="Photo"), 404)
    stored = row.put("photo", content, row.tag())
    read = row.get(column="Photo")
    assert (stored.status_code, read.status_code, read.content == content) == (204, 200, True)
    assert stored.headers["ETag"] == read.headers["ETag"] == row.tag(fields="ID")
    assert row.get(column="Photo", headers={"If-None-Match": read.headers["ETag"]}).status_code == 304


@pytest.mark.once_per_engine
def test_a_short_column_takes_only_what_fits(db):
    table = db.table({"ID": "int PRIMARY KEY", "B": db.pick(postgres="bytea", sqlite="BLOB", default="varbinary(4)")})
    db.run("insert", table=table, rows=[{"ID": 1}])
    row = Row(db, table, 1)
    ok(row.put("B", b"\0\1\0"), 204)
    assert row.get(column="B").content == b"\0\1\0"
    assert row.put("B", b"12345").status_code == db.pick(postgres=204, sqlite=204, default=400)


@pytest.mark.engines("sqlite")
@pytest.mark.parametrize(
    ("content", "media_type"),
    [
        (png(1, 1), "image/png"),
        (b"\xff\xd8\xff\xe0JFIF", "image/jpeg"),
        (b"GIF89a<script>", "image/gif"),
        (b"RIFF\n\0\0\0WEBPVP8", "image/webp"),
        (b"%PDF-1.7", "application/pdf"),
        (b"<!doctype html><script>alert(1)</script>%PDF-" + b" " * 2000, None),
        (b'<svg xmlns="http://www.w3.org/2000/svg" onload="alert(1)"/>', None),
        (b"RIFF\0\0\0\0WAVE", None),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_only_known_kinds_are_shown_whatever_the_sender_said(db, content, media_type):
    _, row = photo_row(db)
    ok(row.put("Photo", content, headers={"Content-Type": "text/html"}), 204)
    headers = row.get(column="Photo", headers={"Accept": "text/html", "Accept-Encoding": "gzip"}).headers
    assert headers["Content-Type"] == (media_type or "application/octet-stream")
    assert headers["Content-Disposition"].startswith("inline" if media_type else "attachment")
    assert (headers["X-Content-Type-Options"], headers["Content-Length"]) == ("nosniff", str(len(content)))


@pytest.mark.engines("sqlite")
def test_ranges(db):
    (_, row), content = photo_row(db), random.Random(1).randbytes(3_000_000)
    tag = row.put("Photo", content).headers["ETag"]

    def part(span, **headers):
        reply = row.get(column="Photo", headers={"Range": f"bytes={span}", **headers})
        return reply.status_code, reply.headers.get("Content-Range"), reply.content

    assert part("1000000-2000000") == (206, "bytes 1000000-2000000/3000000", content[1_000_000:2_000_001])
    assert part("-3", **{"If-Range": tag}) == (206, "bytes 2999997-2999999/3000000", content[-3:])
    assert part("0-1", **{"If-Range": '"older"'}) == part("0-1,5-6") == part("-4000000") == (200, None, content)
    assert part("3000000-")[:2] == (416, "bytes */3000000")
    head = row.send("HEAD", column="Photo")
    assert (head.headers["Content-Length"], head.headers["Accept-Ranges"], head.content) == ("3000000", "bytes", b"")


@pytest.mark.engines("sqlite")
def test_what_is_no_file_is_refused(db):
    _, row = photo_row(db)
    assert "does not hold bytes" in error_of(row.put("Name", b"x")) == error_of(row.get(column="Name"))
    form = row.client.put(f"{row.path}/Photo?key=1", files={"file": b"x"})
    assert (
        "the whole file" in error_of(form) == error_of(row.put("Photo", b"x", headers={"Content-Range": "bytes 0-0/9"}))
    )
    assert ok(row.get()) == {"ID": 1, "Name": "a", "Photo": None}


@pytest.mark.once_per_engine
def test_a_file_that_is_being_replaced_is_never_served_mixed(db):
    (table, row), files = photo_row(db), [letter * (PART + 1000) for letter in (b"a", b"b")]
    row.put("Photo", files[0])

    def act(db, number):
        row = Row(db, table, 1)
        return [row.get(column="Photo") if number else row.put("Photo", files[turn % 2]) for turn in range(8)]

    _, reads = at_once(db, 2, act)
    assert any(each.ok for each in reads)
    assert all(each.content in files or each.headers["X-Error-Code"] == "database_busy" for each in reads)
