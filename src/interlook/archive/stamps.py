"""Hold an entry's time-stamp tokens against the time that its signer gave."""

from collections.abc import Iterator, Mapping
from datetime import timedelta

from interlook.archive.keys import Signer
from interlook.schemas.stored.manifest import Entry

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
