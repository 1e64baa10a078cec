"""Make and check PAdES and detached CMS signatures.

A check shows that the bytes are those that the certificate's key signed. It fetches nothing and
ignores expiry, so that an archive still verifies years later; whom to trust is the caller's choice.
"""

import asyncio
import io
import logging
import warnings
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC
from functools import partial

from asn1crypto import cms, keys, x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.x509 import InvalidVersion, load_der_x509_certificate

from interlook.archive.keys import Identity, Signer, Stamp, throwaway_identity
from interlook.event_loop import outside_event_loop

with warnings.catch_warnings(action="ignore"):  # pyHanko imports algorithms that are deprecated.
    from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
    from pyhanko.pdf_utils.reader import PdfFileReader
    from pyhanko.pdf_utils.writer import PageObject, PdfFileWriter
    from pyhanko.sign import fields, signers, validation
    from pyhanko.sign.timestamps import DummyTimeStamper, TimeStamper
    from pyhanko.sign.validation.status import SignatureCoverageLevel, StandardCMSSignatureStatus
    from pyhanko_certvalidator import ValidationContext
    from pyhanko_certvalidator.registry import SimpleCertificateStore

# pyHanko logs a traceback for each bad signature; our messages name the file instead.
for _library in ("pyhanko", "pyhanko_certvalidator"):
    logging.getLogger(_library).setLevel(logging.CRITICAL)

_Status = StandardCMSSignatureStatus
_UNREADABLE_STAMP = Stamp("an unreadable token", None)
# Bytes that are already in memory cause none of these, and a control may not meet them again.
_FAULTS_OF_THE_MACHINE = (ImportError, MemoryError, OSError)


class SignatureCheckError(RuntimeError):
    """The check of a signature failed to run, which says nothing about the signature."""

    def __init__(self, cause: Exception) -> None:
        super().__init__(
            f"A signature could not be checked ({cause!r}). That says nothing of the file."
        )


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
    signer, timestamper = _signer(identity), _timestamper(identity)
    outside_event_loop(
        lambda: signers.sign_pdf(writer, metadata, signer, timestamper, output=signed)
    )
    return signed.getvalue()


def sign_detached(content: bytes, identity: Identity) -> bytes:
    signing = _signer(identity).async_sign_general_data(
        content, "sha256", use_cades=True, timestamper=_timestamper(identity)
    )
    return bytes(outside_event_loop(lambda: asyncio.run(signing)).dump())


def pdf_signer(pdf: bytes) -> Signer | None:
    """Return who signed the whole of this PDF, or None."""
    return _signer_if_valid(partial(_validate_pdf, pdf), _validates_a_sound_pdf)


def detached_signer(content: bytes, signature: bytes) -> Signer | None:
    """Return who made this signature of `content`, or None."""
    validate = partial(_validate_detached, content, signature)
    return _signer_if_valid(validate, _validates_a_sound_detached_signature)


def _validate_pdf(pdf: bytes, *, with_token: bool) -> _Status | None:
    (signature,) = PdfFileReader(io.BytesIO(pdf)).embedded_regular_signatures
    if not with_token:
        del signature.signer_info["unsigned_attrs"]
    status = validation.validate_pdf_signature(signature, _offline(), skip_diff=True)
    # The signature itself stays valid when bytes are appended.
    return status if status.coverage is SignatureCoverageLevel.ENTIRE_FILE else None


def _validate_detached(content: bytes, signature: bytes, *, with_token: bool) -> _Status:
    signed = cms.ContentInfo.load(signature, strict=True)["content"]
    if not with_token:
        del signed["signer_infos"][0]["unsigned_attrs"]
    return asyncio.run(validation.async_validate_detached_cms(content, signed, _offline()))


def _signer_if_valid(
    validate: Callable[..., _Status | None], passes_control: Callable[[], bool]
) -> Signer | None:
    """Return the signer, or None if the file is at fault. Raise if the check itself is.

    A damaged file can raise nearly anything in the parsers, and so can a broken installation. So a
    file is blamed only once the same check has passed a signature that is known to be sound.
    """
    try:
        signer = outside_event_loop(partial(_read_signer, validate))
        has_bad_stamp = signer is not None and signer.stamp is not None and not signer.stamp.time
        if (signer is None or has_bad_stamp) and not outside_event_loop(passes_control):
            raise RuntimeError("a sound signature does not verify")
        if has_bad_stamp and not outside_event_loop(_validates_a_sound_time_stamp):
            raise RuntimeError("a sound time stamp does not verify")
    except Exception as error:
        raise SignatureCheckError(error) from error
    return signer


def _read_signer(validate: Callable[..., _Status | None]) -> Signer | None:
    # A token lies outside what was signed, so a bad one is no fault of the signature.
    for with_token in (True, False):
        try:
            status = validate(with_token=with_token)
        except _FAULTS_OF_THE_MACHINE:
            raise
        except Exception:
            continue
        signer = _signer_of(status) if status else None
        if signer and not with_token:
            return replace(signer, stamp=_UNREADABLE_STAMP)
        return signer
    return None


def _validates_a_sound_pdf() -> bool:
    writer, blank = PdfFileWriter(), io.BytesIO()
    writer.insert_page(PageObject([], (0, 0, 1, 1)))
    writer.write(blank)
    status = _validate_pdf(sign_pdf(blank.getvalue(), throwaway_identity()), with_token=True)
    return bool(status and _signer_of(status))


def _validates_a_sound_detached_signature() -> bool:
    signature = sign_detached(b"control", throwaway_identity())
    return bool(_signer_of(_validate_detached(b"control", signature, with_token=True)))


def _validates_a_sound_time_stamp() -> bool:
    signer = _signer(throwaway_identity(by_rsa=True))  # pyHanko's own stamps take no other key.
    stamper = DummyTimeStamper(signer.signing_cert, signer.signing_key)
    signing = signer.async_sign_general_data(b"control", "sha256", timestamper=stamper)
    found = _signer_of(_validate_detached(b"control", asyncio.run(signing).dump(), with_token=True))
    return bool(found and found.stamp and found.stamp.time)


def _timestamper(identity: Identity) -> TimeStamper | None:
    if identity.timestamp_url is None:
        return None
    from interlook.archive.time_stamps import TimeStampService  # Only this needs httpx.

    return TimeStampService(identity.timestamp_url)


def _offline() -> ValidationContext:
    return ValidationContext(trust_roots=[], allow_fetching=False)


def _signer_of(status: _Status) -> Signer | None:
    signer = _holder(status.signing_cert) if status.intact and status.valid else None
    token = status.timestamp_validity
    if signer is None or token is None:
        return signer
    if (authority := _holder(token.signing_cert)) is None:
        return replace(signer, stamp=_UNREADABLE_STAMP)
    time = token.timestamp.astimezone(UTC) if token.intact and token.valid else None
    return replace(signer, stamp=Stamp(authority.name, time))


def _holder(certificate: x509.Certificate) -> Signer | None:
    """Return None for a damaged certificate, which pyHanko's laxer parser may have let through."""
    try:
        return Signer.of(load_der_x509_certificate(certificate.dump()))
    except (ValueError, InvalidVersion, UnsupportedAlgorithm):
        return None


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
