"""Runs the benchmarks, and prints their tables as docs/reference/performance.md has them."""

import os
import platform

import click

from benchmarks import contenders, engines, family, files, floor, growth, page, side_by_side, threads, tsql
from tests.support.servers import Postgres

_AGAINST_POSTGREST = ("1", "crowd", "100", "500", "related", "cached", "insert", "export")
_IN_TSQL = ("fetch", "bulk")
_ON_EACH_ENGINE = (*_IN_TSQL, "floor", "upsert", "bodies", "memory", "paging", "nested", "files")
_PARTS = (*_AGAINST_POSTGREST, "page", "threads", "growth", *_ON_EACH_ENGINE)


@click.command(epilog=f"The parts: {', '.join(_PARTS)}.")
@click.argument("parts", nargs=-1, type=click.Choice(_PARTS), metavar="[PARTS]...")
@click.option("--rounds", default=5, show_default=True, type=click.IntRange(1, 50))
@click.option("--seconds", default=3, show_default=True, type=click.IntRange(2, 30), help="Of each round.")
def main(parts: tuple[str, ...], rounds: int, seconds: int) -> None:
    """Runs the named parts, or all. docs/reference/performance.md says what each measures.

    Those up to export need postgrest, on the PATH or in POSTGREST. The T-SQL rows need DBCONNECTOR_TEST_MSSQL.
    """
    chosen = set(parts or _PARTS)
    works = [name for name in _AGAINST_POSTGREST if name in chosen]
    if works:
        contenders.postgrest_program()
    if chosen & set(_IN_TSQL) and not os.environ.get("DBCONNECTOR_TEST_MSSQL"):
        if parts:
            raise click.ClickException(f"Set DBCONNECTOR_TEST_MSSQL for {' and '.join(_IN_TSQL)}.")
        click.echo(f"Left out, as DBCONNECTOR_TEST_MSSQL is not set: {', '.join(_IN_TSQL)}.", err=True)
        chosen -= set(_IN_TSQL)
    click.echo(f"Python {platform.python_version()}, {os.cpu_count()} cores. Filling the tables.", err=True)
    with contenders.database() as server:
        if chosen & {"related", "cached", "page"}:
            family.create(server)
            page.create_function(server)
        if works:
            side_by_side.compare(server, works, rounds, seconds)
        if "page" in chosen:
            with contenders.dbconnector(server.config()) as ours:
                page.saved_against_raw(ours, rounds, seconds)
        if "threads" in chosen:
            threads.threads_and_workers(server, seconds)
        if "growth" in chosen:
            growth.growth(server)
            growth.bodies_at_once(server)
        if chosen & set(_ON_EACH_ENGINE):
            _on_each_engine(server, chosen, rounds, seconds)


def _on_each_engine(server: Postgres, chosen: set[str], rounds: int, seconds: int) -> None:
    with engines.databases_for(
        server, filled=bool(chosen & {"fetch", "floor", "memory", "nested", "paging"})
    ) as databases:
        in_tsql = [db for db in databases if db.engine == "mssql"]
        if "fetch" in chosen:
            tsql.export_cost(in_tsql, rounds)
        if "bulk" in chosen:
            tsql.bulk_insert(in_tsql, rounds)
        if "floor" in chosen:
            floor.compare(databases, rounds, seconds)
        if "upsert" in chosen:
            engines.upsert_against_insert(databases, rounds)
        if "bodies" in chosen:
            engines.insert_memory(databases)
        if "memory" in chosen:
            engines.memory(databases)
        if "paging" in chosen:
            engines.deep_pages(databases, rounds)
        if "nested" in chosen:
            engines.nested_memory(databases)
        if "files" in chosen:
            files.loads(server, databases)


main()
