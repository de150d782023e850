"""The manual's pages, and the curl examples in them."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").rglob("*.md"))]
TUTORIAL = "docs/tutorial.md"
# A reply is the block that directly follows its example.
_EXAMPLE = re.compile(
    r"(?P<excuse><!-- not run: [^\n]+ -->\n)?^```sh\n(?P<script>.*?)^```\n"
    r"(?:```(?P<format>\w+)\n(?P<reply>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)


class Example(NamedTuple):
    script: str
    format: str | None
    reply: str | None


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def script_in(page, words):
    """Returns the page's one shell block that holds `words`, whether or not it calls curl."""
    (script,) = (match["script"] for match in _EXAMPLE.finditer(text_of(page)) if words in match["script"])
    return script


def scripts_in(page):
    return [Example(*match.group("script", "format", "reply")) for match in _EXAMPLE.finditer(text_of(page))]


def examples_in(page):
    """Returns the shell blocks that call curl, except those after a `<!-- not run: why -->` line."""
    return [
        Example(*match.group("script", "format", "reply"))
        for match in _EXAMPLE.finditer(text_of(page))
        if "curl -" in match["script"] and not match["excuse"]
    ]
