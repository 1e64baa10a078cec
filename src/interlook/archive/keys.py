"""The signer's key and self-signed certificate, kept in INTERLOOK_HOME."""

import getpass
import hmac
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from filelock import FileLock

from interlook import clock
from interlook.archive import disk
from interlook.errors import PlanError
from interlook.home import home
from interlook.progress import progress, warn_once

_KEY, _CERTIFICATE = "signing-key.pem", "certificate.pem"
_YEARS_VALID = 30
_NOTICE = timedelta(days=31)
_LONGEST_NAME = 64  # X.509's limit, in bytes.


@dataclass(frozen=True)
class Stamp:
    """A time-stamp token. One that does not verify has no `time`."""

    authority: str
    time: datetime | None


@dataclass(frozen=True)
class Signer:
    """A signer is known by the certificate's SHA-256; anyone can put any name on one.

    `key` is the public key's, which stays the same when the certificate is renewed.
    """

    name: str
    fingerprint: str
    key: str
    stamp: Stamp | None = field(default=None, compare=False)

    @classmethod
    def of(cls, certificate: x509.Certificate) -> "Signer":
        names = certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
        name = str(names[0].value) if names else certificate.subject.rfc4514_string()
        der, info = serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
        key = disk.sha256(certificate.public_key().public_bytes(der, info))
        return cls(name, certificate.fingerprint(hashes.SHA256()).hex(), key)


@dataclass(frozen=True)
class Identity:
    key: rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey
    certificate: x509.Certificate
    issuers: tuple[x509.Certificate, ...] = ()
    timestamp_url: str | None = None

    @property
    def signer(self) -> Signer:
        return Signer.of(self.certificate)

    def secret_for(self, purpose: bytes) -> bytes:
        """Bytes that only the key's holder can make, and that tell nothing of the key."""
        private = self.key.private_bytes(
            serialization.Encoding.DER,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        return hmac.digest(private, purpose, "sha256")

    def require_valid(self) -> None:
        """At every signing, since a watcher may outlive its certificate."""
        start, end = self.certificate.not_valid_before_utc, self.certificate.not_valid_after_utc
        whose, time = f"The certificate of {self.signer.name}", clock.now()
        fix = "Renew it, or make another with interlook keygen --replace; then restart any watcher."
        if time < start:
            raise PlanError(
                f"{whose} is not valid before {start:%Y-%m-%d %H:%M} UTC. Check the clock."
            )
        if time > end:
            raise PlanError(f"{whose} expired on {end:%Y-%m-%d}, so nothing can be signed. {fix}")
        if end - time <= _NOTICE:
            days = (end.date() - time.date()).days
            warn_once(f"{whose} expires on {end:%Y-%m-%d}, in {days} days. {fix}")


def certificate_path() -> Path:
    return home() / "key" / _CERTIFICATE


def current_identity() -> Identity:
    """The user's key. The first use makes one in the name of the account, and says so."""
    with _key_folder() as folder:
        if folder.exists():
            return _load(folder)
        identity = _create(folder, _account_name())
    progress.warning(
        "Made a signing key for %r in %s. To sign with your full name, run: "
        "interlook keygen --name NAME --replace",
        identity.signer.name,
        folder,
    )
    return identity


def generate_identity(name: str | None, *, replace: bool) -> Identity:
    """A key that is replaced is kept, in a folder beside the new one."""
    name = _account_name() if name is None else name.strip()
    if not (name and name.isprintable() and len(name.encode()) <= _LONGEST_NAME):
        raise PlanError(f"--name must be printable text of 1 to {_LONGEST_NAME} bytes.")
    with _key_folder() as folder:
        if folder.exists() and not replace:
            raise PlanError(
                f"{folder}: there is a key already. Add --replace to sign with a new one from now "
                "on; the old key is kept, and what it signed stays valid."
            )
        return _create(folder, name)


def throwaway_identity(*, by_rsa: bool = False) -> Identity:
    """Make a key that is never stored, and whose signatures are never filed."""
    key = (
        rsa.generate_private_key(65537, 2048) if by_rsa else ec.generate_private_key(ec.SECP256R1())
    )
    return Identity(key, _self_signed(key, "Control", clock.now()))


def read_certificates(path: Path) -> list[x509.Certificate]:
    try:
        content = path.read_bytes()
        if b"-----BEGIN" in content:
            return x509.load_pem_x509_certificates(content)
        return [x509.load_der_x509_certificate(content)]
    except (OSError, ValueError):
        raise PlanError(f"{path}: not a readable certificate. Give a PEM or DER file.") from None


@contextmanager
def _key_folder() -> Iterator[Path]:
    try:
        home().mkdir(0o700, parents=True, exist_ok=True)
        with FileLock(home() / "key.lock"):
            yield certificate_path().parent
    except OSError as error:
        raise PlanError(
            f"{error.filename or home()}: cannot use the signing key ({error.strerror}). Restore "
            "it, or set INTERLOOK_HOME to a folder that you can write to."
        ) from None


def _account_name() -> str:
    try:
        return getpass.getuser()[: _LONGEST_NAME // 4]
    except (KeyError, OSError):  # A container's user may have no name.
        return "Unnamed signer"


def _load(folder: Path) -> Identity:
    (certificate, *_), path = read_certificates(folder / _CERTIFICATE), folder / _KEY
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    usable = rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey
    if not isinstance(key, usable) or key.public_key() != certificate.public_key():
        raise PlanError(
            f"{path}: not the key of the certificate beside it. Restore both from a backup, or "
            "run: interlook keygen --name NAME --replace"
        )
    return Identity(key, certificate)


def _create(folder: Path, name: str) -> Identity:
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    certificate = _self_signed(key, name, now)
    pem, staged = serialization.Encoding.PEM, folder.with_name("key.new")
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    shutil.rmtree(staged, ignore_errors=True)
    disk.write_new(staged / _KEY, secret, private=True)
    disk.write_new(staged / _CERTIFICATE, certificate.public_bytes(pem))
    if folder.exists():
        disk.move(folder, folder.with_name(f"key-retired-{now:%Y%m%dT%H%M%S.%f}"))
    disk.move(staged, folder)
    return Identity(key, certificate)


def _self_signed(
    key: rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey, name: str, now: datetime
) -> x509.Certificate:
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=365 * _YEARS_VALID))
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
