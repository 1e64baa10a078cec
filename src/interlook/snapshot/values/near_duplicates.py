"""Labels that differ only in punctuation or width, and so may be one counted as two."""

import re
import unicodedata
from collections.abc import Iterable

from interlook.snapshot.names import folded

# These tell terms apart, as in NEUT% and NEUT#, or CD4+ and CD4-. ADaM's _ALT is a derived test.
_IDLE = re.compile(r"[^\w%#+<>≤≥=-]|(?<!^)-(?![/,;])(?=.*\w)")
# So does whatever stands between digits or before a fraction: 1.2 is not 12, nor .5 5.
_IN_A_NUMBER = re.compile(r"(?<=[0-9])[^\w%#+<>≤≥=]+(?=[0-9])|^[.,](?=[0-9])")


def bare(label: str) -> str:
    """The label without its case, width, spaces and idle punctuation."""
    text = folded(unicodedata.normalize("NFKC", label))
    return _IDLE.sub("", _IN_A_NUMBER.sub("_", text))


def spelled_twice(labels: Iterable[str]) -> list[list[str]]:
    """The groups of labels that are alike but for punctuation, each in alphabetical order."""
    groups: dict[str, list[str]] = {}
    for label in sorted(set(labels)):
        groups.setdefault(bare(label) or label, []).append(label)
    return [alike for alike in groups.values() if len(set(map(folded, alike))) > 1]
