"""Each arm's, or regime's, own course: it may cross, be futile or be dropped while others go on."""

from collections.abc import Collection, Mapping, Sequence

from interlook.errors import PlanError, quoted, suggestion
from interlook.methods.cohort import Cohort
from interlook.methods.contract import Statistic
from interlook.methods.monitoring.rule import Decision
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.estimates import Comparison
from interlook.trial.history import History
from interlook.trial.pending import PendingLook


def compared(plan: Plan, cohort: Cohort, statistic: Statistic) -> list[str]:
    """With concurrent controls, these include any arm that has yet to join the test."""
    return list(cohort.arms[1:] if plan.subjects.controls == "concurrent" else statistic.each)


def settled(plan: Plan, look: PendingLook, names: Sequence[str]) -> dict[str, Comparison]:
    """Those that this look no longer tests."""
    before = _settled_before(plan, look.earlier)
    for name in (name for name in look.drop if name not in names):
        hint = suggestion(name, names) or f" It can name {quoted(names)}." * bool(names)
        raise PlanError(f"--drop {name!r}: the report has no comparison of that name.{hint}")
    found = dict.fromkeys(look.drop, Comparison(decision="dropped", decided_at=look.look)) | before
    has_a_result = any(each.decision == "reject" for each in before.values())
    if found.keys() != before.keys() and found.keys() >= set(names) and not has_a_result:
        raise PlanError("--drop would leave nothing to test. Leave it out; --final ends a trial.")
    return {name: found[name] for name in names if name in found}


def as_of(plan: Plan, look: int, decisions: Mapping[str, Decision]) -> dict[str, Comparison]:
    lasting: Collection[str] = plan.monitoring.lasting
    return {
        name: Comparison(decision=each, decided_at=look if each in lasting else None)
        for name, each in decisions.items()
    }


def _settled_before(plan: Plan, history: History) -> dict[str, Comparison]:
    """Looks of an older release say only what crossed, and what the whole trial decided."""
    found: dict[str, Comparison] = {}
    for look in history.looks:
        names = look.test.quantities
        rest = "continue" if look.decision == "reject" and len(names) > 1 else look.decision
        inferred = as_of(
            plan, look.look, {x: "reject" if x in look.crossed else rest for x in names}
        )
        found = {k: x for k, x in (look.comparisons or inferred).items() if x.decided_at} | found
    return found
