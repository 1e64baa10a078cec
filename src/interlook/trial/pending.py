"""A look that the trial has admitted, and that is yet to be computed."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from interlook.methods.contract import EDITION
from interlook.methods.monitoring.monte_carlo import DRAWS
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.manifest import Amendment
from interlook.schemas.stored.results import Correction, Filed, dropped_at
from interlook.trial.history import History


@dataclass(frozen=True)
class PendingLook:
    """`amendments` and `corrections` are all those so far.

    A correction `inherits` the reason that the look it replaces had `acknowledged`. A simulated
    look can do with fewer `draws` for its boundaries.
    """

    earlier: History
    cutoff: Cutoff
    final: bool = False
    interim: bool = False
    go_on: str | None = None
    overrun: bool = False
    revision: int = 1
    amendments: list[Amendment] = field(default_factory=list)
    corrections: list[Correction] = field(default_factory=list)
    arm_key: Mapping[str, str] = field(default_factory=dict)
    acknowledged: str | None = None
    inherits: Filed | None = None
    edition: int = EDITION
    new_amendment: Amendment | None = None
    in_the_future: bool = False
    review: bool = False
    own_words: Mapping[str, bytes] = field(default_factory=dict)
    drop: tuple[str, ...] = ()
    draws: int = DRAWS

    @property
    def look(self) -> int:
        return len(self.earlier.filed) + 1

    @classmethod
    def again(cls, look: Filed, history: History, plan: Plan) -> "PendingLook":
        """With all that the filed `look` was asked for."""
        return cls(
            earlier=history.before(look.look, plan),
            cutoff=Cutoff.parse(look.cutoff),
            final=look.final_requested,
            interim=look.kept_interim,
            go_on=look.continued_because,
            overrun=look.overrun,
            revision=look.revision,
            amendments=look.amendments,
            corrections=look.corrections,
            arm_key=history.evidence.arm_key(look),
            inherits=look,
            edition=look.edition,
            review=look.review,
            drop=dropped_at(look),
        )

    @classmethod
    def after(cls, history: History, plan: Plan, cutoff: Cutoff) -> "PendingLook":
        """An ordinary next look."""
        if not history.filed:
            return cls(history, cutoff)
        last = history.filed[-1]
        return cls(
            earlier=history.before(last.look + 1, plan),
            cutoff=cutoff,
            amendments=last.amendments,
            corrections=last.corrections,
            arm_key=history.evidence.arm_key(last),
            edition=last.edition,
        )
