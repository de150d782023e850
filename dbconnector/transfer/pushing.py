"""Makes the store match a folder, in one transaction. Records are matched by name."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from dbconnector.access.addresses import read_address_list
from dbconnector.engines.config import ConnectionConfig
from dbconnector.engines.connection_strings import PORTABLE, keys_in, read_config
from dbconnector.engines.registry import check_config
from dbconnector.engines.secret_logins import Secrets
from dbconnector.errors import ApiError
from dbconnector.execution.saved import template_for
from dbconnector.execution.warnings import about_new_statement
from dbconnector.model.roles import Role
from dbconnector.schemas.scope import ScopeSchema
from dbconnector.scripts.saved.definition import Definition
from dbconnector.settings import Settings
from dbconnector.store.connections import add_connection, change_connection
from dbconnector.store.database import Change
from dbconnector.store.grants import add_grant, revoke_grant
from dbconnector.store.records import Connection, User, name_key
from dbconnector.store.scope import Scope
from dbconnector.store.snapshot import Snapshot
from dbconnector.store.users import add_user, change_user
from dbconnector.transfer import statement_folders
from dbconnector.transfer.folder_reading import Folder, Wanted, WantedConnection
from dbconnector.transfer.folder_writing import CONNECTION_FILE, GRANTS, STATEMENTS, file_name
from dbconnector.transfer.widening import may_widen
from dbconnector.wire.writing import to_json

_KEY_NAMES = {"ip_addresses": "ipaddresses", "rate_limit": "rateLimit"}


@dataclass
class Report:
    """What a push has done, a line to each record. With `problems`, its transaction must be rolled back."""

    changes: list[str] = field(default_factory=list)
    only_in_store: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


class Push:
    def __init__(self, change: Change, folder: Folder, settings: Settings, *, prune: bool) -> None:
        self._change = change
        self._folder = folder
        self._settings = settings
        self._secrets = Secrets(settings)
        # A file with a mistake must not count as a missing one.
        self._prune = prune and not folder.problems
        self._before = Snapshot(change.sql, change.cipher)
        self._report = Report(problems=[*folder.problems])

    def run(self) -> Report:
        # Owners first, so that the store is never left without one on the way.
        users = sorted(
            self._folder.users.values(),
            key=lambda each: not (each.values["role"] == Role.OWNER and each.values["enabled"]),
        )
        for user in users:
            with self._noting(user.path):
                self._put_user(user)
        for connection in self._folder.connections.values():
            with self._noting(f"{connection.path}/{CONNECTION_FILE}"):
                self._put_connection(connection)
        with_records = Snapshot(self._change.sql, self._change.cipher)
        for stored in with_records.connections.values():
            wanted = self._folder.connections.get(name_key(stored.name)) or WantedConnection("", {})
            self._put_grants(with_records, stored, wanted)
            self._put_statements(stored, wanted)
        self._disable_the_rest()
        self._check_owners(Snapshot(self._change.sql, self._change.cipher))
        return self._report

    def _put_user(self, wanted: Wanted) -> None:
        values, warnings = wanted.values, self._report.warnings
        name, before = values["username"], self._before.user_named(values["username"])
        if before is None:
            add_user(self._change, values)
            self._report.changes.append(f"Add the user {name}, as {values['role'].name}")
            if not values["external"]:
                warnings.append(f"{name} has no password until you run dbconnector users set-password")
        elif changed := _differing(before, values):
            change_user(self._change, before.id, values)
            self._report.changes.append(f"Change the user {name}: {', '.join(changed)}")
            warnings += _about_user(before, values)

    def _put_connection(self, wanted: WantedConnection) -> None:
        name, before = wanted.values["name"], self._before.connection_named(wanted.values["name"])
        if before is None and wanted.lacks_address:
            advice = f'Run dbconnector connections add "{name}" first, or give it a "secret"'
            raise ValueError(f"the connection is new to this store, and its file has no address or login. {advice}")
        stored = before.config if before else None
        config = self._config_for(wanted, stored) if stored else wanted.values["config"]
        old_keys, new_keys = keys_in(stored) if stored else {}, keys_in(config)
        # Beside a secret, a key that has its default still overrules the secret's.
        is_same = old_keys == new_keys or bool(
            stored and not config.secret and replace(stored, text=config.text) == config
        )
        if config.secret and config.secret != old_keys.get("secret"):
            self._check_secret(name, config, replaces_password=bool(stored and stored.password))
        elif not (is_same or config.secret):
            check_config(config, self._settings)
        values = wanted.values | {"config": stored if is_same else config}
        if before is None:
            add_connection(self._change, values)
            self._report.changes.append(f"Add the connection {name}")
            return
        changed = _differing(before, {key: value for key, value in values.items() if key != "config"})
        keys = [] if is_same else [key for key in old_keys | new_keys if old_keys.get(key) != new_keys.get(key)]
        if changed or keys:
            change_connection(self._change, before.id, values)
            self._report.changes.append(f"Change the connection {name}: {', '.join(changed + keys)}")
        self._report.warnings += _about_connection(before, values, {key: new_keys.get(key) for key in keys})

    def _check_secret(self, name: str, config: ConnectionConfig, *, replaces_password: bool) -> None:
        try:
            self._secrets.resolved(config)
        except ApiError as error:
            if replaces_password:
                raise error.within("its stored password would be lost") from None
            self._report.warnings.append(f"The secret of {name} cannot be read here: {error.cause}")

    def _config_for(self, wanted: WantedConnection, stored: ConnectionConfig) -> ConnectionConfig:
        """Returns the file's config, with the stored address and login if the file has none or they have a password."""
        config: ConnectionConfig = wanted.values["config"]
        if config.secret or not (wanted.lacks_address or stored.password):
            return config
        if stored.driver not in ("", config.driver):
            raise ValueError(f"its driver is {config.driver}, and the stored login is for {stored.driver}")
        if stored.secret:
            self._report.warnings.append(
                f"{wanted.values['name']} keeps the secret {stored.secret}, as its file has no address"
            )
        elif not wanted.lacks_address:
            self._report.warnings.append(
                f"{wanted.values['name']} has a stored password, so it keeps its address and login"
            )
        own = {key: value for key, value in keys_in(stored).items() if key not in PORTABLE}
        return read_config(own | {key: value for key, value in keys_in(config).items() if key in PORTABLE})

    def _put_grants(self, snapshot: Snapshot, connection: Connection, wanted: WantedConnection) -> None:
        by_file = {file_name(user.username).casefold(): user for user in snapshot.users.values()}
        held = {user_id: grant for (user_id, id), grant in snapshot.grants.items() if id == connection.id}
        for stem, scope in wanted.grants.items():
            if (user := by_file.get(stem.casefold()) or snapshot.user_named(stem)) is None:
                self._report.problems.append(f"{wanted.path}/{GRANTS}/{stem}.json: there is no such user")
                continue
            before, subject = held.pop(user.id, None), f"{user.username}'s grant of {connection.name}"
            if before is None or _compared(before.scope) != _compared(scope):
                add_grant(self._change, user, connection, scope)
                self._report.changes.append(f"{'Change' if before else 'Add'} {subject}")
                if may_widen(before.scope if before else Scope.of({}), scope):
                    self._report.warnings.append(f"This widens {subject}{'' if scope else ' to everything'}")
        for user in map(snapshot.users.__getitem__, held):
            if self._is_pruned("Revoke", f"{user.username}'s grant of {connection.name}"):
                revoke_grant(self._change, user, connection)

    def _put_statements(self, connection: Connection, wanted: WantedConnection) -> None:
        plan = statement_folders.plan_push(self._before, connection, wanted.statements, self._prune)
        for verb, outcome in (("Add", "added"), ("Change", "updated")):
            for name in plan[outcome]:
                with self._noting(f"{wanted.path}/{STATEMENTS}/{name}.sql"):
                    self._check_statement(connection, name, wanted.statements[name])
                self._report.changes.append(f"{verb} the statement {name} of {connection.name}")
        for name in plan["removed"] + plan["only_in_store"]:
            self._is_pruned("Remove", f"the statement {name} of {connection.name}")
        statement_folders.carry_out(self._change, connection, wanted.statements, plan)

    def _check_statement(self, connection: Connection, name: str, definition: Definition) -> None:
        template_for(definition, connection.config and self._secrets.resolved(connection.config))
        before = self._before.statement_named(connection, name)
        if definition.is_public:
            effect = (
                "changes the public statement {}"
                if before and before.definition.is_public
                else "makes the statement {} public"
            )
            self._report.warnings.append(f"This {effect.format(f'{name} of {connection.name}')}: anyone can run it")
        if before is None:
            self._report.warnings += about_new_statement(self._before, connection, name)

    def _disable_the_rest(self) -> None:
        for user in self._before.users.values():
            has_file = name_key(user.username) in self._folder.users
            if user.enabled and not has_file and self._is_pruned("Disable", f"the user {user.username}"):
                with self._noting(f"{user.username} has no file"):
                    change_user(self._change, user.id, {"enabled": False})
        for connection in self._before.connections.values():
            has_file = name_key(connection.name) in self._folder.connections
            if connection.enabled and not has_file and self._is_pruned("Disable", f"the connection {connection.name}"):
                change_connection(self._change, connection.id, {"enabled": False})

    def _check_owners(self, after: Snapshot) -> None:
        """Notes a problem if an OWNER could log in before, and none is sure to afterwards."""

        def can_log_in(user: User) -> bool:
            earlier = self._before.users.get(user.id)
            has_known_rules = user.external and earlier and to_json(earlier.external) == to_json(user.external)
            keeps_addresses = _covers(user.ip_addresses, earlier.ip_addresses if earlier else "")
            has_login = bool(user.password_hash or has_known_rules)
            return user.enabled and user.role == Role.OWNER and has_login and keeps_addresses

        if any(map(can_log_in, self._before.users.values())) and not any(map(can_log_in, after.users.values())):
            advice = "Keep the present one until the new one has a password, and narrow their addresses through the API"
            self._report.problems.append(f"No OWNER could log in afterwards. {advice}")

    def _is_pruned(self, verb: str, subject: str) -> bool:
        """Reports a record that has no file, and returns whether it is to go."""
        if self._prune:
            self._report.changes.append(f"{verb} {subject}")
        else:
            self._report.only_in_store.append(subject)
        return self._prune

    @contextmanager
    def _noting(self, place: str) -> Iterator[None]:
        try:
            yield
        except ApiError as error:
            self._report.problems.append(": ".join(filter(None, (place, error.message, error.cause))))
        except ValueError as error:
            self._report.problems.append(f"{place}: {error}")


