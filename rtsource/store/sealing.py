"""The key of a blinded study, and the sealing of its sessions.

The *study key* is kept by somebody outside the study, and opens everything. Two things derive from
it. The *run key* opens the allocation and the donors, which a session needs. The *public key* seals
a session's features and feedback, which only the study key opens again.

The library ``cryptography`` is imported where it is used. The server loads this module, and mostly
has nothing to decrypt.
"""

import functools
import re
import secrets
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from rtsource.core.errors import DataError
from rtsource.core.files import replacing
from rtsource.io.text import read_text

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

OPENED_KEY_FILE = "unblinded.key"

_KEY_BYTES = 32
_PIECE_BYTES = 2**16
_NONCE_BYTES = 12
_MAX_FILE_BYTES = 2**16
_STUDY_KEY = "rtsource-study-key-1"


@dataclass(frozen=True)
class StudyKey:
    """The secret that unblinds a study."""

    secret: bytes = field(default_factory=lambda: secrets.token_bytes(_KEY_BYTES), repr=False)

    @classmethod
    def read(cls, path: Path) -> "StudyKey":
        """Read a key file."""
        return cls(read_secret(path, _STUDY_KEY))

    @classmethod
    def from_text(cls, text: str) -> "StudyKey":
        """Take the key from the text of a key file."""
        return cls(_find_secret(text, _STUDY_KEY, origin="That text"))

    def as_text(self) -> str:
        """Return the text of its key file."""
        return _labelled(_STUDY_KEY, self.secret)

    def save(self, path: Path) -> None:
        """Write a key file that only its owner can read."""
        write_secret(path, _STUDY_KEY, self.secret)

    @property
    def run_key(self) -> bytes:
        """What opens the allocation and the donors."""
        return _derive(self.secret, b"run")

    @functools.cached_property
    def public_key(self) -> str:
        """What seals rows, in hexadecimal."""
        return _private_key(self.secret).public_key().public_bytes_raw().hex()

    def unseal(self, sealed: bytes) -> bytes:
        """Open what a :class:`Sealer` gave."""
        sender = sealed[:_KEY_BYTES]
        encrypted = sealed[_KEY_BYTES:]
        return decrypt(_rows_key(self.secret, sender), encrypted, sender, "A session's features")


class Sealer:
    """Encrypts for the holder of the study key, by X25519, HKDF-SHA256 and AES-256-GCM."""

    def __init__(self, public_key: str) -> None:
        from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

        own = X25519PrivateKey.generate()
        self._sender = own.public_key().public_bytes_raw()
        self._key = _shared_key(own, bytes.fromhex(public_key))

    def __call__(self, rows: bytes) -> bytes:
        return self._sender + encrypt(self._key, rows, self._sender)


def opened_key(study: Path, public_key: object) -> StudyKey | None:
    """Return the key that unblinding has left in a study's folder, if it is this one."""
    if not (study / OPENED_KEY_FILE).is_file():
        return None
    try:
        key = StudyKey.read(study / OPENED_KEY_FILE)
    except DataError:
        return None
    return key if key.public_key == public_key else None


def encrypt(key: bytes, contents: bytes, bound_to: bytes) -> bytes:
    """Encrypt, so that decrypting fails unless ``bound_to`` is the same."""
    from cryptography.hazmat.primitives.ciphers.aead import AESGCM

    nonce = secrets.token_bytes(_NONCE_BYTES)
    return nonce + AESGCM(key).encrypt(nonce, contents, bound_to)


def encrypt_in_pieces(
    key: bytes, contents: Iterable[bytes | bytearray | memoryview], bound_to: bytes
) -> Iterator[bytes]:
    """Like :func:`encrypt` of the contents joined, in steps too short to hold up other threads."""
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

    nonce = secrets.token_bytes(_NONCE_BYTES)
    encryptor = Cipher(algorithms.AES(key), modes.GCM(nonce)).encryptor()
    encryptor.authenticate_additional_data(bound_to)
    yield nonce
    for part in contents:
        memory = memoryview(part)
        for start in range(0, len(memory), _PIECE_BYTES):
            yield encryptor.update(memory[start : start + _PIECE_BYTES])
    yield encryptor.finalize() + encryptor.tag


def decrypt(key: bytes, encrypted: bytes, bound_to: bytes, what: str) -> bytes:
    """Undo :func:`encrypt`. ``what`` names the contents in an error."""
    from cryptography.exceptions import InvalidTag
    from cryptography.hazmat.primitives.ciphers.aead import AESGCM

    try:
        return AESGCM(key).decrypt(encrypted[:_NONCE_BYTES], encrypted[_NONCE_BYTES:], bound_to)
    except (InvalidTag, ValueError):
        raise DataError(
            f"{what} cannot be decrypted: the study's files were changed or damaged. "
            "Restore them from a copy."
        ) from None


def _derive(secret: bytes, purpose: bytes) -> bytes:
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.kdf.hkdf import HKDF

    return HKDF(SHA256(), _KEY_BYTES, salt=None, info=b"rtsource study " + purpose).derive(secret)


def _private_key(secret: bytes) -> "X25519PrivateKey":
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

    return X25519PrivateKey.from_private_bytes(_derive(secret, b"seal"))


@functools.lru_cache(maxsize=1)
def _rows_key(secret: bytes, sender: bytes) -> bytes:
    return _shared_key(_private_key(secret), sender)


def _shared_key(own: "X25519PrivateKey", other: bytes) -> bytes:
    """Return the key of the rows, which each side gets from the other's public key."""
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey

    shared = own.exchange(X25519PublicKey.from_public_bytes(other))
    return _derive(shared, b"rows")


def write_secret(path: Path, label: str, secret: bytes) -> None:
    """Write a labelled secret to a file that only its owner can read."""
    with replacing(path) as partial:
        partial.touch(mode=0o600)
        partial.write_text(_labelled(label, secret), encoding="utf-8")


def read_secret(path: Path, label: str) -> bytes:
    """Undo :func:`write_secret`."""
    if not path.is_file():
        raise DataError(f"There is no key file {path}. Check the path.")
    return _find_secret(read_text(path, _MAX_FILE_BYTES), label, origin=path.name)


def _labelled(label: str, secret: bytes) -> str:
    return f"{label}:{secret.hex()}\n"


def _find_secret(text: str, label: str, *, origin: str) -> bytes:
    # A key may have travelled through an e-mail, which wraps lines and adds text.
    joined = "".join(text.split()).lower()
    found = re.search(f"{label}:([0-9a-f]{{{2 * _KEY_BYTES}}})", joined)
    if not found:
        raise DataError(
            f"{origin} holds no key: that is one line, which begins with {label!r}. "
            "Give the file that was written when the study was created."
        )
    return bytes.fromhex(found[1])
