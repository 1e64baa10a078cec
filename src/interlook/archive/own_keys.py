"""Sign with a certificate of the user's own: PEM files, or PKCS#12."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import pkcs12

from interlook.archive.keys import Identity, read_certificates
from interlook.errors import PlanError


def own_identity(
    key_file: Path, certificates: Path | None, passphrase: Callable[[], bytes]
) -> Identity:
    """`passphrase` is called only if the key needs one."""
    try:
        content = key_file.read_bytes()
    except OSError as error:
        raise PlanError(f"{key_file}: cannot read the key ({error.strerror}).") from None
    opened = _open(content, None) or _open(content, passphrase())
    if opened is None:
        raise PlanError(f"{key_file}: wrong passphrase, or not a PEM or PKCS#12 key. Check both.")
    key, bundled = opened
    if not isinstance(key, rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey):
        raise PlanError(f"{key_file}: PDF viewers need an RSA or ECDSA key. Use one of those.")
    chain = read_certificates(certificates) if certificates else bundled
    own = next((each for each in chain if each.public_key() == key.public_key()), None)
    if own is None:
        raise PlanError(f"{key_file}: no certificate belongs to this key. Give it with --cert.")
    return Identity(key, own, tuple(each for each in chain if each is not own))


def _open(content: bytes, passphrase: bytes | None) -> tuple[Any, list[x509.Certificate]] | None:
    try:
        if b"-----BEGIN" not in content:
            key, certificate, others = pkcs12.load_key_and_certificates(content, passphrase)
            return key, [*filter(None, [certificate]), *others]
        bundled = x509.load_pem_x509_certificates(content) if b"BEGIN CERT" in content else []
        return serialization.load_pem_private_key(content, passphrase), bundled
    except (ValueError, TypeError, UnsupportedAlgorithm):
        return None
