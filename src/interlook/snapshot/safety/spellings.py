"""Terms and tests that differ only in punctuation or width, and so may be one counted as two."""

import re
import unicodedata
from collections.abc import Iterable

from interlook.snapshot.names import folded

# These tell terms apart, as in NEUT% and NEUT#, or CD4+ and CD4-. ADaM's _ALT is a derived test.
_IDLE = re.compile(r"[^\w%#+<>-]|-(?=.*\w)")


def bare(label: str) -> str:
    """The label without its case, width, spaces and idle punctuation."""
    return _IDLE.sub("", folded(unicodedata.normalize("NFKC", label)))


def spelled_twice(labels: Iterable[str]) -> list[list[str]]:
    """The groups of labels that are alike but for punctuation, each in alphabetical order."""
    groups: dict[str, list[str]] = {}
    for label in sorted(set(labels)):
        groups.setdefault(bare(label), []).append(label)
    return [alike for alike in groups.values() if len(set(map(folded, alike))) > 1]
