"""Decide whether the archive can take this look, and what its place there is."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from interlook.archive import layout
from interlook.errors import ArchiveError
from interlook.methods.contract import EDITION
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.errata import METHODS_VERSION
from interlook.schemas.stored.manifest import Amendment, Correction
from interlook.schemas.stored.results import Results
from interlook.tasks.amend import amendment, changes_since, listed
from interlook.tasks.history import History
from interlook.tasks.intent import Intent
from interlook.tasks.read import read_snapshot

_MOST_LOOKS = 200


@dataclass(frozen=True)
class Turn:
    """A look's place in the trial. `amendments` and `corrections` are all those so far."""

    earlier: History
    cutoff: Cutoff
    final: bool
    go_on: str | None = None
    overrun: bool = False
    revision: int = 1
    amendments: list[Amendment] = field(default_factory=list)
    corrections: list[Correction] = field(default_factory=list)
    arm_key: Mapping[str, str] = field(default_factory=dict)
    acknowledged: str | None = None
    edition: int = EDITION
    new_amendment: Amendment | None = None

    @property
    def look(self) -> int:
        return len(self.earlier.looks) + 1

    @classmethod
    def taken_by(cls, look: Results, history: History, plan: Plan) -> "Turn":
        return cls(
            history.before(look.look, plan.trial),
            Cutoff.parse(look.cutoff),
            look.final_requested,
            look.continued_because,
            look.overrun,
            look.revision,
            look.amendments,
            look.corrections,
            history.arm_key(look),
            look.acknowledged,
            look.edition,
        )


def admit(
    history: History,
    plan: Plan,
    files: Mapping[str, bytes],
    cutoff: Cutoff,
    final: bool,
    intent: Intent,
) -> Results | Turn:
    """The archived result if this very look has been taken, or else its turn."""
    if not history.looks:
        if intent != Intent():
            raise ArchiveError(f"{history.folder}: no look yet, so none to amend or to follow.")
        return Turn(history, cutoff, final)
    last = history.looks[-1]
    same = next((look for look in history.looks if Cutoff.parse(look.cutoff) == cutoff), None)
    difference = _difference(history, same, plan, files, final) if same else None
    # The same inputs give other figures once a later release has corrected the methods.
    if same and not difference and not (intent.correct and same.methods_version < METHODS_VERSION):
        return same
    if intent.correct and same is not last:
        raise ArchiveError(
            f"{history.folder}: only the latest look can be corrected, at its cutoff "
            f"{last.cutoff}. Later looks built on the others; the next snapshot sets them right."
        )
    turn = replace(Turn.taken_by(last, history, plan), final=final, acknowledged=intent.acknowledge)
    if intent.correct:
        correction = Correction(look=last.look, revision=last.revision + 1, reason=intent.correct)
        turn = replace(
            turn, revision=correction.revision, corrections=[*last.corrections, correction]
        )
    elif same:
        fix = (
            "If that look was wrong, give the reason with --correct; else" if same is last else "So"
        )
        raise ArchiveError(
            f"{history.folder}: look {same.look} already used the cutoff {cutoff}, {difference}. "
            f"{fix} repeat it as it was, or give a later cutoff."
        )
    else:
        _require_next(history, plan, cutoff, intent)
        earlier = history.before(last.look + 1, plan.trial)
        turn = replace(turn, earlier=earlier, cutoff=cutoff, revision=1)
        turn = replace(turn, go_on=intent.go_on, overrun=intent.overrun)
    if amended := amendment(history, plan, turn.look, intent.amend):
        return replace(turn, amendments=[*turn.amendments, amended], new_amendment=amended)
    return turn


def _difference(
    history: History, look: Results, plan: Plan, files: Mapping[str, bytes], final: bool
) -> str | None:
    """How these inputs differ from those of an archived look."""
    if changes := changes_since(history, look, plan):
        return f"with another plan: {listed(changes)}"
    archived = read_snapshot(plan, history.path(look) / layout.SNAPSHOT)
    if other := [name for name in files if archived.get(name) != files[name]]:
        return f"with other data in {', '.join(other)}"
    if final != look.final and (final or look.final_requested) and not look.overrun:
        return f"{'with' if look.final else 'without'} --final"
    return None


def _require_next(history: History, plan: Plan, cutoff: Cutoff, intent: Intent) -> None:
    last = history.looks[-1]
    last_cutoff, place = Cutoff.parse(last.cutoff), f"{history.folder}: look {last.look}"
    if cutoff.is_date != last_cutoff.is_date or cutoff.time < last_cutoff.time:
        raise ArchiveError(
            f"{history.folder}: the cutoff {cutoff} is not later than that of look {last.look}, "
            f"{last_cutoff}. Looks go forward in time; give a later cutoff."
        )
    if last.look >= _MOST_LOOKS:
        raise ArchiveError(f"{place} reached the limit of {_MOST_LOOKS} looks; none can follow.")
    if last.overrun:
        raise ArchiveError(f"{place} was the overrun analysis, and no look can follow it.")
    if last.decision == "continue" and intent.follows_a_stop:
        raise ArchiveError(f"{place} did not stop the trial. Leave out --go-on and --overrun.")
    if last.final and not intent.overrun:
        raise ArchiveError(f"{place} was the final look. Late data can be added with --overrun.")
    # A look after the deciding one was admitted with the reason, which serves for the rest too.
    deciding = history.deciding_look(futility_binds=plan.monitoring.binding)
    if deciding is last and not intent.follows_a_stop:
        raise ArchiveError(
            f"{place} crossed a stopping boundary, so the test is decided. If the committee goes "
            "on regardless, give its reason with --go-on; to add late data once, give --overrun."
        )
