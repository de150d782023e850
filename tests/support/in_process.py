"""The app without gunicorn. It starts at once, takes any caller's address, and has one worker's view of the store."""

import contextlib

import requests

from dbconnector.app import create_app
from dbconnector.settings import Settings
from tests.support.client import USER_PASSWORD, Client, ok, unique
from tests.support.service import OWNER, OWNER_PASSWORD, environment_for


class _Wire:
    """Stands where a requests session would."""

    def __init__(self, app):
        self._client = app.test_client(use_cookies=False)

    def request(self, method, path, headers, timeout, data=None, address="127.0.0.1"):
        peer = {"REMOTE_ADDR": address}
        sent = self._client.open(path, method=method, headers=headers, data=data, environ_base=peer, buffered=True)
        response = requests.Response()
        response.status_code, response._content, response.encoding = sent.status_code, sent.data, "utf-8"
        response.headers.update(sent.headers)
        return response


class LocalClient(Client):
    """Each request also takes `address`."""

    def __init__(self, app, username=None, password=USER_PASSWORD):
        super().__init__("")
        self.app, self.http = app, _Wire(app)
        self.username, self.password = username, password
        if username:
            self.log_in()

    def stranger(self):
        return LocalClient(self.app)

    def add_user(self, role, *granted, **keys):
        body = {"username": unique("user"), "password": USER_PASSWORD, "role": role, **keys}
        user_id = ok(self.post("/v1/users", body), 201)["id"]
        for token in granted:
            ok(self.post(f"/v1/connections/{token}/user/{user_id}"), 201)
        return LocalClient(self.app, body["username"], body["password"])

    def add_people(self):
        """Gives the connToken of a new SQLite file with the table `people`."""
        token = self.add_connection({"driver": "sqlite", "database": f"{unique()}.db"})
        statement = (
            "CREATE TABLE people (ID INTEGER PRIMARY KEY, Name VARCHAR(50), Age INTEGER); "
            "INSERT INTO people VALUES (1, 'Ada', 34), (2, 'Zoë €', 21), (3, 'Ada', 58)"
        )
        ok(self.post("/v1/query/sqlite", {"token": token, "statement": statement}))
        return token


@contextlib.contextmanager
def local_owner(folder, **settings):
    app = create_app(Settings.from_environment(environment_for(folder, **settings)))
    try:
        yield LocalClient(app, OWNER, OWNER_PASSWORD)
    finally:
        app.extensions["dbconnector"].close()
