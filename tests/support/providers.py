"""Identity providers on loopback: a real one, and one with keys of the tests' own."""

import base64
import contextlib
import hashlib
import json
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, parse_qsl, urlencode, urlsplit

import jwt
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from tests.support.client import Client, unique
from tests.support.processes import end, free_port, is_listening, spawn, wait_until

AUDIENCE = "dbconnector"
DISCOVERY_PATH = "/.well-known/openid-configuration"


def holding(owner, token):
    caller = owner.stranger()
    caller.tokens = {"authToken": token}
    return caller


def last_log_line(capsys):
    """Returns the newest line that an app in this process has logged."""
    return json.loads(capsys.readouterr().out.splitlines()[-1])


class OwnProvider(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Documents)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.settings = {"oidc_issuer": self.url, "oidc_audience": AUDIENCE}
        self.discovery = {"issuer": self.url, "jwks_uri": f"{self.url}/keys"}
        self.discovery_path, self.keys_path = DISCOVERY_PATH, "/keys"
        self.keys, self.listed, self.asked = {}, [], []
        # A provider that is down answers 503. One that is not answering stays silent.
        self.is_down = False
        self.is_answering = threading.Event()
        self.is_answering.set()
        self.add_key("first")
        self.discovery |= {"authorization_endpoint": f"{self.url}/authorize", "token_endpoint": f"{self.url}/token"}
        # The claims of whoever signs in next, how long their token lasts, and what each code or refresh token is for.
        self.person, self.token_seconds, self.grants = {}, 600, {}
        self.authorizations, self.redemptions = [], []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.is_answering.set()
        self.shutdown()
        self.server_close()

    def add_key(self, id, algorithm="RS256", *, is_listed=True, **marks):
        key = ec.generate_private_key(ec.SECP256R1()) if algorithm == "ES256" else rsa.generate_private_key(65537, 2048)
        self.keys[id] = key, algorithm
        public = jwt.get_algorithm_by_name(algorithm).to_jwk(key.public_key(), as_dict=True)
        self.listed += [{**public, "kid": id, **marks}] * is_listed

    def token(self, key="first", headers=None, **claims):
        """A claim that is ... is left out."""
        usual = {"iss": self.url, "aud": AUDIENCE, "sub": unique("person"), "exp": int(time.time()) + 600}
        kept = {name: value for name, value in (usual | claims).items() if value is not ...}
        return jwt.encode(kept, *self.keys[key], headers={"kid": key} if headers is None else headers)

    def authorize(self, asked):
        """Signs `person` in with no page of its own. Gives where the browser goes back to."""
        self.authorizations.append(asked)
        self.grants[code := unique("code")] = self.person, asked["code_challenge"], asked["redirect_uri"]
        return f"{asked['redirect_uri']}?{urlencode({'code': code, 'state': asked['state']})}"

    def redeem(self, form):
        """Unlike oidc-provider-mock it checks PKCE, and takes each code and refresh token only once."""
        person, *bound_to = self.grants.pop(form.get("code") or form.get("refresh_token"), [None])
        proof = [challenge_of(form["code_verifier"]), form["redirect_uri"]] if "code" in form else []
        if person is None or bound_to != proof:
            return 400, {"error": "invalid_grant"}
        self.grants[refresh_token := unique("refresh")] = [person]
        access = self.token(**{"exp": int(time.time()) + self.token_seconds, **person, "name": ...})
        identity = self.token(**{**person, "aud": "the console"})
        return 200, {"access_token": access, "id_token": identity, "refresh_token": refresh_token}


def challenge_of(verifier):
    return base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("=")


class _Documents(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        self.server.redemptions.append({**form, "authorization": self.headers["Authorization"]})
        self.server.is_answering.wait()
        status, reply = (503, {}) if self.server.is_down else self.server.redeem(form)
        with contextlib.suppress(OSError):
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

    def do_GET(self):
        provider = self.server
        if self.path.startswith("/authorize?"):
            self.send_response(302)
            self.send_header("Location", provider.authorize(dict(parse_qsl(urlsplit(self.path).query))))
            self.end_headers()
            return
        provider.asked.append(self.path)
        provider.is_answering.wait()
        documents = {provider.discovery_path: provider.discovery, provider.keys_path: {"keys": provider.listed}}
        with contextlib.suppress(OSError):
            if provider.is_down or self.path not in documents:
                self.send_error(503 if provider.is_down else 404)
                return
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(documents[self.path]).encode())

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def real_provider(folder, *options):
    """oidc-provider-mock. Gives its URL."""
    port = free_port()
    process = spawn(
        [Path(sys.executable).with_name("oidc-provider-mock"), "--port", port, *options], folder / "provider.log"
    )
    try:
        wait_until(lambda: is_listening(port), 60, "the provider to start")
        yield f"http://127.0.0.1:{port}"
    finally:
        end(process)


def signed_in(url, subject, **claims):
    """By the authorization code flow. Gives the ID token, as that provider's access tokens are no JWTs."""
    http, back = Client(url).http, "http://127.0.0.1/back"
    http.put(f"{url}/users/{subject}", json=claims).raise_for_status()
    asked = {"client_id": AUDIENCE, "redirect_uri": back, "response_type": "code", "scope": "openid"}
    sent = http.post(f"{url}/oauth2/authorize", params=asked, data={"sub": subject}, allow_redirects=False)
    (code,) = parse_qs(urlsplit(sent.headers["Location"]).query)["code"]
    form = {"grant_type": "authorization_code", "code": code, "redirect_uri": back}
    return http.post(f"{url}/oauth2/token", form, auth=(AUDIENCE, "secret")).json()["id_token"]
