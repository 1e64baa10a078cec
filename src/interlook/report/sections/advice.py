"""The decision in plain words: advice to the committee, which decides."""

from dataclasses import replace

from interlook.report.context import OutcomeAtLook, OutcomeContext
from interlook.report.model import Callout
from interlook.report.numbers import apart, fixed, percent
from interlook.report.sections.comparisons import advice_by_comparison, decisions_differ
from interlook.report.sections.methods.method_report import MethodReport
from interlook.report.wording import in_a_list
from interlook.schemas.stored.record import LookRecord
from interlook.schemas.stored.results import Harm

_COMMITTEE = "This is advice; the committee decides, on all the evidence."
_NO_ANSWER = "What the committee decided then is not on record."
_REVIEW = "This is a review: no test was made."
_SPENDS_NOTHING = "It spends no alpha, and leaves the later boundaries as they would have been."
_MOST_HARMS = 3
_SAID_BEFORE = {
    "continue": "advised continuing",
    "reject": "found the boundary crossed",
    "futility": "found the futility boundary crossed",
    "harm": "found the harm boundary crossed",
    "not-rejected": "found the boundary not crossed at the final look",
}


def advice(outcome: OutcomeContext, method: MethodReport) -> Callout:
    """What a hypothesis's stopping rules advise at this look, with any signal of harm."""
    callout = _with_harms(outcome, method)
    if earlier := [
        *filter(None, [_changed_decision(outcome.latest.record)]),
        *_earlier_advice(outcome),
        *_harm_after_a_decision(outcome.latest),
    ]:
        return Callout(callout.headline, " ".join([*earlier, callout.text]), urgent=True)
    return callout


def without_estimate(outcome: OutcomeContext) -> Callout:
    """The advice at a review whose data allow no estimate."""
    text = f"{_SPENDS_NOTHING} Without an estimate, the outcome cannot signal harm."
    if decided := outcome.latest.hypothesis.decided_at:
        text += f" The test was already decided at look {decided}, and that decision stands."
    elif stops := outcome.unanswered_stops:
        kind = stops[0].hypothesis.decision
        text += f" Look {stops[0].number} crossed the {kind} boundary. {_NO_ANSWER}"
    return Callout(_REVIEW, text, urgent=bool(decided))


def _changed_decision(record: LookRecord) -> str:
    """A sentence for a correction that decides otherwise than the version it replaces."""
    if record.revision > 1 and record.corrections[-1].review_was and not record.review:
        return (
            "This test replaces a review, whose estimate had been seen. The level holds only if a "
            "test was meant all along."
        )
    was = record.corrections[-1].decision_was if record.revision > 1 else None
    if was is None or was == record.decision:
        return ""
    return f"This correction changes the decision: the report that it replaces {_SAID_BEFORE[was]}."


def _earlier_advice(outcome: OutcomeContext) -> list[str]:
    """A sentence for each boundary that does not bind, and that the watcher has gone on past."""
    latest, drops = outcome.latest, outcome.state.drops
    firsts = {stop.hypothesis.decision: stop.number for stop in reversed(outcome.unanswered_stops)}
    not_binding = ["harm"] if outcome.monitoring.binding else ["harm", "futility"]
    return [
        f"Look {number} crossed the {kind} boundary, which does not bind. {_NO_ANSWER}"
        for kind, number in firsts.items()
        if kind in not_binding
        and number != latest.number
        and not (latest.record.overrun or any(drop.look > number for drop in drops))
    ]


def _harm_after_a_decision(look: OutcomeAtLook) -> list[str]:
    comparisons = look.hypothesis.comparisons
    late = [arm for arm in look.hypothesis.harm_crossed if comparisons[arm].decision != "harm"]
    return [f"The harm boundary is now crossed by {in_a_list(late)}."] if late else []


def _for_harm(look: OutcomeAtLook) -> Callout:
    advised, caveat = "The rule advises stopping for harm.", " This boundary does not bind."
    if look.record.final:
        advised, caveat = "The final analysis shows harm.", ""
    text = (
        f"Z from no effect is at or beyond {fixed(look.hypothesis.harm_boundary or 0)}. The trial "
        f"has {percent(look.fraction_reached)} of its planned information.{caveat} {_COMMITTEE}"
    )
    return Callout(f"The harm boundary is crossed. {advised}", text, urgent=True)


def _with_harms(outcome: OutcomeContext, method: MethodReport) -> Callout:
    look, rule = outcome.latest, _of_the_rule(outcome, method)
    if not look.analysis.harm:
        return rule
    result, arms = look.hypothesis, in_a_list(look.harm_signals)
    evidence = [_harm(harm, method) for harm in look.analysis.harm]
    if len(evidence) > _MOST_HARMS:
        evidence[_MOST_HARMS:] = ["The tables below have the others."]
    is_for_harm = result.decision == "reject" and method.verdict(look) == "harm"
    all_have_crossed = set(look.harm_signals) <= set(result.harm_crossed)
    if (is_for_harm and not result.decided_at) or all_have_crossed:
        return replace(
            rule, text=" ".join([rule.text.removesuffix(f" {_COMMITTEE}"), *evidence, _COMMITTEE])
        )
    headline = f"There is a signal of harm from {arms}."
    caution = "That is not adjusted for repeated looks, and the committee should weigh it."
    if look.record.masking == "full":
        headline = f"Outcomes are worse on {arms}, which may be harm."
        caution = (
            "That is harm unless the worse arm is the control. The committee should consider "
            "asking for the arms to be unmasked."
        )
    is_named = result.decided_at or decisions_differ(look)
    if result.crossed and len(look.test.quantities) > 1 and not is_named:
        headline = f"The crossing is by {in_a_list(result.crossed)}. {headline}"
    text = " ".join(
        [rule.text, *evidence, caution] if result.decided_at else [*evidence, caution, rule.text]
    )
    return Callout(f"{rule.headline} {headline}", text, urgent=True)


