"""The `doctor` command: checks what the service depends on, and says what to do about each failure."""

import re
import secrets
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from typing import Literal

import click

from dbconnector.access.counters import REDIS_ERRORS, redis_storage
from dbconnector.cli.shell import answer, json_option, printable
from dbconnector.engines.drivers import OdbcDriver
from dbconnector.engines.probe import probe
from dbconnector.engines.registry import ODBC_DRIVERS
from dbconnector.engines.secret_logins import Secrets
from dbconnector.errors import ApiError, Problem
from dbconnector.model.roles import Role
from dbconnector.settings import SettingError, Settings, require_temporary_folder
from dbconnector.store.database import Store
from dbconnector.store.migrate import newest_format, stored_format
from dbconnector.store.records import Connection
from dbconnector.store.snapshot import Snapshot, read_snapshot

_PATCH = "Mend the connection string with PATCH /v1/connections/:token"
_ADVICE = {
    Problem.DATABASE_LOGIN_FAILED: f"Check its user, password and database. {_PATCH}",
    Problem.CERTIFICATE_REJECTED: "Put its authority in DBCONNECTOR_CA_FILE, or set trustServerCertificate",
    Problem.DRIVER_MISSING: "Install the driver",
    Problem.DRIVER_UNFIT: "Install a driver that docs/reference/engines.md lists",
    Problem.INVALID_CONNECTION_STRING: _PATCH,
    Problem.CONNECTION_SEALED: "Put the key that it was stored under in DBCONNECTOR_OLD_SECRET_KEYS",
    Problem.DATABASE_REFUSED: _PATCH,
    Problem.SECRET_UNAVAILABLE: "Check the secret, and that this task may read it",
}
_CLUSTER = "Use redis+cluster:// for a Redis in cluster mode, and redis:// for any other"
_UNTESTED = "It gave a long result whole, and sample values unchanged. docs/reference/engines.md lists the tested ones"
_UNREACHABLE = "Check its host and port, that the server is up, and that firewalls and security groups let this task in"


@dataclass(frozen=True)
class Check:
    subject: str
    status: Literal["ok", "warning", "failed"]
    detail: str
    advice: str | None = None


@click.command()
@json_option
def doctor() -> None:
    """Check the drivers, the store, Redis, the identity provider and each connection. Changes nothing."""
    settings = Settings.from_environment()
    store_checks, snapshot = _check_store(settings)
    enabled = [each for each in snapshot.connections.values() if each.enabled] if snapshot else []
    used = {config.driver for config in map(Secrets(settings).known, (each.config for each in enabled)) if config}
    drivers = [_check_driver(each, settings, is_used=each.engine in used) for each in ODBC_DRIVERS]
    basics = [*drivers, *_check_temporary_folder(), *store_checks, _check_redis(settings)]
    report([*basics, *_check_issuer(settings, snapshot), *check_connections(enabled, settings)])


def report(checks: Sequence[Check]) -> None:
    """Prints the checks and exits, with the status 1 if any has failed."""
    lines = [
        printable(f"{check.status:8}{check.subject}: {check.detail}")
        + (f"\n        {check.advice}" if check.advice else "")
        for check in checks
    ]
    answer([asdict(check) for check in checks], "\n".join(lines) or "There are no connections")
    sys.exit(1 if any(check.status == "failed" for check in checks) else 0)


def check_connections(connections: Iterable[Connection], settings: Settings) -> list[Check]:
    def check(connection: Connection) -> Check:
        subject = f"connection {connection.name}"
        try:
            found = probe(connection.config, settings)
        except ApiError as error:
            return Check(subject, "failed", error.message, _ADVICE.get(error.problem, _UNREACHABLE))
        detail = f"{found['roundTripMs']} ms to {found['version']}, where it is {found['clock']}"
        if warnings := found.get("warnings"):
            return Check(subject, "warning", detail, ". ".join(warnings))
        if driver := found.get("untestedDriver"):
            return Check(subject, "warning", f"{detail}, through the untested driver {driver}", _UNTESTED)
        return Check(subject, "ok", detail)

    with ThreadPoolExecutor(8) as threads:
        return list(threads.map(check, connections))


def _check_driver(driver: OdbcDriver, settings: Settings, *, is_used: bool) -> Check:
    try:
        driver.refuse_if_unfit(found := driver.find(settings))
        return Check(f"driver {driver.engine}", "ok", found)
    except ApiError as error:
        detail, _, advice = error.message.partition(". ")
        return Check(f"driver {driver.engine}", "failed" if is_used else "warning", detail, advice)


