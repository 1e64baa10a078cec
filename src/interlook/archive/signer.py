"""Who signs: Interlook's key, or the user's own as PEM or PKCS#12; and with which time stamps."""

import codecs
import getpass
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import pkcs12

from interlook.archive.keys import Identity, current_identity, read_certificates
from interlook.errors import PlanError


def chosen_identity(
    key: Path | None, cert: Path | None, passphrase_file: Path | None, timestamp_url: str | None
) -> Identity:
    if key is None and (cert or passphrase_file):
        raise PlanError("--cert and --passphrase-file go with --key. Give that too.")
    if timestamp_url and not timestamp_url.startswith(("http://", "https://")):
        raise PlanError("--timestamp-url must start with http:// or https://.")
    if key is None:
        identity = current_identity()
    else:
        identity = own_identity(key, cert, lambda: _passphrase(key, passphrase_file))
    identity.require_valid()
    return replace(identity, timestamp_url=timestamp_url)


def _passphrase(key: Path, file: Path | None) -> bytes:
    if file:
        try:
            return _without_a_mark(file.read_bytes()).rstrip(b"\r\n")
        except OSError as error:
            raise PlanError(f"{file}: cannot read the passphrase ({error.strerror}).") from None
    if given := os.environ.get("INTERLOOK_PASSPHRASE"):
        return given.encode()
    if not sys.stdin.isatty():
        raise PlanError(
            f"{key}: needs a passphrase, or is not a key. Give --passphrase-file, or set "
            "INTERLOOK_PASSPHRASE."
        )
    return getpass.getpass(f"Passphrase for {key.name}: ").encode()


def _without_a_mark(content: bytes) -> bytes:
    """Notepad marks what it saves, and PowerShell writes UTF-16."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)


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
