"""Whether a snapshot that the watcher refused gets another try."""

from collections.abc import Sequence

from interlook.schemas.cutoff import Cutoff
from interlook.schemas.stored.manifest import Entry


def refusal_stands(refusal: Entry, ledger: Sequence[Entry], *, same_plan: bool) -> bool:
    """Another plan, or any look since, may have removed the cause; unless one has overtaken it."""
    looks = {entry.look: entry for entry in ledger if entry.event == "look"}.values()
    cutoff = Cutoff.parse(refusal.cutoff).time
    if any(Cutoff.parse(look.cutoff).time >= cutoff for look in looks):
        return True
    return same_plan and all(look.sequence < refusal.sequence for look in looks)
