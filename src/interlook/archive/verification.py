"""Check a trial's folder against its ledger: chain, hashes and signatures. Writes nothing."""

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


@dataclass
class Audit:
    """`manifests` holds those that are sound, each with its closed files too if they are here.

    `open_only` says that closed folders were not there to check. What is `misdated` fails
    verification, but no file is in doubt, so a trial can go on.
    """

    lines: list[Line]
    faults: list[str]
    manifests: list[Manifest] = field(default_factory=list)
    misdated: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    interrupted: bool = False
    open_only: bool = False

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
    for side in ("open", "closed") if check_pdfs and line.entry.event == "look" else ():
        name = f"{layout.folder_of(line.entry)}/{side}/report.pdf"
        if (pdf := read(name)) is not None:
            signers[name] = pdf_signer(pdf)
    return signers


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
    name, closed = folder + layout.MANIFEST, folder + layout.CLOSED_MANIFEST

    def as_found(prefix: str, but: Collection[str]) -> dict[str, str]:
        return {
            n: h
            for n, h in hashes.items()
            if n.startswith(prefix) and n not in but and not layout.is_litter(n)
        }

    if hashes.get(name) != line.entry.files[name]:
        return as_found(folder, line.entry.files)
    manifest = Manifest.model_validate_json(listing.files[name].read_bytes())
    if manifest.previous != line.entry.previous or manifest.look != line.entry.look:
        result.faults.append(f"{name}: not made for this place in the ledger.")
    files, unjudged = dict(manifest.files), {}
    if manifest.format > 1 and hashes.get(closed) == files[layout.CLOSED_MANIFEST]:
        files |= ClosedManifest.model_validate_json(listing.files[closed].read_bytes()).files
    elif manifest.format > 1:
        unjudged = as_found(folder + layout.CLOSED, [closed])
    files = {layout.composed(path): digest for path, digest in files.items()}
    result.manifests.append(manifest.model_copy(update={"files": files}))
    return unjudged | {folder + path: digest for path, digest in files.items()}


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
