"""The table that every benchmark uses: 8 columns of integer, text, decimal, boolean and timestamp."""

from datetime import datetime, timedelta
from decimal import Decimal

ROWS = 1_000_000
COLUMNS = {
    "id": "int PRIMARY KEY",
    "name": "text NOT NULL",
    "street": "text",
    "ward": "int",
    "price": "decimal(12, 2)",
    "area": "decimal(12, 4)",
    "active": "boolean",
    "seen": "timestamp",
}


def row(number: int) -> list[object]:
    seen = datetime(2020, 1, 1) + timedelta(milliseconds=61_003 * number)
    price, area = Decimal(number * 37).scaleb(-2), Decimal(number * 10_001).scaleb(-4)
    street = f"{number % 977} Example Street"
    return [
        number,
        f"Name {number}",
        street,
        number % 22,
        price,
        area,
        number % 3 == 0,
        seen.isoformat("T", "milliseconds"),
    ]


def rows(count: int, first: int = 1) -> list[list[object]]:
    return [row(number) for number in range(first, first + count)]
