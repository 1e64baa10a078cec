"""A second person's signature on a look that is already filed."""

from pathlib import Path

from interlook.archive import layout
from interlook.archive.disk import file_sha256
from interlook.archive.keys import Identity
from interlook.archive.signatures import sign_detached
from interlook.archive.store import open_trial
from interlook.clock import now
from interlook.errors import ArchiveError, PlanError
from interlook.schemas.stored.manifest import Statement


def countersign(trial: Path, look: int, meaning: str, identity: Identity) -> str | None:
    """Returns the ledger's new head."""
    with open_trial(trial, allow_open_only=True) as archive:
        if not (versions := [each for each in archive.manifests if each.look == look]):
            raise PlanError(f"{trial} has no look {look}. `interlook review` lists them.")
        manifest = versions[-1]
        folder = layout.look_folder(look, manifest.revision)
        own = (line.entry for line in archive.lines if line.signer.key == identity.signer.key)
        given = {entry.meaning for entry in own if layout.folder_of(entry) == folder}
        if already := given & {"authored", meaning}:
            raise ArchiveError(
                f"{trial / folder} was already {already.pop()} with this key. A countersignature "
                "is another person's; give theirs with --key."
            )
        statement = Statement.model_validate(
            manifest.model_dump(include={"trial", "look", "revision"})
            | {"signer": identity.signer.name, "meaning": meaning, "time": now()}
            | {"manifest_sha256": file_sha256(trial / folder / layout.MANIFEST)}
        )
        signature = sign_detached(statement.to_json(), identity)
        archive.file_countersignature(statement, manifest.cutoff, signature, identity)
        return archive.head
