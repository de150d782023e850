"""Measures throughput as a share of PostgREST's, in alternating rounds."""

import json
import math
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from typing import Any

import requests

from benchmarks import contenders, family, items, page
from benchmarks.contenders import Ours, Theirs
from benchmarks.measuring import cpu_seconds, median_and_spread, print_table, timed, with_progress
from benchmarks.wrk import CONNECTIONS, Call, Load, run_wrk
from tests.support.client import to_body
from tests.support.processes import wait_until
from tests.support.servers import Postgres

HIGHEST_KEY = items.ROWS - 500
# Sixteen at once would have PostgREST hold sixteen whole replies in memory.
_EXPORTS_AT_ONCE = 2
# The key `direct` changes nothing for the other works.
_ALSO_DIRECT = ("1", "100", "500", "related")
_WITH = {"owner": {"table": "owners"}, "permits": {"sort": "seen DESC", "limit": 5}}
_EMBEDDING = "select=*,owner:owners(*),permits(*)&permits.order=seen.desc&permits.limit=5"


@dataclass(frozen=True)
class Work:
    """One workload, as a call to DBConnector and the matching call to PostgREST."""

    name: str
    ours: Call
    theirs: Call
    highest_key: int = HIGHEST_KEY
    connections: int = CONNECTIONS
    with_key: bool = False


def select_call(token: str, **keys: Any) -> Call:
    return Call("/v1/select/postgres", json.dumps({"token": token, "table": "items", **keys}).replace('"$KEY"', "$KEY"))


def works(ours: Ours) -> dict[str, Work]:
    token, fields, rows = ours.token, list(items.COLUMNS), items.rows(10_000)
    one_row = select_call(token, filter={"id": "$KEY"}), Call("/items?id=eq.$KEY")
    listed = to_body({"token": token, "table": "inbox", "fields": fields, "values": rows}).decode()
    objects = to_body([dict(zip(fields, row, strict=True)) for row in rows]).decode()
    pages = {
        str(size): Work(
            f"{size} rows",
            select_call(token, filter={"id:gte": "$KEY"}, sort="id", limit=size),
            Call(f"/items?id=gte.$KEY&order=id&limit={size}"),
        )
        for size in (100, 500)
    }
    return {
        "1": Work("One row by key", *one_row),
        "crowd": Work("One row by key, with 256 connections", *one_row, connections=256),
        **pages,
        "related": Work(
            "100 rows, each with an owner and its latest 5 of 20 children",
            select_call(token, table="parcels", filter={"id:gte": "$KEY"}, sort="id", limit=100, **{"with": _WITH}),
            Call(f"/parcels?id=gte.$KEY&order=id&limit=100&{_EMBEDDING}"),
            family.PARCELS - 100,
        ),
        "cached": Work(
            "A page from the reply cache, against a function",
            page.saved_call(ours, cache=60),
            Call("/rpc/page?key=$KEY"),
            page.POPULAR_PAGES,
            with_key=True,
        ),
        "insert": Work("Insert of 10,000 rows", Call("/v1/insert/postgres", listed), Call("/inbox", objects)),
        "export": Work("Export of 1,000,000 rows", select_call(token), Call("/items")),
    }


def compare(server: Postgres, chosen: list[str], rounds: int, seconds: int) -> None:
    heads = ["Work", "Share, median (range)", "Requests a second", "p50, ms", "p99, ms"]
    heads += ["CPU ms a request: service", "CPU ms: database"]
    with (
        contenders.dbconnector(server.config()) as plain,
        contenders.dbconnector(server.config() | {"direct": True}) as direct,
        contenders.postgrest(server) as theirs,
    ):
        plain_works, direct_works, cases = works(plain), works(direct), []
        for name in chosen:
            cases.append((plain, plain_works[name]))
            if name in _ALSO_DIRECT:
                cases.append((direct, replace(direct_works[name], name="The same, with `direct`")))
        title = f"Against {theirs.version}. Each pair is DBConnector / PostgREST. {rounds} rounds of {seconds} s."
        print_table(title, heads, (_compare(server, ours, theirs, work, rounds, seconds) for ours, work in cases))


