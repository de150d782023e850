"""Debian's Chromium, kept from calling home."""

import contextlib

from playwright.sync_api import sync_playwright

from tests.support.needs import program

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
_QUIET += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
_AS_PEOPLE_HAVE_IT = ["--disable-back-forward-cache"]


@contextlib.contextmanager
def chromium(*, keeps_pages=False):
    """With `keeps_pages`, Back brings a page out of the cache, which Playwright cannot follow."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program("chromium", "chromium"),
            args=_QUIET,
            ignore_default_args=_AS_PEOPLE_HAVE_IT * keeps_pages,
        )
        yield browser
        browser.close()
