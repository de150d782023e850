"""A store of each earlier format opens whole. The rows are spelt out, as that format stored them."""

from decimal import Decimal

import pytest
import sqlalchemy as sa

from dbconnector.settings import Settings
from dbconnector.store.database import Store
from dbconnector.store.migrate import migrate
from tests.support.client import Client, error_of, ok
from tests.support.service import Service, environment_for

TOKEN = "11111111-2222-3333-4444-555555555555"
SEALED = (
    b"gAAAAABrKV4g70qdaJJwZdd5wQ-kB-g48aVSFeil693o_LlkBlfkHXw4FVsZbLXKnP_l_GkVwnapfJDvGi7swIhqNZN6JRAzF8Rx"
    b"AR4qvcsqCWQqjgjhzDgPydqrhEdwj_slRkPHBJeNIuJ4NWSqDjJhG4buohtxQRcasaKvdVfJ0Ra0dwd3K8MViGSlAOjZRb4fX6_v"
    b"FcsnkjiwDzQDRxKcloMcfjZBWNVkVwcFUj7YBdtCIh3aAGk="
)
USER = {
    "id": 7,
    "username": "Zoë",
    "name_key": "2752b88686847fa5c86f47b94ce652b7b3f22a91c37617d451a4db9afa431450",
    "password_hash": "$2b$04$KLI96.ZLxS/W1eD/awl/Yud6D5ntY0pVoKqlMmfAV9RgxT1fRZ4gm",
    "role": 4,
    "enabled": True,
    "ip_addresses": "127.0.0.0/8",
    "ttl": "90s",
}
CONNECTION = {
    "id": 3,
    "token_key": "666ff6ccaa5b3c07feaa3a95d3a4bd2c46ac9e9abdb09ca9133528d3dc1e8952",
    "name": "kept",
    "name_key": "79f076abdd19a752db7267bfff2f9022161d120dea919fdaca2ffdfc24ca8c96",
    "description": "From before",
    "enabled": True,
    "sealed": SEALED,
}
GRANT = {"user_id": 7, "connection_id": 3, "use_count": 41, "last_use": 1628623820160}
SCOPE = '{"tables":{"t":{"allow":["insert"]},"*":{"filter":[{"a":0.10}]}}}'


@pytest.mark.parametrize("version", ["1", "2", "3", "4", "5", "6"])
def test_a_store_of_an_earlier_format_opens_whole(tmp_path, empty_store, version):
    store = Store(Settings.from_environment(environment_for(tmp_path, **empty_store)))
    assert migrate(store, version) == (None, version)
    grant = GRANT if version == "1" else {**GRANT, "scope": SCOPE}
    with store.transaction(writes=True, patience=60) as sql:
        for name, row in (("dbc_users", USER), ("dbc_connections", CONNECTION), ("dbc_grants", grant)):
            columns = (sa.column(key, sa.LargeBinary if key == "sealed" else None) for key in row)
            sql.execute(sa.table(name, *columns).insert().values(row))
    store.engine.dispose()

    with Service(tmp_path, workers=1, **empty_store) as service:
        user = Client(service.url, "ZOË", "kept password")
        (record,) = ok(user.get("/v1/users/7"))
        assert (record["Username"], record["Role"], record["IPAddresses"], record["TTL"]) == (
            "Zoë",
            4,
            "127.0.0.0/8",
            "90s",
        )
        (held,) = ok(user.get("/v1/users/7/connections"))
        assert (held["Token"], held["Description"], held["Count"]) == (TOKEN, "From before", 41)
        assert held["LastUse"] == "2021-08-10T19:30:20.160Z"
        assert ok(user.with_key(role=1, connections=["kept"]).get(f"/v1/connections/{TOKEN}/statements")) == []
        write = {"token": TOKEN, "statement": "CREATE TABLE t (a int)"}
        replies = [user.post("/v1/query/sqlite", write, headers={"Idempotency-Key": "k"}) for _ in range(2)]
        if version == "1":
            assert [ok(reply) for reply in replies] == [[], []]
        else:
            # "*" gave nothing, and must not begin to.
            assert held["Scope"] == {
                "tables": {"t": {"allow": ["insert"]}, "[*]": {"filter": [{"a": Decimal("0.10")}]}}
            }
            assert "Wildcard" not in held
            error_of(replies[0], 403)
