"""Writes and reads a saved statement as a .sql file, with its other keys as JSON in a leading comment."""

import re
from collections.abc import Mapping
from typing import Any

import orjson

from dbconnector.scripts.saved.definition import Definition
from dbconnector.wire.reading import decode_document, read_json
from dbconnector.wire.writing import to_json

# Matches any other comments that come first (group 1), and then the comment that holds the JSON (group 2).
_HEADER = re.compile(r"((?:\s|--[^\n]*+|/\*(?!\s*\{)(?>.*?\*/))*+)/\*\s*(\{.*?)\*/", re.DOTALL)
# Beside a star, a slash would end the comment or begin another.
_SLASH_BY_STAR = re.compile(r"(?<=\*)/|/(?=\*)")


def format_file(definition: Definition) -> bytes:
    """Returns the content of a statement's .sql file."""

    def on_one_line(value: object) -> orjson.Fragment:
        return orjson.Fragment(to_json(value))

    keys = {
        key: {name: on_one_line(each) for name, each in value.items()} if key == "params" else on_one_line(value)
        for key, value in definition.document.items()
        if key != "statement"
    }
    header = _SLASH_BY_STAR.sub(r"\\u002f", orjson.dumps(keys, option=orjson.OPT_INDENT_2).decode())
    return f"/* {header} */\n{definition.text.strip()}\n".encode()


def parse_file(raw: bytes) -> dict[str, Any]:
    """Parses a .sql file into the body that a PUT of the statement would send. Raises a ValueError if it cannot."""
    text = decode_document(raw)
    header = _HEADER.match(text)
    # The blank lines make an error's line number the file's.
    keys = read_json("\n" * text.count("\n", 0, header.start(2)) + header[2].strip()) if header else {}
    if any(key.lower() == "statement" for key in keys):
        raise ValueError("its comment has the key 'statement', which is what follows the comment")
    return {**keys, "statement": (header[1] + text[header.end() :] if header else text).strip()}


def are_alike(one: Definition, other: Definition) -> bool:
    """Returns whether two definitions are equal, ignoring line endings and the space around the SQL."""

    def tidied(definition: Definition) -> Mapping[str, Any]:
        return {**definition.document, "statement": definition.text.replace("\r\n", "\n").strip()}

    return tidied(one) == tidied(other)
