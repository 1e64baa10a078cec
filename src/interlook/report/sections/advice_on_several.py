"""The advice that follows from several hypotheses together."""

from collections.abc import Iterator, Sequence

from interlook.errors import in_a_list
from interlook.report.context import ClosedContext, OutcomeAtLook, OutcomeContext
from interlook.report.model import Callout
from interlook.report.sections.comparisons import (
    against_the_boundary,
    ask_about_control,
    newly,
    newly_worse,
    shown_for,
)
from interlook.report.sections.hypotheses import (
    arm_in_play,
    crosses_out_of_turn,
    directions,
    has_news,
    is_in_turn,
    stopping_crossings,
)
from interlook.report.sections.methods.method_report import MethodReports
from interlook.trial.statistic import JOINTLY

_WHOSE_FRACTION = "It spends alpha as the primary outcome does, which"


def advice_on_several(context: ClosedContext, methods: MethodReports) -> Callout:
    """Which null hypotheses are newly rejected, which decisions stand, and which tests go on."""
    record, tested = context.record, context.tested
    standing = " ".join(_standing(tested, is_to_stop=bool(_reasons_to_stop(context, methods))))
    if record.overrun:
        text = f"It adds the data that arrived afterwards, and ends the trial. {standing}"
        return Callout("This is an overrun analysis: no test was made.", text, urgent=True)
    news = [*_newly_shown(tested, methods), *_other_news(tested)]
    headline = " ".join(
        [*(news or ["No null hypothesis is newly rejected."]), _course(context, methods)]
    )
    said = [standing, *_evidence(tested), *_on_the_order(context, methods)]
    return Callout(headline, " ".join(said), urgent=bool(news))


def _standing(tested: Sequence[OutcomeContext], *, is_to_stop: bool = False) -> Iterator[str]:
    groups: dict[str, list[str]] = {
        "Null hypotheses newly rejected": [],
        "Rejections that stand": [],
        "Stopped for futility or harm": [],
        "Not rejected": [],
        "Not reached in the testing order": [],
        "Tests that are still open" if is_to_stop else "Tests that go on": [],
        "Past the final analysis, and awaiting their turn": [],
    }
    new, old, stopped, missed, barred, going_on, waiting = groups.values()
    for outcome in tested:
        look, result = outcome.latest, outcome.result
        for number in dict.fromkeys(look.rejected.values()):
            arms = [arm for arm, when in look.rejected.items() if when == number]
            parts = [in_a_list(arms)] if len(result.comparisons) > 1 else []
            notes = ", ".join([*parts, f"look {number}"] if number < look.number else parts)
            (old if number < look.number else new).append(look.title + (notes and f" ({notes})"))
        if result.is_open and not look.record.ended:
            (going_on if result.has_an_analysis_ahead else waiting).append(look.title)
        elif result.decision in ("futility", "harm"):
            stopped.append(f"{look.title} ({result.decision})")
        elif not look.rejected:
            (missed if result.alpha else barred).append(look.title)
    return (f"{heading}: {'; '.join(titles)}." for heading, titles in groups.items() if titles)


def standing_at_a_review(context: ClosedContext) -> str:
    return " ".join(_standing(context.tested))


def _newly_shown(tested: Sequence[OutcomeContext], methods: MethodReports) -> Iterator[str]:
    titles: dict[str, list[str]] = {}
    for outcome in tested:
        if arms := newly(outcome.latest, "reject"):
            for clause in shown_for(outcome, methods.get(outcome.spec.name), arms):
                titles.setdefault(clause, []).append(outcome.latest.title)
    return (f"{clause} in {in_a_list(outcomes)}." for clause, outcomes in titles.items())


def _other_news(tested: Sequence[OutcomeContext]) -> Iterator[str]:
    for look in (outcome.latest for outcome in tested if has_news(outcome.latest)):
        for kind, arms in stopping_crossings(look).items():
            if arms:
                by = f" by {in_a_list(arms)}" if len(look.hypothesis.comparisons) > 1 else ""
                yield f"The {kind} boundary of {look.title} is crossed{by}."
        if look.hypothesis.decision == "not-rejected" and not look.hypothesis.decided_at:
            yield _why_it_ends_unrejected(look)


