"""The decision in plain words: advice to the committee, which decides."""

from interlook.report.model import Callout
from interlook.report.numbers import apart, fixed, percent
from interlook.report.sections import MethodReport
from interlook.schemas.results import Results

_COMMITTEE = "This is advice; the committee decides, on all the evidence."


def advice(results: Results, method: MethodReport) -> Callout:
    if results.boundary is None:
        headline = "No test at this look."
        if not results.final:
            headline += " The rule advises continuing."
        statistic = f"The statistic is {fixed(results.test.statistic)}."
        return Callout(headline, f"{results.boundary_note} {statistic} {_COMMITTEE}", urgent=False)
    comparison = _comparison(results, results.boundary)
    if results.decision == "reject":
        headline = f"The boundary is crossed. The rule advises stopping for {method.verdict}."
        if results.final:
            headline = f"The boundary is crossed. The final analysis shows {method.verdict}."
        shown = f"The data show {method.finding}."
        if method.verdict == "a difference":
            shown += " The plan does not say whether that means benefit or harm; see the estimates."
        return Callout(headline, f"{shown} {comparison} {_COMMITTEE}", urgent=True)
    if results.final:
        headline = "The boundary is not crossed. The final analysis does not show the effect."
        comparison += " That is not evidence that there is none: see the interval."
    else:
        headline = "The boundary is not crossed. The rule advises continuing."
    return Callout(headline, f"{comparison} {_COMMITTEE}", urgent=False)


def _comparison(results: Results, boundary: float) -> str:
    statistic, limit = apart(results.test.statistic, boundary)
    name = "Z" if results.test.scale == "z" else "chi-square"
    side = "or below" if boundary < 0 else "or above"
    if results.test.scale == "z" and results.alternative == "two-sided":
        side = f"or above, or −{limit} or below"
    share = percent(results.fraction_reached)
    return (
        f"The {name} statistic is {statistic}; crossing takes {limit} {side}. The trial has "
        f"{share} of its planned information."
    )
