"""Whatever the code offers has its line in the manual, and the manual names nothing else."""

import re
from dataclasses import MISSING, fields

import click
import pytest

from dbconnector.cli import main
from dbconnector.errors import Problem
from dbconnector.settings import Settings, variable_of
from tests.docs.pages import PAGES, ROOT, text_of


def rows_of(page):
    """From the code in a table row's first cell to the row's other cells."""
    rows = re.findall(r"^\| `([^`]+)` \| (.*) \|$", text_of(page), re.MULTILINE)
    return {name: rest.split(" | ") for name, rest in rows}


def commands_in(group, prefix):
    for name, command in group.commands.items():
        if isinstance(command, click.Group):
            yield from commands_in(command, f"{prefix} {name}")
        if getattr(command, "invoke_without_command", True):
            yield f"{prefix} {name}", command


def routes_in(text):
    listed = re.findall(r"`((?:GET|POST|PUT|PATCH|DELETE) /[^`]*)`", text)
    return [re.sub(r":\w+", ":name", route) for route in listed]


def test_every_route_is_listed_once(app):
    served = {
        f"{method} {re.sub(r'<(?:path:)?([a-z_]+)>', ':name', rule.rule)}".replace("/connection/", "/connections/")
        for rule in app.url_map.iter_rules()
        for method in rule.methods - {"HEAD"}
        if rule.rule != "/v1/connection"
    }
    assert sorted(routes_in(text_of("docs/reference/routes.md"))) == sorted(served)


def test_every_error_code_is_listed_with_its_status():
    listed = {code: int(cells[0]) for code, cells in rows_of("docs/reference/errors.md").items()}
    assert listed == {problem.code: problem.status for problem in Problem}


def test_the_error_texts_that_are_quoted_are_the_real_ones():
    for code, (_, meaning) in rows_of("docs/reference/errors.md").items():
        if quoted := re.fullmatch(r"`([^`]+)`(: .*)?", meaning):
            assert quoted[1] == Problem[code.upper()].text


def test_every_setting_is_listed_with_its_default_and_its_secrecy():
    rows = rows_of("docs/reference/settings.md")
    assert set(rows) == {variable_of(setting.name) for setting in fields(Settings)}
    for setting in fields(Settings):
        default, meaning = rows[variable_of(setting.name)]
        assert meaning.startswith("**Secret.**") == setting.metadata["secret"], setting.name
        if default.startswith("`"):
            assert setting.metadata["read"](default.strip("`")) == setting.default, setting.name
        else:
            assert setting.default in (MISSING, None, "", ()) or setting.name == "workers", setting.name


def test_every_command_is_listed_with_its_options():
    listed = rows_of("docs/reference/commands.md")
    rows = {re.sub(r" [A-Z\[].*", "", usage): cells[0] for usage, cells in listed.items()}
    commands = dict(commands_in(main, "dbconnector"))
    assert {name for name in rows if name.startswith("dbconnector ")} == set(commands)
    for name, command in commands.items():
        options = {option for parameter in command.params for option in parameter.opts if option.startswith("--")}
        assert set(re.findall(r"`(--[a-z-]+)", rows[name])) == options - {"--json"}, name


@pytest.mark.parametrize("page", PAGES)
def test_a_page_names_only_real_settings(page):
    real = {variable_of(setting.name) for setting in fields(Settings)}
    real |= {f"{variable_of(setting.name)}_FILE" for setting in fields(Settings) if setting.metadata["secret"]}
    assert set(re.findall(r"DBCONNECTOR_(?!TEST_|BENCH_)[A-Z_]+", text_of(page))) <= real


@pytest.mark.parametrize("page", PAGES)
def test_the_links_of_a_page_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)", text_of(page)):
        target = (ROOT / page).parent / path if path else ROOT / page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], path


def test_the_readme_leads_to_every_page():
    assert [page for page in PAGES[1:] if f"]({page})" not in text_of("README.md")] == []
