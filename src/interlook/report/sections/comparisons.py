"""Each arm's or regime's own decision, and the advice when those decisions differ."""

from interlook.methods.numerics.pivots import pivot_of
from interlook.report.context import OutcomeAtLook, OutcomeContext
from interlook.report.model import Block, Callout, Table
from interlook.report.numbers import fixed
from interlook.report.sections.methods.method_report import MethodReport
from interlook.report.wording import in_a_list

_BOUNDARIES = {"reject": "boundary", "harm": "harm boundary", "futility": "futility boundary"}
_STATES = {
    "continue": "Goes on",
    "not-rejected": "Not crossed at the final look",
    "dropped": "Dropped",
}


def decisions_differ(look: OutcomeAtLook) -> bool:
    """Whether the comparisons' decisions differ, so that one sentence on all would mislead."""
    if not look.is_analysed or look.record.review or look.record.overrun:
        return False
    comparisons = look.hypothesis.comparisons.values()
    closed = [
        comparison
        for comparison in comparisons
        if comparison.decision == "dropped" or (comparison.decided_at or look.number) < look.number
    ]
    if len(closed) == len(comparisons) and not look.record.dropped:
        return False
    decisions = {comparison.decision for comparison in comparisons} - {"not-rejected"}
    return bool(closed) or len(decisions) > 1 or ("harm" in decisions and len(comparisons) > 1)


def new_crossings(look: OutcomeAtLook) -> str:
    """A clause that says which comparisons crossed which boundary at this look."""
    said = [
        f"the {boundary} is crossed by {in_a_list(arms)}"
        for decision, boundary in _BOUNDARIES.items()
        if (arms := _newly(look, decision))
    ]
    return ", and ".join(said) or "no boundary is newly crossed"


def advice_by_comparison(outcome: OutcomeContext, method: MethodReport, comparison: str) -> Callout:
    look = outcome.latest
    advised = _final_showing(outcome, method) if look.record.final else _stop_or_go_on(look, method)
    found, is_news = new_crossings(look), any(_newly(look, decision) for decision in _BOUNDARIES)
    shown = f"The data show {method.finding}. " if _newly(look, "reject") else ""
    return Callout(f"{found[0].upper()}{found[1:]}. {advised}", shown + comparison, urgent=is_news)


def _final_showing(outcome: OutcomeContext, method: MethodReport) -> str:
    *earlier, final = outcome.looks
    shown = [f"{method.verdict(final, arm)} for {arm}" for arm in _newly(final, "reject")]
    shown += [
        f"{method.verdict(look, arm)} for {arm} (since look {look.number})"
        for arm, comparison in final.hypothesis.comparisons.items()
        for look in earlier
        if comparison.decision == "reject" and comparison.decided_at == look.number
    ]
    if not shown:
        return "The final analysis does not show the effect."
    return f"The final analysis shows {in_a_list(shown)}."


def _stop_or_go_on(look: OutcomeAtLook, method: MethodReport) -> str:
    stopping = [f"{arm} for {method.verdict(look, arm)}" for arm in _newly(look, "reject")]
    stopping += [f"{arm} for {why}" for why in ("harm", "futility") for arm in _newly(look, why)]
    steps = (("stopping", stopping), ("continuing with", _newly(look, "continue")))
    said = ", and ".join(f"{verb} {in_a_list(arms)}" for verb, arms in steps if arms)
    return f"The rule advises {said}." if said else "Every comparison is decided or dropped."


def comparison_table(outcome: OutcomeContext, method: MethodReport) -> list[Block]:
    latest, looks = outcome.latest, outcome.looks
    comparisons = latest.hypothesis.comparisons
    decisions = {comparison.decision for comparison in comparisons.values()}
    if len(decisions) < 2 and not decisions_differ(latest):
        return []
    rows = []
    for arm, comparison in comparisons.items():
        decision = comparison.decision
        deciding = next((look for look in looks if look.number == comparison.decided_at), latest)
        if decision == "harm":
            deciding = next(look for look in looks if arm in look.hypothesis.harm_crossed)
        state = _STATES.get(decision) or f"Crossed the {_BOUNDARIES[decision]}"
        if decision == "reject":
            state = f"Crossed, for {method.verdict(deciding, arm)},"
        if decision not in ("continue", "not-rejected"):
            state += f" at look {deciding.number}"
        fit = latest.test.quantities.get(arm)
        rows.append([arm, state, fixed(pivot_of(fit).z()) if fit else "none yet"])
    crossing = {arm for decision in _BOUNDARIES for arm in _newly(latest, decision)}
    marked = [row for row, arm in enumerate(comparisons) if arm in crossing]
    note = (
        "The boundary allows for all of them, whichever go on. Once one is decided or dropped, its "
        "figures are descriptive."
    )
    return [Table("Each comparison", ["", "Its course", "Z now"], rows, note, 2, marked)]


def _newly(look: OutcomeAtLook, decision: str) -> list[str]:
    """The comparisons that have this decision from this look, and not from an earlier one."""
    return [
        arm
        for arm, comparison in look.hypothesis.comparisons.items()
        if comparison.decision == decision and comparison.decided_at in (None, look.number)
    ]
