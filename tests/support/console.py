"""The console in Chromium, worked by its labels as a person would."""

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from dbconnector.cli.demo_data import DEMO_TOKEN
from tests.support.client import ok

WIDE, NARROW = {"width": 1280, "height": 800}, {"width": 375, "height": 740}


def holder(demo, role, scope, **keys):
    user = demo.owner.add_user(role, **keys)
    ok(demo.owner.post(f"/v1/connections/{DEMO_TOKEN}/user/{user.id}", scope), 201)
    return user


class Console:
    def __init__(self, browser, url, **options):
        self.url = url
        self.context = browser.new_context(**{"viewport": WIDE, "locale": "en-US", **options})
        self.context.grant_permissions(["clipboard-read", "clipboard-write"])
        self.page = self.context.new_page()
        self.page.set_default_timeout(20_000)
        expect.set_options(timeout=20_000)
        self.errors = []
        self.page.on("console", lambda said: said.type in ("error", "warning") and self.errors.append(said.text))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))

    def log_in(self, client):
        if self.page.url == "about:blank":
            self.page.goto(self.url)
        dialog = self.page.get_by_role("dialog", name="Log in")
        dialog.get_by_label("Username").fill(client.username)
        dialog.get_by_label("Password", exact=True).fill(client.password)
        self.page.keyboard.press("Enter")
        dialog.wait_for(state="detached")
        self.settle()
        return self

    def settle(self):
        self.page.evaluate("new Promise(requestAnimationFrame)")
        self.page.locator("main:not([aria-busy]) h1").wait_for()

    def open(self, place):
        self.page.goto(f"{self.url}/console#/{place}")
        self.settle()

    def field(self, label):
        return self.page.get_by_label(label, exact=True).last

    def fill(self, values):
        for label, value in values.items():
            control = self.field(label)
            if isinstance(value, bool):
                control.set_checked(value)
            elif control.evaluate("each => each.tagName") == "SELECT":
                control.select_option(value)
            else:
                control.fill(value)

    def press(self, name):
        named = [self.page.get_by_role(role, name=name, exact=True) for role in ("button", "link")]
        named[0].or_(named[1]).or_(self.page.locator("summary").get_by_text(name, exact=True)).last.click()
        self.settle()

    def sees(self, text):
        expect(self.page.get_by_text(text).first).to_be_visible()

    def rows(self, label="Rows"):
        region = self.page.get_by_role("region", name=label, exact=True)
        region.wait_for()
        cells = "rows => rows.map(row => [...row.querySelectorAll('td:not(.gutter)')].map(each => each.textContent))"
        return region.locator("tbody tr").evaluate_all(cells)

    def pages(self):
        return self.page.get_by_role("navigation", name="Pages").get_by_role("link").all_inner_texts()

    def copied(self, label):
        self.press(label)
        self.sees("Copied")
        return self.page.evaluate("navigator.clipboard.readText()")

    def download(self, format):
        with self.page.expect_download() as download:
            self.press(f"Download {format}")
        assert "?" in download.value.url and not download.value.url.startswith("blob:")
        return download.value.path().read_bytes()

    def drop(self, name, text):
        self.page.locator("input[type=file]").set_input_files({"name": name, "mimeType": "", "buffer": text.encode()})

    def expect_refusal(self, status):
        """Chromium itself logs each reply that is no success."""
        self.errors.remove(next(each for each in self.errors if f"responded with a status of {status}" in each))

    def flaws(self):
        """What axe-core finds, and whether the page is wider than its window: in light, and in dark at phone width."""
        # A page is dimmed while the next one loads, unless a login holds that up.
        self.page.locator("main:not([aria-busy]), dialog.login").first.wait_for(state="attached")
        flaws = []
        for viewport, scheme in ((NARROW, "dark"), (WIDE, "light")):
            self.page.set_viewport_size(viewport)
            self.page.emulate_media(color_scheme=scheme)
            found = Axe().run(self.page).response["violations"]
            flaws += [(scheme, each["id"], each["nodes"][0]["html"]) for each in found]
            flaws += [(scheme, "too wide")] * self.page.evaluate("document.documentElement.scrollWidth > innerWidth")
        return flaws
