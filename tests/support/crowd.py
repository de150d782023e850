"""Many callers at the same moment."""

import threading
from concurrent.futures import ThreadPoolExecutor

from tests.support.client import Client


def another_caller(db):
    """The same user, on an HTTP connection of its own."""
    return db.as_user(Client(db.client.url, db.client.username, db.client.password))


def at_once(db, count, act):
    """Gives `act(db, number)` for each caller."""
    callers = [another_caller(db) for _ in range(count)]
    start = threading.Barrier(count)

    def run(number):
        start.wait(60)
        return act(callers[number], number)

    with ThreadPoolExecutor(count) as threads:
        return list(threads.map(run, range(count)))
