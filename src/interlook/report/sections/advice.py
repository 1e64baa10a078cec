"""The decision in plain words: advice to the committee, which decides."""

from collections.abc import Sequence
from dataclasses import replace

from interlook.report.leading import of_leading
from interlook.report.model import Callout
from interlook.report.numbers import apart, fixed, percent
from interlook.report.sections.courses import course_advice, courses_differ
from interlook.report.sections.methods.contract import MethodReport
from interlook.report.sections.standing import changed_decision
from interlook.report.wording import in_a_list
from interlook.schemas.stored.results import Filed, Harm, Results, tests_among

_COMMITTEE = "This is advice; the committee decides, on all the evidence."
_NO_ANSWER = "What the committee decided then is not on record."
_REVIEW = "This is a review: no test was made."
_SPENDS_NOTHING = "It spends no alpha, and leaves the later boundaries as they would have been."
_MOST_HARMS = 3


def unanswered_stops(looks: Sequence[Results]) -> list[Results]:
    since = max((k for k, look in enumerate(looks) if look.continued_because), default=0)
    stops = ("reject", "futility", "harm")
    return [look for look in looks[since:] if look.decision in stops and not look.decided_at]


def advice(looks: Sequence[Results], method: MethodReport, *, binding: bool) -> Callout:
    callout = _with_harms(looks, method, binding)
    if earlier := [
        *filter(None, [changed_decision(looks[-1])]),
        *_earlier_advice(looks, binding),
        *_harm_after_a_decision(looks[-1]),
    ]:
        return Callout(callout.headline, " ".join([*earlier, callout.text]), urgent=True)
    return callout


def without_estimate(filed: Sequence[Filed]) -> Callout:
    text = f"{_SPENDS_NOTHING} Without an estimate, the outcome cannot signal harm."
    if decided := filed[-1].decided_at:
        text += f" The test was already decided at look {decided}, and that decision stands."
    elif stops := unanswered_stops(tests_among(filed)):
        text += f" Look {stops[0].look} crossed the {stops[0].decision} boundary. {_NO_ANSWER}"
    return Callout(_REVIEW, text, urgent=bool(decided))


def _earlier_advice(looks: Sequence[Results], binding: bool) -> list[str]:
    """A boundary that does not bind decides nothing, so the watcher has gone on past it."""
    firsts = {x.decision: x.look for x in reversed(unanswered_stops(looks))}
    return [
        f"Look {look} crossed the {kind} boundary, which does not bind. {_NO_ANSWER}"
        for kind, look in firsts.items()
        if kind in ("harm", *["futility"] * (not binding))
        and look != looks[-1].look
        and not (looks[-1].overrun or any(x.dropped for x in looks if x.look > look))
    ]


def _harm_after_a_decision(results: Results) -> list[str]:
    late = [x for x in results.harm_crossed if results.comparisons[x].decision != "harm"]
    return [f"The harm boundary is now crossed by {in_a_list(late)}."] if late else []


def _for_harm(results: Results) -> Callout:
    advised = (
        "The final analysis shows harm." if results.final else "The rule advises stopping for harm."
    )
    text = (
        f"Z from no effect is at or beyond {fixed(results.harm_boundary or 0)}. The trial has "
        f"{percent(results.fraction_reached)} of its planned information."
        f"{' This boundary does not bind.' * (not results.final)} {_COMMITTEE}"
    )
    return Callout(f"The harm boundary is crossed. {advised}", text, urgent=True)


def _with_harms(looks: Sequence[Results], method: MethodReport, binding: bool) -> Callout:
    results, rule = looks[-1], _of_the_rule(looks, method, binding)
    if not results.harm:
        return rule
    arms, evidence = in_a_list(results.harm_signals), [_harm(each, method) for each in results.harm]
    if len(evidence) > _MOST_HARMS:
        evidence[_MOST_HARMS:] = ["The tables below have the others."]
    is_for_harm = results.decision == "reject" and method.verdict(results) == "harm"
    if (is_for_harm and not results.decided_at) or set(results.harm_signals) <= set(
        results.harm_crossed
    ):
        return replace(
            rule, text=" ".join([rule.text.removesuffix(f" {_COMMITTEE}"), *evidence, _COMMITTEE])
        )
    headline = f"There is a signal of harm from {arms}."
    caution = "That is not adjusted for repeated looks, and the committee should weigh it."
    if results.masking == "full":
        headline = f"Outcomes are worse on {arms}, which may be harm."
        caution = (
            "That is harm unless the worse arm is the control. The committee should consider "
            "asking for the arms to be unmasked."
        )
    is_named = results.decided_at or courses_differ(results)
    if results.crossed and len(results.test.quantities) > 1 and not is_named:
        headline = f"The crossing is by {in_a_list(results.crossed)}. {headline}"
    text = " ".join(
        [rule.text, *evidence, caution] if results.decided_at else [*evidence, caution, rule.text]
    )
    return Callout(f"{rule.headline} {headline}", text, urgent=True)


