"""Input that is near enough to the real thing to get past the first check."""

from decimal import Decimal

from hypothesis import strategies as st

from tests.support.client import to_body


def spliced(*pieces, size=8):
    return st.lists(st.sampled_from(pieces) | st.text(max_size=2), max_size=size).map("".join)


ODD_TEXTS = ["", " ", "*", "%", "\0", "²", "٣", "İ", "😀", "null", "[]", "{}", "[[]]", "NaN", "1e999", "9" * 5000, "-1"]
ODD_NUMBERS = [0, 1, -1, 2**31, 2**63 - 1, -(2**63), Decimal("1e400"), Decimal("0.5"), Decimal(2**70)]
texts = st.sampled_from(ODD_TEXTS) | st.text(max_size=12)
scalars = st.none() | st.booleans() | st.sampled_from(ODD_NUMBERS) | texts
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3), max_leaves=6
)
names = spliced("people", "ID", "Name", "dbo", "main", ".", "[", "]", '"', "`", ",", " ", " DESC", "*", "\0", size=5)
statements = spliced(
    *"SELECT FROM people WHERE IN NOT VALUES LIKE TOP BEGIN END CREATE FUNCTION AS".replace(" ", " | ").split("|"),
    *"{a} {b} '{a}' [{a}] x{a} ' \" ` [ ] $$ E' N' \\ -- /* */ /*! ( ) , ; = ? { } 1".split(),
    " ",
    "\n",
    size=12,
)
_KEYS = "driver host port database user password schema encrypt timeout poolSize translate execResult Server".split()
_config_objects = st.dictionaries(st.sampled_from(_KEYS) | texts, values, max_size=2).map(
    lambda keys: {"host": "db.invalid", **keys}
)
# To parse or to store, and never to connect to.
connection_strings = st.one_of(
    _config_objects,
    _config_objects.map(lambda keys: to_body(keys).decode()),
    spliced("Server=db.invalid", "Password=", "Port=", "Timeout=", *";={}\"',\\", "99999", "0"),
    spliced("db.invalid", "sslmode=", "port=", "%00", "%ff", "::1", *":@/?&[]#").map("postgres://".__add__),
    st.fixed_dictionaries({"driver": st.just("sqlite"), "database": texts}),
    values,
)


def near(**good):
    """An object with these keys, of which up to two hold anything at all."""
    spoilt = st.dictionaries(st.sampled_from(list(good)), values, max_size=2)
    return st.builds(lambda keys, others: keys | others, st.fixed_dictionaries(good), spoilt)
