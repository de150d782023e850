"""Debian's Chromium, kept from calling home."""

import contextlib

from playwright.sync_api import sync_playwright

from tests.support.needs import program

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
_QUIET += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium", "chromium"), args=_QUIET)
        yield browser
        browser.close()
