"""What tests need from the machine, and what happens where it is missing."""

import os
import shutil
from pathlib import Path

import pytest


def missing(what, packages):
    """Skips, but in CI fails: there a skip would pass for a run."""
    message = f"{what} is missing. On Debian: apt install {packages}"
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(message, pytrace=False)
    pytest.skip(message)


def program(name, packages, *folders):
    """The path of a program, which Debian often keeps off the PATH."""
    places = [str(path) for pattern in folders for path in sorted(Path("/").glob(pattern), reverse=True)]
    return shutil.which(name, path=os.pathsep.join([*places, os.environ["PATH"], "/usr/sbin"])) or missing(
        name, packages
    )


def odbc_driver(name, packages):
    try:
        import pyodbc
    except ImportError:
        missing("The ODBC library", f"unixodbc {packages}")
    if name not in pyodbc.drivers():
        missing(f"The ODBC driver {name}", packages)
    return name