def _about_connection(before: Connection, values: Mapping[str, Any], new_keys: Mapping[str, Any]) -> Iterator[str]:
    """Yields a warning for each change that leads a connection's callers to other data. A removed key is None."""
    if moved := {key: value for key, value in new_keys.items() if key not in PORTABLE}:
        told = ", ".join(f"{key} {value}" for key, value in moved.items() if value is not None) or "the defaults"
        yield f"This gives {values['name']} another address or login: {told}"
    if values["enabled"] and not before.enabled:
        yield f"This enables {values['name']} again, with its grants and any public statements"


def _about_user(before: User, values: Mapping[str, Any]) -> Iterator[str]:
    """Yields a warning for each change that lets a user do more, or lets more people be that user."""
    name = before.username
    if values["role"] > before.role:
        yield f"{name} is raised from {before.role.name} to {values['role'].name}"
    if values["enabled"] and not before.enabled:
        yield f"This enables {name} again"
    if values["external"] and to_json(values["external"]) != to_json(before.external):
        yield f"This changes who may act as {name} through the identity provider"
    if not _covers(before.ip_addresses, values["ip_addresses"]):
        yield f"{name} may then call from {values['ip_addresses'] or 'any address'}"


def _covers(addresses: str, others: str) -> bool:
    """Returns whether one list of addresses has every entry of another. An empty list allows all."""
    return not addresses or bool(others and set(read_address_list(others)) <= set(read_address_list(addresses)))


def _differing(record: User | Connection, values: Mapping[str, Any]) -> list[str]:
    """Returns the keys whose values are not the record's, as a file spells them."""
    return [
        _KEY_NAMES.get(key, key) for key, value in values.items() if to_json(getattr(record, key)) != to_json(value)
    ]


def _compared(scope: Scope | None) -> bytes:
    """Returns a scope in the form that it has once it has been through a file."""
    return to_json(scope and ScopeSchema().read(scope.document or {"tables": {}}).document)
