"""Each arm's or regime's own decision, and the advice when those decisions differ."""

from interlook.errors import in_a_list
from interlook.methods.numerics.pivots import pivot_of
from interlook.report.context import OutcomeAtLook, OutcomeContext
from interlook.report.model import Block, Callout, Table
from interlook.report.numbers import apart, fixed, percent
from interlook.report.sections.methods.method_report import MethodReport
from interlook.schemas.plan.monitoring import TESTED_SIDES
from interlook.trial.statistic import JOINTLY

_BOUNDARIES = {"reject": "boundary", "harm": "harm boundary", "futility": "futility boundary"}
_SHOWN = {
    "benefit": "shown better than control",
    "harm": "shown worse than control",
    "non-inferiority": "shown non-inferior to control",
    "a difference": "shown to differ from control",
}
_STATES = {
    "continue": "Goes on",
    "not-rejected": "Not crossed at the final look",
    "dropped": "Dropped",
}


def decisions_differ(look: OutcomeAtLook) -> bool:
    """Whether the comparisons' decisions differ, so that one sentence on all would mislead."""
    if not look.is_tested or look.record.overrun:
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
    has_one_held = bool(look.hypothesis.held_back) and len(comparisons) > 1
    return (
        bool(closed)
        or has_one_held
        or len(decisions) > 1
        or ("harm" in decisions and len(comparisons) > 1)
    )


def _has_a_control(outcome: OutcomeContext) -> bool:
    """A SMART's regimes may be compared with a fixed value instead."""
    return getattr(outcome.spec.settings, "control_value", None) is None


def new_crossings(look: OutcomeAtLook) -> str:
    """A clause that says which comparisons crossed which boundary at this look."""
    said = [
        f"the {boundary} is crossed by {in_a_list(arms)}"
        for decision, boundary in _BOUNDARIES.items()
        if (arms := newly(look, decision))
    ]
    if held := look.hypothesis.held_back:
        said.append(f"a further condition for stopping holds back a crossing by {in_a_list(held)}")
    return ", and ".join(said) or "no boundary is newly crossed"


def advice_by_comparison(outcome: OutcomeContext, method: MethodReport, comparison: str) -> Callout:
    look = outcome.latest
    advised = _final_showing(outcome, method) if look.is_final else _stop_or_go_on(outcome, method)
    found, is_news = new_crossings(look), any(newly(look, decision) for decision in _BOUNDARIES)
    shown = f"The data show {method.finding}. " if newly(look, "reject") else ""
    text = " ".join([shown + comparison, *ask_about_control(outcome, method)])
    return Callout(f"{found[0].upper()}{found[1:]}. {advised}", text, urgent=is_news)


def _final_showing(outcome: OutcomeContext, method: MethodReport) -> str:
    *earlier, final = outcome.looks
    shown = [f"{method.verdict(final, arm)} for {arm}" for arm in newly(final, "reject")]
    shown += [
        f"{method.verdict(look, arm)} for {arm} (since look {look.number})"
        for arm, comparison in final.hypothesis.comparisons.items()
        for look in earlier
        if comparison.decision == "reject" and comparison.decided_at == look.number
    ]
    if not shown:
        return "The final analysis does not show the effect."
    return f"The final analysis shows {in_a_list(shown)}."


def _stop_or_go_on(outcome: OutcomeContext, method: MethodReport) -> str:
    """An arm that wins is not one to withdraw, so only its test is over."""
    look, rejected = outcome.latest, newly(outcome.latest, "reject")
    worse = newly_worse(outcome, method)
    stopping = [f"{arm} for harm" for arm in worse]
    reasons = {arm: why for why in ("futility", "harm") for arm in newly(look, why)}
    stopping += [f"{arm} for {why}" for arm, why in reasons.items() if arm not in worse]
    steps = (("stopping", stopping), ("continuing with", newly(look, "continue")))
    said = ", and ".join(f"{verb} {in_a_list(arms)}" for verb, arms in steps if arms)
    advised = f"The rule advises {said}." if said else "Every comparison is decided or dropped."
    return " ".join([*(f"{clause}." for clause in shown_for(outcome, method, rejected)), advised])


def newly_worse(outcome: OutcomeContext, method: MethodReport | None) -> list[str]:
    """The comparisons whose rejection at this look is on the bad side."""
    look = outcome.latest
    return [
        arm
        for arm in newly(look, "reject")
        if method and method.verdict(outcome.test_that_decided(look.number), arm or None) == "harm"
    ]


def shown_for(outcome: OutcomeContext, method: MethodReport | None, arms: list[str]) -> list[str]:
    """Clauses that say what the rejection of these comparisons has shown."""
    by_verdict: dict[str, list[str]] = {}
    for arm in arms:
        test = outcome.test_that_decided(outcome.latest.rejected[arm])
        verdict = method.verdict(test, arm or None) if method else "a difference"
        by_verdict.setdefault(verdict, []).append(arm)
    if not _names_treatments(outcome) or arms == [JOINTLY]:
        return [f"{verdict.capitalize()} is shown" for verdict in by_verdict]
    shown = _SHOWN
    if outcome.latest.record.masking == "full":
        shown = dict.fromkeys(_SHOWN, f"shown to differ from {outcome.cohort.arms[0]}")
    elif not _has_a_control(outcome):
        shown = {key: words.replace("control", "the control value") for key, words in shown.items()}
    return [
        f"{in_a_list(names)} {'are' if len(names) > 1 else 'is'} {shown[verdict]}"
        for verdict, names in by_verdict.items()
    ]


