"""The advice where the arms, or regimes, have each taken a course of their own."""

from collections.abc import Sequence
from typing import TypeGuard

from interlook.methods.numerics.pivots import pivot_of
from interlook.report.model import Block, Callout, Table
from interlook.report.numbers import fixed
from interlook.report.sections.methods.contract import MethodReport
from interlook.report.wording import in_a_list
from interlook.schemas.stored.results import Filed, Results

_BOUNDARIES = {"reject": "boundary", "harm": "harm boundary", "futility": "futility boundary"}
_STATES = {
    "continue": "Goes on",
    "not-rejected": "Not crossed at the final look",
    "dropped": "Dropped",
}


def courses_differ(results: Filed) -> TypeGuard[Results]:
    """Whether one sentence on the whole trial would mislead."""
    if not isinstance(results, Results) or results.review or results.overrun:
        return False
    each = results.comparisons.values()
    left = [
        x for x in each if x.decision == "dropped" or (x.decided_at or results.look) < results.look
    ]
    if len(left) == len(each) and not results.dropped:
        return False
    decisions = {x.decision for x in each} - {"not-rejected"}
    return bool(left) or len(decisions) > 1 or ("harm" in decisions and len(each) > 1)


def news(results: Results) -> str:
    """A clause on what this look found."""
    said = [
        f"the {what} is crossed by {in_a_list(names)}"
        for x, what in _BOUNDARIES.items()
        if (names := _now(results, x))
    ]
    return ", and ".join(said) or "no boundary is newly crossed"


def course_advice(looks: Sequence[Results], method: MethodReport, comparison: str) -> Callout:
    results, crossing = looks[-1], _now(looks[-1], "reject")
    stopping = [f"{x} for {_verdict(results, x, method)}" for x in crossing]
    if results.final:
        shown = [f"{_verdict(results, x, method)} for {x}" for x in crossing]
        shown += [
            f"{_verdict(look, name, method)} for {name} (since look {look.look})"
            for name, each in results.comparisons.items()
            for look in looks[:-1]
            if each.decision == "reject" and each.decided_at == look.look
        ]
        advice = (
            f"The final analysis shows {in_a_list(shown)}."
            if shown
            else "The final analysis does not show the effect."
        )
    else:
        stopping += [f"{x} for {why}" for why in ("harm", "futility") for x in _now(results, why)]
        steps = (("stopping", stopping), ("continuing with", _now(results, "continue")))
        said = ", and ".join(f"{verb} {in_a_list(names)}" for verb, names in steps if names)
        advice = f"The rule advises {said}." if said else "Every comparison is decided or dropped."
    found, is_news = news(results), any(_now(results, each) for each in _BOUNDARIES)
    text = f"The data show {method.finding}. " * bool(crossing) + comparison
    return Callout(f"{found[0].upper()}{found[1:]}. {advice}", text, urgent=is_news)


def course_table(looks: Sequence[Results], method: MethodReport) -> list[Block]:
    results = looks[-1]
    if len({x.decision for x in results.comparisons.values()}) < 2 and not courses_differ(results):
        return []
    rows = []
    for name, each in results.comparisons.items():
        deciding = next((x for x in looks if x.look == each.decided_at), results)
        if each.decision == "harm":
            deciding = next(x for x in looks if name in x.harm_crossed)
        fit = results.test.quantities.get(name)
        state = _STATES.get(each.decision) or f"Crossed the {_BOUNDARIES[each.decision]}"
        if each.decision == "reject":
            state = f"Crossed, for {_verdict(deciding, name, method)},"
        when = f" at look {deciding.look}" * (each.decision not in ("continue", "not-rejected"))
        rows.append([name, state + when, fixed(pivot_of(fit).z()) if fit else "none yet"])
    new = [
        k
        for k, x in enumerate(results.comparisons)
        if any(x in _now(results, y) for y in _BOUNDARIES)
    ]
    note = (
        "The boundary allows for all of them, whichever go on. Once one is decided or dropped, its "
        "figures are descriptive."
    )
    return [Table("Each comparison", ["", "Its course", "Z now"], rows, note, 2, new)]


def _now(results: Results, decision: str) -> list[str]:
    each = results.comparisons.items()
    return [k for k, x in each if x.decision == decision and x.decided_at in (None, results.look)]


def _verdict(look: Results, name: str, method: MethodReport) -> str:
    return method.verdict(look.model_copy(update={"crossed": [name]}))
