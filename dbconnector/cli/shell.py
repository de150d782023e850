"""What all commands share: opening the store, reading secrets, and printing results and errors."""

import getpass
import socket
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, Any, TypeVar

import click

from dbconnector.errors import ApiError
from dbconnector.settings import SettingError, Settings
from dbconnector.store.database import Change, Store
from dbconnector.store.migrate import stored_format
from dbconnector.store.records import Actor
from dbconnector.store.snapshot import Snapshot
from dbconnector.store.startup import open_store
from dbconnector.transfer.reading import BadImport
from dbconnector.wire.reading import decode_text
from dbconnector.wire.writing import to_json, to_text

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

_WANTS_JSON = "dbconnector.json"


class Failure(click.ClickException):
    """An error that ends a command. With --json it is printed as JSON on standard output."""

    def __init__(self, message: str, code: str) -> None:
        super().__init__(message)
        self._as_json = to_json({"error": message, "code": code}) if wants_json() else None

    def show(self, file: IO[Any] | None = None) -> None:
        if self._as_json:
            click.echo(self._as_json)
        else:
            super().show(file)


class BadSetting(Failure):
    exit_code = 2

    def __init__(self, message: str) -> None:
        super().__init__(message, "bad_setting")


class Commands(click.Group):
    """The top-level command group. It turns the service's exceptions into messages and exit codes."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except SettingError as error:
            raise BadSetting(str(error)) from None
        except BadImport as error:
            raise Failure("\n  ".join(["Nothing was imported.", *error.args]), "bad_import") from None
        except ApiError as error:
            message = f"{error.message}: {error.cause}" if error.cause else error.message
            raise Failure(message, error.problem.code) from None


def json_option(command: F) -> F:
    def note(context: click.Context, _option: click.Parameter, wanted: bool) -> None:
        context.meta[_WANTS_JSON] = wanted

    return click.option("--json", is_flag=True, expose_value=False, callback=note, help="Answer in JSON.")(command)


def wants_json() -> bool:
    return bool(click.get_current_context().meta.get(_WANTS_JSON))


def answer(value: Any, text: str) -> None:
    """Prints `value` as JSON if --json was given, or else `text`."""
    click.echo(to_json(value) if wants_json() else text)


def answer_with_warnings(record: Mapping[str, Any], text: str, warnings: Sequence[str]) -> None:
    lines = [text, *(printable(f"Warning: {each}") for each in warnings)]
    answer({**record, "warnings": warnings} if warnings else record, "\n".join(lines))


def answer_table(records: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> None:
    rows = [list(columns), *([printable(to_text(record[column]) or "") for column in columns] for record in records)]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    answer(records, "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))


def printable(text: str) -> str:
    """Replaces unprintable characters with spaces, so that stored text cannot send escape codes to the terminal."""
    return "".join(each if each.isprintable() else " " for each in text)


def secret_option(name: str, what: str) -> Callable[[F], F]:
    help = f"Read {what} from this file, or from standard input with -. Default: ask, or read standard input."
    return click.option(name, "secret_file", type=click.File("rb"), help=help)


def read_secret(file: IO[bytes] | None, prompt: str, *, confirm: bool = False) -> str:
    """Reads a secret from the file, a prompt or standard input.

    It is never an argument, which other users of the machine and the shell's history would see.
    """
    if file is None and sys.stdin.isatty():
        return str(click.prompt(prompt, hide_input=True, confirmation_prompt=confirm, err=True))
    return decode_text((file or sys.stdin.buffer).read()).removeprefix("\ufeff").rstrip("\r\n")


def opened_store() -> tuple[Settings, Store]:
    settings = Settings.from_environment()
    return settings, open_store(settings)


def existing_store() -> Store:
    """Opens the store, or fails if there is none, so that a job in the wrong folder does not copy an empty one."""
    store = Store(Settings.from_environment())
    if (store.file and not store.file.exists()) or stored_format(store) is None:
        raise Failure(f"There is no store at {store.file or 'DBCONNECTOR_STORE_URL'}", "store_unavailable")
    return opened_store()[1]


def operator() -> Actor:
    """Returns whoever runs the command, as the audit trail records them."""
    try:
        name = getpass.getuser()
    except (KeyError, OSError):
        name = "unknown"
    return Actor(f"(command line: {name[:100]})", socket.gethostname()[:100])


@contextmanager
def changing(store: Store) -> Iterator[tuple[Change, Snapshot]]:
    """Yields a write transaction, and a snapshot that was read under its lock."""
    with store.change(operator()) as change:
        yield change, Snapshot(change.sql, store.cipher)


def require(look_up: Callable[[str], T], kind: str, name: str) -> T:
    """Returns `look_up(name)`. If that raises, fails with a message that names what is missing."""
    try:
        return look_up(name)
    except ApiError as error:
        raise Failure(f"There is no {kind} {name!r}", error.problem.code) from None