def _check_temporary_folder() -> list[Check]:
    try:
        require_temporary_folder()
    except SettingError as error:
        return [Check("temporary folder", "failed", *str(error).split(". ", 1))]
    return []


def _check_store(settings: Settings) -> tuple[list[Check], Snapshot | None]:
    """Returns the checks of the store and its users, and a snapshot if the store can be read."""
    first_start = "Run dbconnector migrate, or start the service"
    try:
        store = Store(settings)
        if store.file and not store.file.exists():
            return [Check("store", "failed", f"{store.file} does not exist", first_start)], None
        if (version := stored_format(store)) != newest_format():
            detail = f"its format is {version or 'none'}, not {newest_format()}"
            return [Check("store", "failed", detail, first_start)], None
        snapshot = read_snapshot(store, None)
    except ApiError as error:
        advice = "Check DBCONNECTOR_STORE_URL, and that its server is up and lets this task in"
        return [Check("store", "failed", error.cause or error.message, advice)], None
    except SettingError as error:
        return [Check("store", "failed", str(error), "Upgrade this task")], None
    counts = f"{len(snapshot.users)} users, {len(snapshot.connections)} connections, {len(snapshot.grants)} grants"
    checks = [Check("store", "ok", f"{store.url.get_backend_name()}, format {version}, {counts}")]
    enabled = [user for user in snapshot.users.values() if user.enabled]
    if not any(user.role == Role.OWNER and user.password_hash for user in enabled):
        checks.append(Check("users", "failed", "no OWNER can log in", "Run dbconnector users add NAME --role OWNER"))
    without_password = (user for user in enabled if not user.password_hash)
    if locked_out := [user.username for user in without_password if not (snapshot.keys_of(user) or user.external)]:
        advice = "Run dbconnector users set-password"
        checks.append(Check("users", "warning", f"no password: {', '.join(locked_out)}", advice))
    return checks, snapshot


def _check_issuer(settings: Settings, snapshot: Snapshot | None) -> list[Check]:
    has_rules = bool(snapshot and snapshot.external_users)
    if not settings.oidc_issuer:
        advice = "Set DBCONNECTOR_OIDC_ISSUER and DBCONNECTOR_OIDC_AUDIENCE"
        return [Check("issuer", "warning", "not set, though users have sign-on rules", advice)] if has_rules else []
    from dbconnector.access.provider_http import discover
    from dbconnector.access.provider_keys import fetch_keys

    try:
        detail = f"{settings.oidc_issuer}, signing keys: {len(fetch_keys(settings).keys)}"
        if settings.oidc_client_id:
            detail += f", sign-in at {discover(settings, 'authorization_endpoint', 'token_endpoint')[1]}"
    except ValueError as error:
        advice = "Check DBCONNECTOR_OIDC_ISSUER, and that this task can reach it. DBCONNECTOR_CA_FILE adds an authority"
        return [Check("issuer", "failed", str(error), advice)]
    if snapshot and not has_rules:
        return [Check("issuer", "warning", f"{detail}, and no user has rules", "Give a user 'external'")]
    return [Check("issuer", "ok", detail)]


def _check_redis(settings: Settings) -> Check:
    if settings.rate_limit_storage == "memory://":
        advice = "With several workers or tasks, set DBCONNECTOR_RATE_LIMIT_STORAGE to a Redis URL"
        return Check("redis", "warning", "not set, so flood limits count per worker", advice)
    try:
        counts = _counts_rightly(settings.rate_limit_storage)
    except (*REDIS_ERRORS, ValueError) as error:
        advice = "Check DBCONNECTOR_RATE_LIMIT_STORAGE, and that Redis is up and lets this task in"
        is_about_cluster = re.search("cluster|moved", repr(error), re.IGNORECASE)
        return Check("redis", "failed", str(error), _CLUSTER if is_about_cluster else advice)
    return Check("redis", "ok", "it counts") if counts else Check("redis", "failed", "it does not count", _CLUSTER)


def _counts_rightly(url: str) -> bool:
    """Returns whether Redis counts, on enough keys to reach every node of a cluster. They expire in 10 seconds."""
    storage, keys = redis_storage(url), (f"doctor:{secrets.token_hex(8)}" for _ in range(32))
    return all((storage.incr(key, 10), storage.incr(key, 10)) == (1, 2) for key in keys)
