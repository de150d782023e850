"""Derives a separate key for each purpose from the one secret key."""

import base64
from collections.abc import Iterable

from cryptography.fernet import Fernet, InvalidToken, MultiFernet
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF


def derive_key(secret: str, purpose: str) -> bytes:
    """Returns the 32-byte key for a purpose. Never change the derivation: stored data depends on it."""
    return HKDF(SHA256(), length=32, salt=None, info=f"dbconnector:{purpose}".encode()).derive(secret.encode())


def cipher_for(secrets: Iterable[str], purpose: str) -> MultiFernet:
    """Returns a cipher that encrypts with the first secret and decrypts with any of them."""
    return MultiFernet([Fernet(base64.urlsafe_b64encode(derive_key(secret, purpose))) for secret in secrets])


def decrypted(cipher: MultiFernet, text: str) -> bytes:
    """Decrypts a text that a caller has sent back. Raises InvalidToken unless it is exactly as it was given."""
    try:
        # A base64 reader skips stray characters and spare bits, which would let many texts pass for one.
        if base64.urlsafe_b64encode(base64.urlsafe_b64decode(text)).decode() == text:
            return cipher.decrypt(text)
    except ValueError:
        pass
    raise InvalidToken