def _harm(harm: Harm, method: MethodReport) -> str:
    scale = method.contrast_scale if harm.what and method.contrast_scale else method.scale
    measure = ", ".join(filter(None, [scale.name[0].lower() + scale.name[1:], harm.what]))
    against = f"on {harm.against}" if harm.against else "the value to beat"
    shift = 0.0 if harm.against else method.control_value
    limits = scale.limits(harm.interval[0] + shift, harm.interval[1] + shift)
    return f"Outcomes on {harm.arm} are worse than {against} ({measure}: 95% interval {limits})."


def _of_the_rule(looks: Sequence[Results], method: MethodReport, binding: bool) -> Callout:
    results = looks[-1]
    if courses_differ(results) and results.boundary is not None:
        return course_advice(
            looks, method, f"{_what_crossing_takes(results, results.boundary)} {_COMMITTEE}"
        )
    if results.decision == "harm" and not results.decided_at:
        return _for_harm(results)
    if results.decided_at:
        deciding = next(look for look in looks if look.look == results.decided_at)
        return _already_decided(looks, deciding, method)
    if results.review:
        return Callout(_REVIEW, f"{_SPENDS_NOTHING} The estimate is descriptive.", urgent=False)
    if results.boundary is None:
        headline = "No test at this look." + " The rule advises continuing." * (not results.final)
        whose = of_leading(results.test, results.alternative)
        statistic = f"The statistic is {fixed(results.test.statistic)}{whose}."
        return Callout(headline, f"{results.boundary_note} {statistic} {_COMMITTEE}", urgent=False)
    return _at_the_boundary(results, _comparison(results, results.boundary), method, binding)


def _at_the_boundary(
    results: Results, comparison: str, method: MethodReport, binding: bool
) -> Callout:
    if results.decision == "reject":
        headline = (
            f"The boundary is crossed. The rule advises stopping for {method.verdict(results)}."
        )
        if results.final:
            headline = (
                f"The boundary is crossed. The final analysis shows {method.verdict(results)}."
            )
        shown = f"The data show {method.finding}."
        if method.verdict(results) == "a difference" and not results.harm:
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
        comparison += " Not crossing does not show that the arms are alike: see the interval."
    else:
        headline = "The boundary is not crossed. The rule advises continuing."
    return Callout(headline, f"{comparison} {_COMMITTEE}", urgent=False)


def _already_decided(looks: Sequence[Results], deciding: Results, method: MethodReport) -> Callout:
    by = (
        f", by {in_a_list(deciding.crossed)}"
        if deciding.crossed and len(deciding.test.quantities) > 1
        else ""
    )
    advised = "the analysis showed" if deciding.final else "the rule advised stopping for"
    outcome = {
        "reject": f"the boundary was crossed{by}, and {advised} {method.verdict(deciding)}",
        "futility": "the futility boundary was crossed, and the rule advised stopping",
        "harm": "the harm boundary was crossed, and the rule advised stopping",
    }.get(deciding.decision, "the boundary was not crossed")
    text = f"At look {deciding.look}, {outcome}. "
    text += "That decision stands; the figures here are descriptive."
    if looks[-1].overrun:
        text = f"This overrun analysis adds the data that arrived afterwards. {text}"
    elif deciding in unanswered_stops(looks):
        text += f" {_NO_ANSWER}"
    for look in looks:
        if look.continued_because:
            text += f" The committee went on, for this reason: “{look.continued_because}”"
    return Callout(f"The test was already decided at look {deciding.look}.", text, urgent=True)


def _comparison(results: Results, boundary: float) -> str:
    name = "Z" if results.test.scale == "z" else "chi-square"
    statistic, takes = (
        apart(results.test.statistic, boundary)[0],
        _what_crossing_takes(results, boundary),
    )
    whose = of_leading(results.test, results.alternative)
    return f"The {name} statistic is {statistic}{whose}; c{takes[1:]}"


def _what_crossing_takes(results: Results, boundary: float) -> str:
    limit = apart(results.test.statistic, boundary)[1]
    beyond, short = ("below", "above") if results.alternative == "less" else ("above", "below")
    side = f"or {beyond}"
    if results.test.scale == "z" and results.alternative == "two-sided":
        side = f"or above, or −{limit} or below"
    if results.futility_boundary is not None:
        floor = apart(results.test.statistic, results.futility_boundary)[1]
        side += f", and futility {floor} or {short}"
    if (harm := results.harm_boundary) is not None:
        side += (
            f", and harm a Z from no effect of {fixed(harm)} or {'below' if harm < 0 else 'above'}"
        )
    return (
        f"Crossing takes {limit} {side}. The trial has {percent(results.fraction_reached)} of its "
        "planned information."
    )
