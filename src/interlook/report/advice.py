"""The decision in plain words: advice to the committee, which decides."""

from collections.abc import Sequence

from interlook.report.model import Callout
from interlook.report.numbers import apart, fixed, percent
from interlook.report.sections import MethodReport
from interlook.schemas.results import Results

_COMMITTEE = "This is advice; the committee decides, on all the evidence."


def advice(looks: Sequence[Results], method: MethodReport, *, binding: bool) -> Callout:
    results = looks[-1]
    if results.decided_at:
        return _already_decided(looks, looks[results.decided_at - 1])
    if results.boundary is None:
        headline = "No test at this look." + " The rule advises continuing." * (not results.final)
        statistic = f"The statistic is {fixed(results.test.statistic)}."
        return Callout(headline, f"{results.boundary_note} {statistic} {_COMMITTEE}", urgent=False)
    comparison = _comparison(results, results.boundary)
    if results.decision == "reject":
        headline = f"The boundary is crossed. The rule advises stopping for {method.verdict}."
        if results.final:
            headline = f"The boundary is crossed. The final analysis shows {method.verdict}."
        shown = f"The data show {method.finding}."
        if method.verdict == "a difference":
            shown += " This report cannot say whether that is benefit or harm; see the estimates."
        return Callout(headline, f"{shown} {comparison} {_COMMITTEE}", urgent=True)
    if results.decision == "futility":
        headline = "The futility boundary is crossed. The rule advises stopping for futility."
        going_on = "It is not binding: going on would not raise the risk of a false positive."
        if binding:
            going_on = "It is binding: if the trial goes on, it can no longer show the effect."
        return Callout(headline, f"{comparison} {going_on} {_COMMITTEE}", urgent=True)
    if results.final:
        headline = "The boundary is not crossed. The final analysis does not show the effect."
        comparison += " That is not evidence that there is none: see the interval."
    else:
        headline = "The boundary is not crossed. The rule advises continuing."
    return Callout(headline, f"{comparison} {_COMMITTEE}", urgent=False)


def _already_decided(looks: Sequence[Results], deciding: Results) -> Callout:
    outcome = {
        "reject": "the boundary was crossed",
        "futility": "the futility boundary was crossed",
    }.get(deciding.decision, "the boundary was not crossed")
    text = f"At that look, {outcome}. That decision stands; the figures here are descriptive."
    if looks[-1].overrun:
        text = f"This overrun analysis adds the data that arrived afterwards. {text}"
    for look in looks:
        if look.continued_because:
            text += f" The committee went on, for this reason: “{look.continued_because}”"
    return Callout(f"The test was already decided at look {deciding.look}.", text, urgent=True)


def _comparison(results: Results, boundary: float) -> str:
    statistic, limit = apart(results.test.statistic, boundary)
    name = "Z" if results.test.scale == "z" else "chi-square"
    beyond, short = ("below", "above") if results.alternative == "less" else ("above", "below")
    side = f"or {beyond}"
    if results.test.scale == "z" and results.alternative == "two-sided":
        side = f"or above, or −{limit} or below"
    if results.futility_boundary is not None:
        floor = apart(results.test.statistic, results.futility_boundary)[1]
        side += f", and futility {floor} or {short}"
    return (
        f"The {name} statistic is {statistic}; crossing takes {limit} {side}. The trial has "
        f"{percent(results.fraction_reached)} of its planned information."
    )
