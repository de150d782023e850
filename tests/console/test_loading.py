"""Loading a file in the console."""

import os

import pytest

pytestmark = pytest.mark.slow


@pytest.fixture
def table(town):
    return town.table({"n": "int PRIMARY KEY", "Seen": "date"})


@pytest.fixture
def console(open_console, table):
    opened = open_console()
    opened.open(f"load?table=main.{table}")
    return opened


def test_a_doubt_names_the_field_that_settles_it_and_the_preview_shows_the_outcome(console):
    console.drop("a.csv", "n,Seen\n1,03/04/2024\n2,\n")
    console.sees("can be read in two ways. Set “Day and month” under “Reading options”")
    console.expect_refusal(400)
    console.press("Reading options")
    console.fill({"Day and month": "dmy"})
    assert console.rows("Preview") == [["2", "1", "2024-04-03"], ["3", "2", "NULL"]]


def test_problems_are_told_in_the_screens_words(console):
    console.drop("a.csv", "n,Seen,Extra\n1,,\n")
    console.sees("no single column goes by 'Extra'. Add each such heading under “Reading options”")
    console.drop("a.csv", "n,Seen\n1,NA\n2,3/14/24\n3,3/15/2024\n4,16/3/2024\n5,3/17/2024\n")
    reasons = [row[3] for row in console.rows("Problems by line")]
    assert "set “Text that means NULL” under" in reasons[0] and "Set “Years of two digits start at” under" in reasons[1]
    assert "is not written with the month first" in reasons[2]
    for _ in range(2):
        console.expect_refusal(400)


def test_the_first_click_after_typing_counts(console):
    console.drop("a.csv", "n,Seen\n1,NA\n")
    console.sees("Mend these lines")
    console.expect_refusal(400)
    console.press("Reading options")
    console.field("Text that means NULL").press_sequentially("NA")
    console.press("Check again")
    console.sees("The file is good")


def test_a_file_that_was_saved_again_is_not_blamed_on_the_network(console, town, table, tmp_path):
    (file := tmp_path / "permits.csv").write_text("n\n1\n")
    console.page.locator("input[type=file]").set_input_files(file)
    console.sees("The file is good")
    file.write_text("n\n1\n2\n")
    os.utime(file, (0, file.stat().st_mtime + 60))
    console.press("Load 1 row")
    console.sees("permits.csv has been saved again")
    console.errors.remove("Failed to load resource: net::ERR_UPLOAD_FILE_CHANGED")
    assert town.run("select", table=table) == []


def test_leaving_during_a_load_still_shows_its_failure(console, town, table):
    console.drop("a.csv", "n\n1\n")
    console.sees("The file is good")
    town.run("insert", table=table, rows=[{"n": 1}])
    held = []
    console.page.route("**/rows?*", lambda route: held.append(route))
    console.press("Load 1 row")
    console.page.get_by_role("link", name="Users").click()
    console.sees("The load goes on")
    console.press("Leave")
    console.rows("Users")
    held[0].continue_()
    console.sees("The load of a.csv has ended")
    assert [row[0] for row in console.rows("Problems by line")] == ["2"]
    console.expect_refusal(400)


def test_replace_always_asks_and_says_how_many_rows_went(console, town, table):
    console.fill({"Mode": "replace"})
    console.drop("a.csv", "n\n1\n")
    console.sees("The file is good")
    town.run("insert", table=table, rows=[{"n": 7}, {"n": 8}])
    console.press("Load 1 row")
    console.press("Replace them")
    console.sees("in place of 2 rows")
