"""The shared key, and the ciphers derived from it for each connection."""

import base64
import binascii
import secrets
import zlib
from pathlib import Path

from cryptography.exceptions import InternalError, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from ... import UsageError
from .cipher import Cipher
from .key_file import COPY_OR_MAKE, STANDARD_INPUT, explain_unreadable, read_so_far
from .packet import VERSION, Rejected

KEY_SIZE = 32


def derive(key: bytes | None, salt: bytes, purpose: str) -> Cipher:
    label = f"burstline {VERSION} {purpose}".encode()
    if key is None:
        return Cipher(None, zlib.crc32(salt + label))
    return Cipher(HKDF(SHA256(), KEY_SIZE, salt, label).derive(key), 0)


class Ephemeral:
    """One end's half of an X25519 exchange, for one connection. It is never stored."""

    def __init__(self, randomness: bytes) -> None:
        self._private = X25519PrivateKey.from_private_bytes(randomness)
        self.public = self._private.public_key().public_bytes_raw()

    def agree(self, their_public: bytes) -> bytes:
        """The shared secret. Raises Rejected."""
        try:
            return self._private.exchange(X25519PublicKey.from_public_bytes(their_public))
        except ValueError:  # the wrong length, or a point of low order
            raise Rejected from None


def check_ciphers() -> None:
    """Sessions are opened later, which is too late to tell a person."""
    try:
        derive(bytes(KEY_SIZE), b"", "").seal(0, 0, [b""], b"")
        Ephemeral(bytes(KEY_SIZE))
    except (UnsupportedAlgorithm, InternalError):
        raise UsageError(
            "this system's OpenSSL refuses AES-256-GCM, HKDF or X25519; check the providers and "
            "the FIPS setting in openssl.cnf, or run with OPENSSL_CONF=/dev/null"
        ) from None


def new_key_text() -> str:
    return base64.b64encode(secrets.token_bytes(KEY_SIZE)).decode()


def decode_key(saved: bytes) -> bytes | None:
    """A key is 32 bytes in base64, in UTF-8 or as PowerShell's `>` saves it."""
    encoding = "utf-16" if saved[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        key = base64.b64decode(saved.decode(encoding).strip(), validate=True)
    except (ValueError, binascii.Error):
        return None
    return key if len(key) == KEY_SIZE else None


def read_key(path: Path) -> bytes:
    saved = b""
    try:
        for saved in read_so_far(path):
            if key := decode_key(saved):
                return key
    except OSError as error:
        raise UsageError(explain_unreadable(path, error)) from None
    if not saved and path == STANDARD_INPUT:
        raise UsageError(f"no key came on {path}; pipe one in, and give docker run --interactive")
    raise UsageError(f"{path} does not hold a key (one line of 44 characters); {COPY_OR_MAKE}")