def _harm(harm: Harm, method: MethodReport) -> str:
    scale = method.contrast_scale if harm.what and method.contrast_scale else method.scale
    measure = ", ".join(filter(None, [scale.name[0].lower() + scale.name[1:], harm.what]))
    against = f"on {harm.against}" if harm.against else "the value to beat"
    shift = 0.0 if harm.against else method.control_value
    limits = scale.limits(harm.interval[0] + shift, harm.interval[1] + shift)
    return f"Outcomes on {harm.arm} are worse than {against} ({measure}: 95% interval {limits})."


def _of_the_rule(outcome: OutcomeContext, method: MethodReport) -> Callout:
    look, result = outcome.latest, outcome.latest.hypothesis
    if decisions_differ(look) and result.boundary is not None:
        takes = _what_crossing_takes(look, result.boundary)
        return advice_by_comparison(outcome, method, f"{takes} {_COMMITTEE}")
    if result.decision == "harm" and not result.decided_at:
        return _for_harm(look)
    if result.decided_at:
        return _already_decided(outcome, method)
    if look.record.review:
        return Callout(_REVIEW, f"{_SPENDS_NOTHING} The estimate is descriptive.", urgent=False)
    if result.boundary is None:
        headline = "No test at this look."
        if not look.record.final:
            headline += " The rule advises continuing."
        whose = look.for_most_extreme
        statistic = f"The statistic is {fixed(look.test.statistic)}{whose}."
        return Callout(headline, f"{result.boundary_note} {statistic} {_COMMITTEE}", urgent=False)
    return _at_the_boundary(outcome, _comparison(look, result.boundary), method)


def _at_the_boundary(outcome: OutcomeContext, comparison: str, method: MethodReport) -> Callout:
    look = outcome.latest
    if look.hypothesis.decision == "reject":
        verdict = method.verdict(look)
        headline = f"The boundary is crossed. The rule advises stopping for {verdict}."
        if look.record.final:
            headline = f"The boundary is crossed. The final analysis shows {verdict}."
        shown = f"The data show {method.finding}."
        if verdict == "a difference" and not look.analysis.harm:
            shown += " This report cannot say whether that is benefit or harm; see the estimates."
        return Callout(headline, f"{shown} {comparison} {_COMMITTEE}", urgent=True)
    if look.hypothesis.decision == "futility":
        headline = "The futility boundary is crossed. The rule advises stopping for futility."
        going_on = "It is not binding: going on would not raise the risk of a false positive."
        if outcome.monitoring.binding:
            going_on = "It is binding: if the trial goes on, it can no longer show the effect."
        return Callout(headline, f"{comparison} {going_on} {_COMMITTEE}", urgent=True)
    if look.record.final:
        headline = "The boundary is not crossed. The final analysis does not show the effect."
        comparison += " Not crossing does not show that the arms are alike: see the interval."
    else:
        headline = "The boundary is not crossed. The rule advises continuing."
    return Callout(headline, f"{comparison} {_COMMITTEE}", urgent=False)


def _already_decided(outcome: OutcomeContext, method: MethodReport) -> Callout:
    number = outcome.latest.hypothesis.decided_at
    deciding = next(look for look in outcome.looks if look.number == number)
    crossed = deciding.hypothesis.crossed
    by = f", by {in_a_list(crossed)}" if crossed and len(deciding.test.quantities) > 1 else ""
    advised = "the analysis showed" if deciding.record.final else "the rule advised stopping for"
    happened = {
        "reject": f"the boundary was crossed{by}, and {advised} {method.verdict(deciding)}",
        "futility": "the futility boundary was crossed, and the rule advised stopping",
        "harm": "the harm boundary was crossed, and the rule advised stopping",
    }.get(deciding.hypothesis.decision, "the boundary was not crossed")
    text = f"At look {number}, {happened}. That decision stands; the figures here are descriptive."
    if outcome.latest.record.overrun:
        text = f"This overrun analysis adds the data that arrived afterwards. {text}"
    elif any(stop.number == number for stop in outcome.unanswered_stops):
        text += f" {_NO_ANSWER}"
    for answer in outcome.state.answers:
        text += f" The committee went on, for this reason: “{answer.reason}”"
    return Callout(f"The test was already decided at look {number}.", text, urgent=True)


def _comparison(look: OutcomeAtLook, boundary: float) -> str:
    name = "Z" if look.test.scale == "z" else "chi-square"
    statistic, takes = apart(look.test.statistic, boundary)[0], _what_crossing_takes(look, boundary)
    whose = look.for_most_extreme
    return f"The {name} statistic is {statistic}{whose}; c{takes[1:]}"


def _what_crossing_takes(look: OutcomeAtLook, boundary: float) -> str:
    limit = apart(look.test.statistic, boundary)[1]
    beyond, short = ("below", "above") if look.alternative == "less" else ("above", "below")
    side = f"or {beyond}"
    if look.test.scale == "z" and look.alternative == "two-sided":
        side = f"or above, or −{limit} or below"
    if (futility := look.hypothesis.futility_boundary) is not None:
        side += f", and futility {apart(look.test.statistic, futility)[1]} or {short}"
    if (harm := look.hypothesis.harm_boundary) is not None:
        side += (
            f", and harm a Z from no effect of {fixed(harm)} or {'below' if harm < 0 else 'above'}"
        )
    return (
        f"Crossing takes {limit} {side}. The trial has {percent(look.fraction_reached)} of its "
        "planned information."
    )
