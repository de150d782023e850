"""The guide's way from staging to production, with two stores."""

import os
import sys

import pytest

from tests.docs.pages import scripts_in
from tests.docs.test_examples import paste


@pytest.mark.slow
def test_a_change_goes_from_staging_to_production(tmp_path):
    author = {f"GIT_{role}_{part}": "a@example.org" for role in ("AUTHOR", "COMMITTER") for part in ("NAME", "EMAIL")}
    path = f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"
    paste(scripts_in("docs/guides/configuration.md"), {}, tmp_path, PATH=path, **author)
    assert not any(b"password" in file.read_bytes() for file in (tmp_path / "repository/city").rglob("*.*"))
