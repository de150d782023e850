"""The manual's pages, and the curl examples in them."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]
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


def examples_in(page):
    return [
        Example(*match.group("script", "format", "reply"))
        for match in _EXAMPLE.finditer(text_of(page))
        if "curl -" in match["script"] and not match["excuse"]
    ]