def _compare(server: Postgres, ours: Ours, theirs: Theirs, work: Work, rounds: int, seconds: int) -> list[str]:
    assert ours.service.process and server.process
    sides: list[tuple[str, Call, Callable[[], Mapping[str, str]], int]] = [
        (
            ours.service.url,
            work.ours,
            lambda: ours.key_headers if work.with_key else ours.headers,
            ours.service.process.pid,
        ),
        (theirs.url, work.theirs, lambda: theirs.headers, theirs.process_id),
    ]
    answers = [_answer(server, url, call, headers()) for url, call, headers, _ in sides]
    if answers[0] != answers[1] or not answers[0][0]:
        raise SystemExit(f"The two disagree on: {work.name}")
    results: list[list[tuple[float, ...]]] = [[], []]
    # The first round warms up and is not counted. Who goes first alternates.
    for number in with_progress(work.name, range(rounds + 1)):
        for side in (0, 1) if number % 2 else (1, 0):
            url, call, headers, process = sides[side]
            server.sql("TRUNCATE inbox")
            sent, before = headers(), (cpu_seconds(process), cpu_seconds(server.process.pid))
            is_export = work.name.startswith("Export")
            load = (
                _export(url, call, sent)
                if is_export
                else run_wrk(url, [call], sent, seconds if number else 2, work.highest_key, work.connections)
            )
            spent = (cpu_seconds(process) - before[0], cpu_seconds(server.process.pid) - before[1])
            results[side].append(
                (load.rate, load.p50_ms, load.p99_ms, *(each * 1000 / load.requests for each in spent))
            )
            _await_quiet(process)
    ours.check_for_errors()
    shares = [one[0] / other[0] for one, other in zip(results[0][1:], results[1][1:], strict=True)]
    medians = [[statistics.median(each[part] for each in side[1:]) for side in results] for part in range(5)]
    return [work.name, median_and_spread(shares), *map(_pair, medians)]


def _answer(server: Postgres, url: str, call: Call, headers: Mapping[str, str]) -> tuple[int, int]:
    """Returns how many rows a request gives or writes, and a hash of their values."""
    server.sql("TRUNCATE inbox")
    path, body = (each and each.replace("$KEY", "4711") for each in (call.path, call.body))
    reply = requests.request("POST" if body else "GET", f"{url}{path}", data=body, headers=headers)
    reply.raise_for_status()
    rows = server.sql("SELECT * FROM inbox") or json.loads(reply.content, parse_float=Decimal, object_pairs_hook=_plain)
    return len(rows), hash(tuple(sorted(rows)))


def _plain(members: list[tuple[str, Any]]) -> tuple[Any, ...]:
    """Makes a JSON object comparable. The services write timestamps differently, and PostgREST sorts related keys."""
    return tuple(
        (
            key,
            datetime.fromisoformat(each.rstrip("Z")) if key == "seen" else tuple(each) if type(each) is list else each,
        )
        for key, each in sorted(members)
    )


def _export(url: str, call: Call, headers: Mapping[str, str]) -> Load:
    """Times concurrent exports with curl, as wrk would drop the requests that are unfinished when its time is up."""
    options = [f"-H{name}: {value}" for name, value in headers.items()] + (["-d", call.body] if call.body else [])
    command = ["curl", "--silent", "--fail", "--noproxy", "*", "--output", "/dev/null", *options, url + call.path]
    with ThreadPoolExecutor(_EXPORTS_AT_ONCE) as threads:
        runs: Iterator[object] = threads.map(lambda _: subprocess.run(command, check=True), range(_EXPORTS_AT_ONCE))
        return Load(_EXPORTS_AT_ONCE, timed(lambda: list(runs)))


def _await_quiet(process: int) -> None:
    """Waits until the process is idle, so that requests left over from wrk do not run into the other side's round."""

    def is_quiet() -> bool:
        before = cpu_seconds(process)
        time.sleep(0.3)
        return cpu_seconds(process) - before < 0.03

    wait_until(is_quiet, 60)


def _pair(values: list[float]) -> str:
    return "" if math.isnan(values[0]) else " / ".join(map(_figure, values))


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"
