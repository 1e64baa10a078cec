"""Check a trial's folder against its ledger: chain, hashes and signatures. Writes nothing."""

import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from interlook.archive import layout
from interlook.archive.disk import file_sha256
from interlook.archive.keys import Signer
from interlook.archive.ledger import Line, read_ledger
from interlook.archive.signatures import detached_signer, pdf_signer
from interlook.schemas.stored.manifest import Manifest


@dataclass
class Audit:
    """`manifests` holds those that are sound. `open_only` says that no closed folder was there."""

    lines: list[Line]
    faults: list[str]
    manifests: list[Manifest] = field(default_factory=list)
    interrupted: bool = False
    open_only: bool = False

    @property
    def head(self) -> str | None:
        return self.lines[-1].sha256 if self.lines else None


def audit(
    trial: Path, *, check_pdf_signatures: bool = True, allow_open_only: bool = False
) -> Audit:
    ledger = trial / layout.LEDGER
    result = Audit(*read_ledger(ledger.read_bytes() if ledger.is_file() else b""))
    if result.faults:
        return result
    result.interrupted = any(trial.glob(f"{layout.PENDING}*"))
    found = _files(trial, len(result.lines))
    hashes = {name: file_sha256(path) for name, path in found.items()}
    signed = {name: digest for line in result.lines for name, digest in line.entry.files.items()}
    for line in result.lines:
        if line.entry.event == "look":
            signed |= _files_of_look(line, result, found, hashes)
    closed = set(filter(layout.is_closed, signed))
    if allow_open_only and closed and not any(map(layout.is_closed, hashes)):
        result.open_only, signed = True, {n: h for n, h in signed.items() if n not in closed}
    intact = {name: path for name, path in found.items() if hashes[name] == signed.get(name)}
    for line in result.lines:
        result.faults += _signature_faults(line, intact, check_pdf_signatures)
    result.faults += _hash_faults(signed, hashes)
    return result


def trust_faults(result: Audit, trusted: Collection[Signer]) -> list[str]:
    return [
        f"{layout.LEDGER}, line {line.entry.sequence}: signed by {line.signer.name!r} with the "
        f"certificate {line.signer.fingerprint[:16]}, which is not one given with --trust."
        for line in result.lines
        if line.signer not in trusted
    ]


def head_faults(result: Audit, head: str) -> list[str]:
    """A head kept from an earlier look still holds once the ledger has grown."""
    if any(line.sha256 == head.strip().lower() for line in result.lines):
        return []
    return [f"{layout.LEDGER}: no line has the hash given with --head; it was cut or replaced."]


def _files_of_look(
    line: Line, result: Audit, found: dict[str, Path], hashes: dict[str, str]
) -> dict[str, str]:
    """The hashes that a look's manifest vouches for."""
    folder = f"{layout.folder_of(line.entry)}/"
    name = folder + layout.MANIFEST
    if hashes.get(name) != line.entry.files[name]:
        # Its other files cannot be judged, so only the manifest is reported.
        return {
            n: h for n, h in hashes.items() if n.startswith(folder) and n not in line.entry.files
        }
    manifest = Manifest.model_validate_json(found[name].read_bytes())
    if manifest.previous != line.entry.previous or manifest.look != line.entry.look:
        result.faults.append(f"{name}: not made for this place in the ledger.")
    result.manifests.append(manifest)
    return {folder + path: digest for path, digest in manifest.files.items()}


def _files(trial: Path, last_entry: int) -> dict[str, Path]:
    """Every file by its name in the trial; those of an interrupted filing count where they wait."""
    found = {}
    for root in (trial, layout.pending_folder(trial, last_entry)):
        for path in _walk(root) if root.is_dir() else ():
            name = path.relative_to(root).as_posix()
            if name != layout.LEDGER and not name.startswith(layout.PENDING):
                found[name] = path
    return found


def _walk(folder: Path) -> Iterator[Path]:
    """Another user's closed folder counts as absent; any other unreadable folder raises."""
    for path in sorted(folder.iterdir()):
        if path.is_dir() and not path.is_symlink():
            if f"{path.name}/" != layout.CLOSED or os.access(path, os.R_OK | os.X_OK):
                yield from _walk(path)
        elif path.is_file():
            yield path


def _hash_faults(signed: dict[str, str], hashes: dict[str, str]) -> Iterator[str]:
    for name in sorted(signed.keys() | hashes.keys()):
        if name not in hashes:
            yield f"{name}: missing."
        elif name not in signed:
            yield f"{name}: not in {layout.LEDGER} or a manifest; added, or the ledger was cut."
        elif hashes[name] != signed[name]:
            yield f"{name}: changed since it was signed."


def _signature_faults(line: Line, intact: dict[str, Path], check_pdfs: bool) -> Iterator[str]:
    signers = {}
    for name in line.entry.files:
        content = name.removesuffix(".p7s") + ".json"
        if name.endswith(".p7s") and {name, content} <= intact.keys():
            signers[name] = detached_signer(intact[content].read_bytes(), intact[name].read_bytes())
    for side in ("open", "closed") if check_pdfs and line.entry.event == "look" else ():
        if (name := f"{layout.folder_of(line.entry)}/{side}/report.pdf") in intact:
            signers[name] = pdf_signer(intact[name].read_bytes())
    for name, signer in signers.items():
        if signer != line.signer:
            yield f"{name}: has no valid signature by the signer of its ledger entry."
