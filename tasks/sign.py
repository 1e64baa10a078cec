"""Sign each PDF, and a manifest of every file of the look."""

from collections.abc import Mapping
from dataclasses import dataclass

from interlook.archive import layout
from interlook.archive.disk import sha256
from interlook.archive.keys import Identity
from interlook.archive.signatures import sign_detached, sign_pdf
from interlook.archive.store import closed_manifest
from interlook.report.context import Cover
from interlook.schemas.stored.manifest import Manifest


@dataclass(frozen=True)
class SignedLook:
    manifest: Manifest
    files: dict[str, bytes]


def sign(
    cover: Cover,
    reports: Mapping[str, bytes],
    evidence: Mapping[str, bytes],
    ledger_head: str | None,
    identity: Identity,
) -> SignedLook:
    files = dict(evidence)
    for name, content in reports.items():
        files[name] = sign_pdf(content, identity) if name.endswith(".pdf") else content
    digests = {name: sha256(files[name]) for name in sorted(files) if name.startswith(layout.OPEN)}
    files[layout.CLOSED_MANIFEST] = closed_manifest(files)
    manifest = Manifest(
        trial=cover.trial.id,
        look=cover.look,
        revision=cover.revision,
        review=cover.is_review,
        signer=identity.signer.name,
        cutoff=str(cover.cutoff),
        time=cover.time,
        previous=ledger_head,
        files={layout.CLOSED_MANIFEST: sha256(files[layout.CLOSED_MANIFEST]), **digests},
    )
    files[layout.MANIFEST] = manifest.to_json()
    files[layout.MANIFEST_SIGNATURE] = sign_detached(files[layout.MANIFEST], identity)
    return SignedLook(manifest, files)
