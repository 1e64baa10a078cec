"""Find what the plan names among files, sheets and columns, whatever their case and spacing."""

import unicodedata
from collections.abc import Iterable


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def matches(name: str, candidates: Iterable[str]) -> list[str]:
    """The name itself if it is there; otherwise every other way of writing it."""
    key = folded(name)
    alike = [candidate for candidate in candidates if folded(candidate) == key]
    return [name] if name in alike else alike
