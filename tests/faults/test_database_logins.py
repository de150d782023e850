"""A database that will not have the login of a connection."""

import re

import pytest

from tests.faults.staging import NETWORKED
from tests.support.client import error_of, ok

pytestmark = pytest.mark.engines(*NETWORKED)
WRONG = "Wrong-secret-2210"


@pytest.mark.parametrize(
    "keys", [{"password": WRONG}, {"user": "nobody_here"}, {"database": "nothing_here"}], ids=lambda keys: min(keys)
)
def test_a_refused_login_is_a_400_free_of_hosts_and_credentials(connect, keys):
    db = connect(**keys)
    response = db.post("query", statement="SELECT 1")
    message = error_of(response)
    assert response.headers["X-Error-Code"] == "database_login_failed"
    hidden = [db.config[key] for key in ("host", "port", "user", "password")]
    assert [each for each in hidden if re.search(rf"\b{re.escape(str(each))}\b", message)] == [], message
    assert not re.search(r"\[(unixODBC|Microsoft|FreeTDS|ma-)|SQLDriverConnect", message), message


def test_a_corrected_password_works_at_once(db, connect):
    mistyped = connect(password=WRONG)
    mistyped.error("query", statement="SELECT 1")
    ok(mistyped.service.owner.patch(f"/v1/connections/{mistyped.token}", {"connectionString": db.config}), 204)
    assert mistyped.query("SELECT 1 AS a") == [{"a": 1}]
