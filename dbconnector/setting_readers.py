"""Reads the text of a setting. Each reader raises a ValueError whose text continues a sentence about the variable."""

import ipaddress
import re
import ssl
from collections.abc import Callable, Mapping
from pathlib import Path
from urllib.parse import urlsplit

import limits
from sqlalchemy import make_url
from sqlalchemy.exc import ArgumentError

_SHORTEST_KEY = 32
_ORIGIN = re.compile(r"[a-z][a-z0-9+.-]*://([a-z0-9_.-]+|\[[0-9a-f:.]+\])(:[0-9]{1,5})?")


def number_reader(kind: type[int] | type[float], lowest: float, highest: float = 2**40) -> Callable[[str], float]:
    def read(text: str) -> float:
        try:
            if lowest <= (value := kind(text)) <= highest:
                return value
        except ValueError:
            pass
        span = f"from {lowest} to {highest}" if highest < 2**40 else f"of {lowest} or more"
        raise ValueError(f"must be a {'whole ' if kind is int else ''}number {span}")

    return read


def choice_reader(options: Mapping[str, object]) -> Callable[[str], object]:
    def read(text: str) -> object:
        if text.lower() not in options:
            raise ValueError(f"must be one of: {', '.join(options)}")
        return options[text.lower()]

    return read


def read_long_key(text: str) -> str:
    if len(text) < _SHORTEST_KEY:
        raise ValueError(f"must have {_SHORTEST_KEY} characters or more")
    return text


def read_long_keys(text: str) -> tuple[str, ...]:
    return tuple(read_long_key(line.strip()) for line in text.replace(",", "\n").splitlines() if line.strip())


def read_rate(text: str) -> str:
    try:
        (_,) = limits.parse_many(text)
    except ValueError:
        raise ValueError("must be one rate, such as 6000/minute") from None
    return text


def read_rate_storage(text: str) -> str:
    scheme, _, rest = text.partition("://")
    if text != "memory://" and scheme not in ("redis", "rediss", "redis+cluster", "rediss+cluster"):
        raise ValueError("must be memory:// or a redis://, rediss://, redis+cluster:// or rediss+cluster:// URL")
    try:
        nodes = urlsplit(text).netloc.rpartition("@")[2].split(",") if "+" in scheme else [rest]
        ports = [urlsplit(f"//{node}").port for node in nodes]
    except ValueError:
        raise ValueError("cannot be read. Percent-encode its password") from None
    if "+" in scheme and None in ports:
        raise ValueError("must give each node of a cluster as host:port")
    return text


def read_store_url(text: str) -> str:
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise ValueError("must be a SQLAlchemy URL, such as postgresql://user:password@host/db") from None
    if url.get_backend_name() not in ("sqlite", "postgresql", "postgres", "mssql"):
        raise ValueError("must be a sqlite, postgresql or mssql URL")
    if url.get_backend_name() == "sqlite" and url.database in (None, "", ":memory:"):
        raise ValueError("must name a file: workers cannot share a SQLite store in memory")
    return text


def read_origins(text: str) -> tuple[str, ...]:
    """Returns the origins as a browser sends them: in lower case, with no last slash and no default port."""
    origins = [each.removesuffix("/") for each in re.split(r"[\s,]+", text.lower()) if each]
    if not all(each == "*" or _ORIGIN.fullmatch(each) for each in origins):
        raise ValueError("must be origins with commas between them, such as https://www.example.org, or *")
    return tuple(each.removesuffix(":443" if each.startswith("https:") else ":80") for each in origins)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def secure_url(text: str) -> str:
    """Returns the URL if it is https://, or http:// on loopback. Raises a ValueError otherwise."""
    try:
        url = urlsplit(text)
        if url.hostname and url.port != 0 and url.scheme in ("https", "http")[: 1 + is_loopback(url.hostname)]:
            return text
    except ValueError:
        pass
    raise ValueError("must be an https:// URL. Plain http:// is for loopback alone")


def read_words(text: str) -> tuple[str, ...]:
    return tuple(text.replace(",", " ").split())


def read_folder(text: str) -> Path:
    if not Path(text).is_dir():
        raise ValueError("must be a folder that exists")
    return Path(text).resolve()


def read_certificates(text: str) -> Path:
    try:
        ssl.create_default_context(cafile=text)
    except OSError:
        raise ValueError("must be a file of certificates in PEM form") from None
    return Path(text).resolve()
