"""Take the arms' names out of users' text, where they would undo a mask."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

# Words of arms' labels that name no treatment where they stand in a medical term.
_ORDINARY = {"active", "care", "control", "daily", "dose", "drug", "high", "medium", "only", "plus"}
_ORDINARY |= {"standard", "study", "test", "therapy", "treatment", "usual", "weekly", "with"}
_ORDINARY |= {"and", "arm", "low", "mid", "new", "old"}
# A word of four letters or more, an abbreviation such as ASA, or a code such as AB-123.
_NAME = r"[^\W\d_]{2,}-?\d{2,}|[^\W\d_]{4,}|\b[A-Z]{3}\b"


@dataclass(frozen=True)
class ArmNames:
    """The words in the labels of these `arms` that name a treatment."""

    arms: Sequence[str]

    @cached_property
    def _pattern(self) -> re.Pattern[str] | None:
        found = {word for arm in self.arms for word in re.findall(_NAME, arm)}
        names = sorted((word for word in found if word.casefold() not in _ORDINARY), key=len)
        either = "|".join(map(re.escape, reversed(names)))
        return re.compile(rf"(?i)(?<![^\W_])(?:{either})(?![^\W_])") if names else None

    def hidden(self, text: str) -> str:
        return self._pattern.sub("[treatment]", text) if self._pattern else text

    def kept_apart(self, names: Iterable[str]) -> dict[str, str]:
        """Each name as it is shown. Those that would become one are numbered."""
        shown = {name: self.hidden(name) for name in names}
        counts, so_far = Counter(shown.values()), Counter[str]()
        for name, text in shown.items():
            so_far[text] += 1
            shown[name] = f"{text} ({so_far[text]})" if counts[text] > 1 else text
        return shown
