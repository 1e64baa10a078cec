"""Check a trial's folder against its ledger: chain, hashes and signatures. Writes nothing."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

from interlook.archive import layout
from interlook.archive.disk import file_sha256
from interlook.archive.keys import Signer
from interlook.archive.ledger import Line, read_ledger
from interlook.archive.listing import Listing
from interlook.archive.signatures import detached_signer, pdf_signer
from interlook.schemas.stored.manifest import ClosedManifest, Entry, Manifest

_ADDED = "added, or the ledger was cut."
_FILING = r"(look|signature|refusal|check|registration|recommendation)-\d{2,}(-r\d+)?"


@dataclass
class Audit:
    """`manifests` holds those that are sound, each with its closed files too if they are here.

    `open_only` says that closed folders were not there to check. What is `misdated` fails
    verification, but no file is in doubt, so a trial can go on. The ledger has lost the entries of
    the `unlisted` folders, which were filed after its last line. `overview` is the path of the
    latest closed overview.
    """

    lines: list[Line]
    faults: list[str]
    manifests: list[Manifest] = field(default_factory=list)
    misdated: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    interrupted: bool = False
    open_only: bool = False
    unlisted: list[str] = field(default_factory=list)
    overview: str | None = None

    @property
    def entries(self) -> list[Entry]:
        return [line.entry for line in self.lines]

    @property
    def lost_entries(self) -> str | None:
        """What to do if the ledger is older than the folders beside it."""
        if not self.unlisted:
            return None
        return (
            f"Do not delete {', '.join(self.unlisted)}: {layout.LEDGER} is older than what was "
            "filed there, as when a backup is copied over a newer archive. Put back the newest "
            f"{layout.LEDGER} and {layout.INDEX}. If they are lost, move those folders to a safe "
            "place, and file each again in order: a look from its closed/plan.toml and "
            "closed/snapshot, with its cutoff and options. Tell the committee and the auditor."
        )

    @property
    def has_only_added_files(self) -> bool:
        return all(fault.endswith(_ADDED) for fault in self.faults)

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
    listing = Listing.of(trial, len(result.lines))
    hashes = {name: file_sha256(path) for name, path in listing.files.items()}
    signed = {name: digest for line in result.lines for name, digest in line.entry.files.items()}
    for line in result.lines:
        if line.entry.event == "look":
            signed |= _files_of_look(line, result, listing, hashes)
        elif line.entry.event in ("registered", "recommendation"):
            folder = layout.closed_filing(line.entry.event, line.entry.sequence)
            signed |= _closed_files(f"{folder}/", line.entry.files, listing, hashes)
    result.overview = next((n for n in reversed(signed) if n.endswith(f"/{layout.OVERVIEW}")), None)
    litter = [name for name in hashes if layout.is_litter(name) and name not in signed]
    hashes = {name: digest for name, digest in hashes.items() if name not in litter}
    if allow_open_only and (unseen := _closed_but_unseen(signed, hashes, listing)):
        result.open_only, signed = True, {n: h for n, h in signed.items() if n not in unseen}

    def if_intact(name: str) -> bytes | None:
        is_intact = name in hashes and hashes[name] == signed.get(name)
        return listing.files[name].read_bytes() if is_intact else None

    for line in result.lines:
        _check_signatures(line, signers_of(line, if_intact, check_pdf_signatures), result)
    result.faults += _hash_faults(signed, hashes)
    result.unlisted = _unlisted_filings(signed, hashes)
    result.faults += [
        f"{name}: here twice, with its accents written in two ways." for name in listing.twins
    ]
    result.warnings += _folder_warnings(trial, litter, listing.exposed)
    return result


def signers_of(
    line: Line, read: Callable[[str], bytes | None], check_pdfs: bool = True
) -> dict[str, Signer | None]:
    """Who signed this line and each of its files that can be `read`; None for a bad signature."""
    signers: dict[str, Signer | None] = {
        f"{layout.LEDGER}, line {line.entry.sequence}": line.signer
    }
    for name in (name for name in line.entry.files if name.endswith(".p7s")):
        content, signature = read(name.removesuffix(".p7s") + ".json"), read(name)
        if content is not None and signature is not None:
            signers[name] = detached_signer(content, signature)
    for name in _pdfs_of(line.entry) if check_pdfs else ():
        if (pdf := read(name)) is not None:
            signers[name] = pdf_signer(pdf)
    return signers


def _pdfs_of(entry: Entry) -> list[str]:
    if entry.event == "recommendation":
        return [f"{layout.closed_filing(entry.event, entry.sequence)}/{layout.LETTER}.pdf"]
    sides = (layout.OPEN, layout.CLOSED) if entry.event == "look" else ()
    return [f"{layout.folder_of(entry)}/{side}report.pdf" for side in sides]


def signature_faults(line: Line, signers: Mapping[str, Signer | None]) -> list[str]:
    return [
        f"{name}: has no valid signature by the signer of its ledger entry."
        for name, signer in signers.items()
        if signer != line.signer
    ]


def to_keep_back(result: Audit) -> list[str]:
    """The public files of format 1, whose plain hashes let a reader test guesses at closed ones."""
    old = (each for each in result.manifests if each.format == 1)
    names = [f"{layout.look_folder(each.look, each.revision)}/{layout.MANIFEST}" for each in old]
    has_inputs = any(line.entry.inputs and line.entry.format == 1 for line in result.lines)
    return names + [layout.LEDGER] * has_inputs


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
    line: Line, result: Audit, listing: Listing, hashes: Mapping[str, str]
) -> dict[str, str]:
    """The hashes that a look's manifests vouch for.

    Where one is changed or missing, its files cannot be judged, and only it is reported.
    """
    folder = f"{layout.folder_of(line.entry)}/"
    name = folder + layout.MANIFEST
    if hashes.get(name) != line.entry.files[name]:
        return _as_found(hashes, folder, but=line.entry.files)
    manifest = Manifest.model_validate_json(listing.files[name].read_bytes())
    if manifest.previous != line.entry.previous or manifest.look != line.entry.look:
        result.faults.append(f"{name}: not made for this place in the ledger.")
    files = {folder + layout.composed(path): digest for path, digest in manifest.files.items()}
    closed = _closed_files(folder, files, listing, hashes) if manifest.format > 1 else {}
    own = {path.removeprefix(folder): digest for path, digest in (files | closed).items()}
    result.manifests.append(manifest.model_copy(update={"files": own}))
    return files | closed


def _closed_files(
    folder: str, signed: Mapping[str, str], listing: Listing, hashes: Mapping[str, str]
) -> dict[str, str]:
    """The hashes in a folder's closed manifest, whose own is among those `signed`."""
    name = folder + layout.CLOSED_MANIFEST
    if hashes.get(name) != signed[name]:
        return _as_found(hashes, folder + layout.CLOSED, but=[name])
    files = ClosedManifest.model_validate_json(listing.files[name].read_bytes()).files
    return {folder + layout.composed(path): digest for path, digest in files.items()}


