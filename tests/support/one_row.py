"""The routes of one row, and links to them."""

import struct
import zlib

from tests.support.client import ok


class Row:
    """A row as a caller names it. A key of several columns is a dict."""

    def __init__(self, db, table, key):
        self.client, self.path = db.client, f"/v1/connections/{db.token}/tables/{table}/row"
        self.key = {f"key[{name}]": each for name, each in key.items()} if isinstance(key, dict) else {"key": key}

    def send(self, method, body=None, tag=None, column=None, data=None, headers=None, **query):
        headers = {**({"If-Match": tag} if tag else {}), **(headers or {})}
        options = {"params": self.key | query} | ({} if data is None else {"data": data})
        return self.client.request(method, self.path + (f"/{column}" if column else ""), body, headers, **options)

    def get(self, **options):
        return self.send("GET", **options)

    def patch(self, values, tag=None, **options):
        return self.send("PATCH", values, tag, **options)

    def put(self, column, data, tag=None, **options):
        return self.send("PUT", tag=tag, column=column, data=data, **options)

    def delete(self, tag=None, **options):
        return self.send("DELETE", tag=tag, **options)

    def tag(self, **options):
        return self.get(**options).headers["ETag"]


def link_to(client, path, **keys):
    return ok(client.post("/v1/links", {"path": path, **keys}))["url"]


def png(width, height):
    def chunk(kind, content):
        return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))

    pixels = zlib.compress((b"\0" + b"\x80" * width) * height)
    head = struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", head) + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")
