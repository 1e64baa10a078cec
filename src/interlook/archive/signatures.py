"""Make and check PAdES and detached CMS signatures.

A check shows that the bytes are those that the certificate's key signed. It fetches nothing and
ignores expiry, so that an archive still verifies years later; whom to trust is the caller's choice.
"""

import asyncio
import io
import logging
import ssl
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC

from asn1crypto import cms, keys, tsp, x509
from cryptography.hazmat.primitives import serialization
from cryptography.x509 import load_der_x509_certificate

from interlook.archive.keys import Identity, Signer, Stamp
from interlook.errors import PassingError

with warnings.catch_warnings(action="ignore"):  # pyHanko imports algorithms that are deprecated.
    from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
    from pyhanko.pdf_utils.reader import PdfFileReader
    from pyhanko.sign import fields, signers, validation
    from pyhanko.sign.timestamps import TimeStamper
    from pyhanko.sign.validation.status import SignatureCoverageLevel, StandardCMSSignatureStatus
    from pyhanko_certvalidator import ValidationContext
    from pyhanko_certvalidator.registry import SimpleCertificateStore

# pyHanko logs a traceback for each bad signature; our messages name the file instead.
for _library in ("pyhanko", "pyhanko_certvalidator"):
    logging.getLogger(_library).setLevel(logging.CRITICAL)


def sign_pdf(pdf: bytes, identity: Identity) -> bytes:
    metadata = signers.PdfSignatureMetadata(
        field_name="Statistician",
        md_algorithm="sha256",
        name=identity.signer.name,
        reason="Authored",
        subfilter=fields.SigSeedSubFilter.PADES,
    )
    signed = io.BytesIO()
    writer = IncrementalPdfFileWriter(io.BytesIO(pdf))
    with _timestamper(identity) as timestamper:
        signers.sign_pdf(writer, metadata, _signer(identity), timestamper, output=signed)
    return signed.getvalue()


def sign_detached(content: bytes, identity: Identity) -> bytes:
    with _timestamper(identity) as timestamper:
        signing = _signer(identity).async_sign_general_data(
            content, "sha256", use_cades=True, timestamper=timestamper
        )
        return bytes(asyncio.run(signing).dump())


def pdf_signer(pdf: bytes) -> Signer | None:
    """Who signed the whole of this PDF, or None."""

    def check(*, with_token: bool) -> Signer | None:
        (signature,) = PdfFileReader(io.BytesIO(pdf)).embedded_regular_signatures
        if not with_token:
            del signature.signer_info["unsigned_attrs"]
        status = validation.validate_pdf_signature(signature, _offline(), skip_diff=True)
        # The signature itself stays valid when bytes are appended.
        return _signer_of(status) if status.coverage is SignatureCoverageLevel.ENTIRE_FILE else None

    return _checked(check)


def detached_signer(content: bytes, signature: bytes) -> Signer | None:
    """Who made this signature of `content`, or None."""

    def check(*, with_token: bool) -> Signer | None:
        signed = cms.ContentInfo.load(signature, strict=True)["content"]
        if not with_token:
            del signed["signer_infos"][0]["unsigned_attrs"]
        return _signer_of(
            asyncio.run(validation.async_validate_detached_cms(content, signed, _offline()))
        )

    return _checked(check)


def _checked(check: Callable[..., Signer | None]) -> Signer | None:
    """A token lies outside what was signed, so a bad one is no fault of the signature."""
    with suppress(Exception):  # A damaged file can raise nearly anything in the parsers.
        return check(with_token=True)
    with suppress(Exception):
        signer = check(with_token=False)
        return signer and replace(signer, stamp=Stamp("an unreadable token", None))
    return None


@contextmanager
def _timestamper(identity: Identity) -> Iterator[TimeStamper | None]:
    """The service sees only a hash of the signature."""
    if identity.timestamp_url is None:
        yield None
        return
    try:
        yield _Service(identity.timestamp_url)
    except (OSError, ValueError) as error:
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise PassingError(
            f"The time-stamp service gave no valid answer, so nothing was filed: {cause}. Check "
            "--timestamp-url, and any HTTPS_PROXY or SSL_CERT_FILE; then run the same command "
            "again."
        ) from None


class _Service(TimeStamper):
    """pyHanko's own client ignores the proxy settings. No error gives the address."""

    def __init__(self, url: str) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.url = url

    async def async_request_tsa_response(self, req: tsp.TimeStampReq) -> tsp.TimeStampResp:
        import httpx

        headers = {"Content-Type": "application/timestamp-query"}
        try:
            # This context trusts the system's certificates, or those of SSL_CERT_FILE.
            answer = httpx.post(
                self.url,
                content=req.dump(),
                headers=headers,
                timeout=20,
                follow_redirects=True,
                verify=ssl.create_default_context(),
            )
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise OSError(f"{type(error).__name__} {error}") from None
        if not answer.is_success:
            raise OSError(f"it answered with the status {answer.status_code}")
        return tsp.TimeStampResp.load(answer.content)


def _offline() -> ValidationContext:
    return ValidationContext(trust_roots=[], allow_fetching=False)


def _signer_of(status: StandardCMSSignatureStatus) -> Signer | None:
    def holder(certificate: x509.Certificate) -> Signer:
        return Signer.of(load_der_x509_certificate(certificate.dump()))

    if not (status.intact and status.valid):
        return None
    signer, token = holder(status.signing_cert), status.timestamp_validity
    if token is None:
        return signer
    time = token.timestamp.astimezone(UTC) if token.intact and token.valid else None
    return replace(signer, stamp=Stamp(holder(token.signing_cert).name, time))


def _signer(identity: Identity) -> signers.SimpleSigner:
    identity.require_valid()
    der = serialization.Encoding.DER
    key = identity.key.private_bytes(
        der, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return signers.SimpleSigner(
        signing_cert=x509.Certificate.load(identity.certificate.public_bytes(der)),
        signing_key=keys.PrivateKeyInfo.load(key),
        cert_registry=SimpleCertificateStore.from_certs(
            [x509.Certificate.load(each.public_bytes(der)) for each in identity.issuers]
        ),
    )