def _as_found(hashes: Mapping[str, str], prefix: str, but: Collection[str]) -> dict[str, str]:
    return {
        name: digest
        for name, digest in hashes.items()
        if name.startswith(prefix) and name not in but and not layout.is_litter(name)
    }


def _unlisted_filings(signed: Collection[str], found: Collection[str]) -> list[str]:
    """Folders with the name of a filing, of which the ledger knows nothing."""
    folders, listed = ({name.partition("/")[0] for name in names} for names in (found, signed))
    return sorted(folder for folder in folders - listed if re.fullmatch(_FILING, folder))


def _closed_but_unseen(
    signed: Collection[str], found: Collection[str], listing: Listing
) -> set[str]:
    """All closed files, in a copy that has none; else those in other accounts' folders."""
    if any(map(layout.is_closed, found)):
        return {name for name in signed if name.startswith(tuple(listing.barred))}
    return set(filter(layout.is_closed, signed))


def _check_signatures(line: Line, signers: Mapping[str, Signer | None], result: Audit) -> None:
    result.faults += signature_faults(line, signers)
    result.misdated += misdated_stamps(line.entry, signers)
    if line.entry.format > 1:  # Its tokens were checked before it was filed.
        result.faults += invalid_stamps(signers)
    else:
        blame = (
            "Interlook 0.1.0 filed tokens unchecked. The signature holds, without a proof of time."
        )
        result.warnings += [f"{fault} {blame}" for fault in invalid_stamps(signers)]


def _hash_faults(signed: Mapping[str, str], hashes: Mapping[str, str]) -> Iterator[str]:
    for name in sorted({*signed, *hashes}):
        if name not in hashes:
            yield f"{name}: missing."
        elif name not in signed:
            yield f"{name}: not in {layout.LEDGER} or a manifest; {_ADDED}"
        elif hashes[name] != signed[name]:
            yield f"{name}: changed since it was signed."


def _folder_warnings(trial: Path, litter: list[str], exposed: list[str]) -> Iterator[str]:
    for name in litter:
        yield f"{trial / name}: left by a file manager, and no part of the archive. Delete it."
    if exposed:
        more = f" and {len(exposed) - 1} more" * (len(exposed) > 1)
        yield (
            f"Closed folders are readable by other accounts: {trial / exposed[0]}{more}. They hold "
            "unblinded results. Run chmod -R go-rwx on each. If the drive ignores permissions, "
            "move the archive, or limit who can reach the drive."
        )


# An entry is dated before its reports are drawn, and clocks drift.
_TOLERANCE = timedelta(hours=1)


def invalid_stamps(signers: Mapping[str, Signer | None]) -> Iterator[str]:
    for name, signer in signers.items():
        if signer and signer.stamp and signer.stamp.time is None:
            yield f"{name}: its time stamp ({signer.stamp.authority}) does not verify."


def misdated_stamps(entry: Entry, signers: Mapping[str, Signer | None]) -> Iterator[str]:
    for name, signer in signers.items():
        stamp = signer.stamp if signer else None
        if stamp and stamp.time and abs(stamp.time - entry.time) > _TOLERANCE:
            yield (
                f"{name}: dated {entry.time:%Y-%m-%d %H:%M} UTC by its signer, but time-stamped "
                f"{stamp.time:%Y-%m-%d %H:%M} UTC by {stamp.authority}."
            )
