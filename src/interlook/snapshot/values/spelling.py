"""Give each label one spelling: the plan's, the last look's, or else the most frequent."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence

import pandas as pd

from interlook.schemas.plan.columns import Kind
from interlook.snapshot.names import folded
from interlook.snapshot.values.parsing import TRUTH, labels

_NO_ARM = re.compile(
    r"screen(?:ing)?fail(?:ure|ed)?s?|scrnfail|failedscreening|notassgn|(?:assigned)?nottreated|nottrt"
    r"|(?:not(?:yet)?|un|non)(?:assigned|allocated|randomi[sz]ed)|unplannedtreatment"
    r"|ineligible|noteligible|excluded|unknown|missing|blinded|notapplicable"
)


def respellings(text: "pd.Series[str]", known: Sequence[str]) -> dict[str, str]:
    """What to write in place of each label that is another way of writing a label."""
    counts = labels(text).value_counts(sort=False)
    found = [label for _, label in sorted(zip(-counts.to_numpy(), counts.index, strict=True))]
    key, standard = _key(found), dict[object, list[str]]()
    for label in dict.fromkeys(known):
        standard.setdefault(key(label), []).append(label)
    changes = {}
    for label in found:
        spellings = standard.setdefault(key(label), [label])
        # Where the plan itself tells two such labels apart, so do we.
        if len(spellings) == 1 and label != spellings[0]:
            changes[label] = spellings[0]
    return changes


def _key(found: Collection[str]) -> Callable[[str], object]:
    if all(label.lower() in TRUTH for label in found):
        return lambda label: TRUTH.get(label.lower(), label)
    # Genotypes, such as AA, Aa and aa, differ in case alone.
    if any(len(label) == 2 and label[0] == label[1].upper() != label[1] for label in found):
        return str
    return folded


def prefers_labels(
    codes: "pd.Series[str]", names: Mapping[str, str], kind: Kind, levels: Collection[str]
) -> bool:
    """Whether a column's value labels, and not its codes, are what the plan means."""
    found = set(labels(codes).dropna().unique())
    given = {folded(names[code]) for code in found & set(names)}
    if kind == "binary":
        return bool(given) and given <= set(TRUTH)
    if kind in ("number", "time") or not given:
        return False
    if levels:
        return len(given & {folded(level) for level in levels}) >= len(found & set(levels))
    # A scale with a label or two, such as 0 for "no pain", is still a number.
    return found <= set(names)


def letters_and_digits(label: str) -> str:
    return "".join(filter(str.isalnum, label.casefold()))


def is_no_arm(label: str) -> bool:
    """What an arm's column says of those who have none, as CDISC's ARM and ARMNRS do."""
    return bool(_NO_ARM.fullmatch(letters_and_digits(label)))
