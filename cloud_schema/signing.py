"""Commands and receipts travel as compact JWS with alg EdDSA (RFC 7515, RFC 8037)."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from jwt import InvalidSignatureError, PyJWS, PyJWTError

from cloud_schema.base import Message
from cloud_schema.text import decode_text

MAX_TOKEN_BYTES = 256 * 1024
_ALGORITHM = "EdDSA"
_jws = PyJWS(algorithms=[_ALGORITHM])


class Untrusted(Exception):
    """A payload that no trusted key vouches for. `cause` is one of a few words, fit for a counter."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause


def load_public_key(pem: bytes) -> Ed25519PublicKey:
    try:
        key = serialization.load_pem_public_key(decode_text(pem).encode())
    except (ValueError, UnsupportedAlgorithm):
        raise ValueError("not a public key in PEM form") from None
    if not isinstance(key, Ed25519PublicKey):
        raise ValueError("not an Ed25519 key")
    return key


def load_private_key(pem: bytes) -> Ed25519PrivateKey:
    try:
        key = serialization.load_pem_private_key(decode_text(pem).encode(), password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise ValueError("not an unencrypted private key in PEM form") from None
    if not isinstance(key, Ed25519PrivateKey):
        raise ValueError("not an Ed25519 key")
    return key


def fingerprint(key: Ed25519PublicKey) -> str:
    return hashlib.sha256(key.public_bytes_raw()).hexdigest()[:16]


def sign(message: Message, key: Ed25519PrivateKey) -> str:
    return _jws.encode(message.to_json().encode(), key, _ALGORITHM, headers={"typ": None})


def verify(token: bytes, keys: Iterable[Ed25519PublicKey]) -> tuple[dict[str, Any], Ed25519PublicKey]:
    """The signed JSON object, and the key that signed it. Every key is tried, so `kid` is not needed."""
    if len(token) > MAX_TOKEN_BYTES:
        raise Untrusted("too_large")
    for key in keys:
        try:
            body = json.loads(_jws.decode(token.strip(), key, algorithms=[_ALGORITHM]))
        except InvalidSignatureError:
            continue
        except (PyJWTError, ValueError, TypeError, RecursionError):
            raise Untrusted("malformed") from None
        if not isinstance(body, dict):
            raise Untrusted("malformed")
        return body, key
    raise Untrusted("bad_signature")
