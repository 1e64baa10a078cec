"""Names of files, sheets and columns, matched whatever their case and spacing; and lists of ids."""

import unicodedata
from collections.abc import Iterable


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def matches(name: str, candidates: Iterable[str]) -> list[str]:
    """The name itself if it is there; otherwise every other way of writing it."""
    key = folded(name)
    alike = [candidate for candidate in candidates if folded(candidate) == key]
    return [name] if name in alike else alike


def distinct_ids(ids: Iterable[object]) -> tuple[str, ...]:
    """Each id once, in order and without blanks, as a finding lists its participants."""
    return tuple(sorted({participant for participant in ids if isinstance(participant, str)}))