def _why_it_ends_unrejected(look: OutcomeAtLook) -> str:
    if look.hypothesis.status and look.hypothesis.status.final:
        return f"The final analysis of {look.title} does not show the effect."
    if look.is_analysed:
        return f"{look.title} has no arm left to test."
    return f"{look.title} could not be analysed, and ends without a final analysis."


def _reasons_to_stop(context: ClosedContext, methods: MethodReports) -> dict[str, str]:
    """By arm. Harm on any outcome is one, and so is futility of the test whose turn it is."""
    futile: dict[str, str] = {}
    harmed: dict[str, str] = {}
    for outcome in context.tested:
        look, method = outcome.latest, methods.get(outcome.spec.name)
        where = "" if outcome is context.primary else f" in {look.title}"
        if look.hypothesis.alpha:
            futile |= dict.fromkeys(newly(look, "futility"), f"futility{where}")
        for arm in (*look.hypothesis.harm_crossed, *newly_worse(outcome, method)):
            harmed.setdefault(arm, f"harm{where}")
    return futile | harmed


def _course(context: ClosedContext, methods: MethodReports) -> str:
    primary, state = context.primary, context.primary.state
    if context.record.ended:
        return "This is the final look."
    reasons = _reasons_to_stop(context, methods)
    going_on = [o.latest.title for o in context.tested if o.result.has_an_analysis_ahead]
    arms = [arm for arm, now in primary.result.comparisons.items() if now.decision != "dropped"]
    if reasons and (len(arms) < 2 or JOINTLY in reasons or reasons.keys() >= set(arms)):
        return f"The rule advises stopping for {in_a_list(sorted(set(reasons.values())))}."
    if reasons:
        stopping = in_a_list([f"{arm} for {why}" for arm, why in reasons.items()])
        return f"The rule advises stopping {stopping}{', and continuing' if going_on else ''}."
    if state.goes_on:
        is_as_before = primary.result.has_an_analysis_ahead
        return (
            f"The rule advises continuing{'' if is_as_before else f', for {in_a_list(going_on)}'}."
        )
    if not any(has_news(outcome.latest) for outcome in context.tested):
        return "Every hypothesis was already decided."
    if (rejected := primary.latest.rejected) and (method := methods.get(primary.spec.name)):
        verdict = method.verdict(primary.test_that_decided(min(rejected.values())))
        return f"No test is left, and the rule advises stopping for {verdict}."
    return "No test is left, and the rule advises stopping."


def _evidence(tested: Sequence[OutcomeContext]) -> Iterator[str]:
    """The statistic and the boundary of each hypothesis that has news, or whose turn it is."""
    for outcome in tested:
        look, result = outcome.latest, outcome.result
        if crosses_out_of_turn(outcome):
            yield f"{look.title} lies beyond its own boundary, but cannot be rejected out of turn."
        if not (has_news(look) or is_in_turn(outcome)):
            continue
        with_bound = [test for test in outcome.tests if test.hypothesis.boundary is not None]
        arm = arm_in_play(look, with_bound[-1]) if with_bound else None
        if with_bound and with_bound[-1].number == look.number:
            whole = "It" if outcome.planned_information else _WHOSE_FRACTION
            yield f"{look.title}: {against_the_boundary(look, whole, arm)}"
        elif with_bound and has_news(look) and (look.rejected or result.timing == "frozen"):
            yield (
                f"{look.title} is held against its last test, at look {with_bound[-1].number}. "
                + against_the_boundary(with_bound[-1], None, arm)
            )
        elif note := look.hypothesis.boundary_note:
            yield f"{look.title}: {note}"
        if newly(look, "futility"):
            binds = "binds" if outcome.monitoring.binding else "does not bind"
            yield f"Its futility boundary {binds}."


def _on_the_order(context: ClosedContext, methods: MethodReports) -> Iterator[str]:
    primary, *_ = tested = context.tested
    for outcome in tested[:-1]:
        is_new = newly(outcome.latest, "reject")
        if is_new and "unfavourable" in directions(outcome) and outcome.monitoring.sides == 2:
            yield f"A crossing on the bad side, as in {outcome.latest.title}, passes no alpha on."
    yield from (found.text for found in context.record.findings if found.code == "barred-by-a-drop")
    if method := methods.get(primary.spec.name):
        yield from ask_about_control(primary, method)
