"""The shared key, and the ciphers derived from it for each connection."""

import base64
import binascii
import secrets
import zlib
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from ... import UsageError
from .cipher import Cipher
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


def new_key_text() -> str:
    return base64.b64encode(secrets.token_bytes(KEY_SIZE)).decode()


def read_key(path: Path) -> bytes:
    """A key file is 32 bytes in base64, in UTF-8 or as PowerShell's `>` saves it."""
    mend = "make one with: burstline keygen > FILE"
    try:
        with path.open("rb") as file:
            saved = file.read(1024)
    except OSError as error:
        raise UsageError(f"cannot read the key file {path} ({error.strerror}); {mend}") from None
    encoding = "utf-16" if saved[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        key = base64.b64decode(saved.decode(encoding).strip(), validate=True)
    except (ValueError, binascii.Error):
        key = b""
    if len(key) != KEY_SIZE:
        raise UsageError(f"{path} does not hold a key (one line of 44 characters); {mend}")
    return key