def _names_treatments(outcome: OutcomeContext) -> bool:
    """Whether its comparisons go by the names of arms or regimes, and not of a model's terms."""
    settings = outcome.spec.settings
    return outcome.own_cohort is not None and (
        settings.compares_each_arm or settings.method == "smart"
    )


def ask_about_control(outcome: OutcomeContext, method: MethodReport) -> list[str]:
    """The question that a win raises while other tests still need the control arm.

    An arm that looks harmful on any outcome is not known to be the better treatment.
    """
    look = outcome.latest
    harmful = {arm for arms in look.record.harm_by_outcome.values() for arm in arms}
    winners = [
        arm
        for arm in newly(look, "reject")
        if method.verdict(outcome.test_that_decided(look.number), arm or None) == "benefit"
        and not (arm in harmful if _names_treatments(outcome) else harmful)
    ]
    has_a_control = _has_a_control(outcome)
    if not (winners and has_a_control and outcome.state.goes_on):
        return []
    return [
        "The tests that go on need the control arm. The committee is asked whether control can go "
        "on, now that a better treatment is known."
    ]


def against_the_boundary(
    look: OutcomeAtLook, whole: str | None = "The trial", arm: str | None = None
) -> str:
    """The statistic, or one `arm`'s, what crossing takes, and the information of the `whole`."""
    name, arm = "Z" if look.test.scale == "z" else "chi-square", arm or look.most_extreme
    statistic = apart(look.statistic_of(arm), look.hypothesis.boundary or 0)[0]
    whose, takes = f" for {arm}" if arm else "", what_crossing_takes(look, whole)
    return f"The {name} statistic is {statistic}{whose}; {takes[0].lower()}{takes[1:]}"


def what_crossing_takes(look: OutcomeAtLook, whole: str | None = "The trial") -> str:
    result = look.hypothesis
    limit = apart(look.statistic, result.boundary or 0)[1]
    side = f"Crossing takes {limit} or {'below' if look.alternative == 'less' else 'above'}"
    if look.test.scale == "z" and look.alternative == "two-sided":
        side += f", or −{limit} or below"
    if (futility := result.futility_boundary) is not None:
        good_side = TESTED_SIDES[look.alternative] or look.analysis.benefit_side
        takes = f"{apart(look.statistic, futility)[1]} or {'above' if good_side < 0 else 'below'}"
        side += f", and futility {takes}"
        if result.boundary is None:
            side = f"This look has no efficacy test, and futility takes {takes}"
    if (harm := result.harm_boundary) is not None:
        side += (
            f", and harm a Z from no effect of {fixed(harm)} or {'below' if harm < 0 else 'above'}"
        )
    return f"{side}. {information_in_words(look, whole)}" if whole else f"{side}."


def information_in_words(look: OutcomeAtLook, whole: str = "The trial") -> str:
    """The combination test goes by the fraction that was planned, whatever has been reached."""
    share = percent(look.fraction_reached)
    if stage := look.hypothesis.stage:
        return f"This is stage {stage.number}, planned at {share} of the size."
    return f"{whole} has {share} of its planned information."


def comparison_table(outcome: OutcomeContext, method: MethodReport) -> list[Block]:
    latest, looks = outcome.latest, outcome.looks
    comparisons = latest.hypothesis.comparisons
    decisions = {comparison.decision for comparison in comparisons.values()}
    looks_of_decisions = {comparison.decided_at for comparison in comparisons.values()}
    if len(decisions) < 2 and len(looks_of_decisions) < 2 and not decisions_differ(latest):
        return []
    rows = []
    for arm, comparison in comparisons.items():
        decision = comparison.decision
        number = comparison.decided_at or latest.number
        if decision == "harm":
            number = next(look.number for look in looks if arm in look.hypothesis.harm_crossed)
        state = _STATES.get(decision) or f"Crossed the {_BOUNDARIES[decision]}"
        if decision == "reject":
            state = f"Crossed, for {method.verdict(outcome.test_that_decided(number), arm)},"
        if decision == "not-rejected" and not any(look.is_final for look in looks):
            state = "Not crossed when the trial ended"
        if decision == "not-rejected" and not latest.hypothesis.alpha:
            state = "No alpha reached it"
        if decision not in ("continue", "not-rejected"):
            state += f" at look {number}"
        fit = latest.test.quantities.get(arm)
        rows.append([arm, state, fixed(pivot_of(fit).z()) if fit else "none yet"])
    crossing = {arm for decision in _BOUNDARIES for arm in newly(latest, decision)}
    marked = [row for row, arm in enumerate(comparisons) if arm in crossing]
    note = (
        "The boundary allows for all of them, whichever go on. Once one is decided or dropped, its "
        "figures are descriptive."
    )
    return [
        Table(
            outcome.captioned("Each comparison"), ["", "Decision", "Z now"], rows, note, 2, marked
        )
    ]


def newly(look: OutcomeAtLook, decision: str) -> list[str]:
    """The comparisons that have this decision from this look, and not from an earlier one."""
    result = look.hypothesis
    if look.record.review or look.record.overrun:
        return []
    if not result.comparisons:
        return [JOINTLY] if result.decision == decision and not result.decided_at else []
    return [
        arm
        for arm, comparison in result.comparisons.items()
        if decision in (comparison.decision, comparison.efficacy)
        and comparison.decided_at in (None, look.number)
    ]
