"""The findings that a reader of a look's decision must bear in mind."""

from collections.abc import Iterator
from math import hypot

from interlook.findings import Finding
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.stored.versions import RELEASES
from interlook.trial.errata import errata_since
from interlook.trial.errata.erratum import Circumstances
from interlook.trial.monitored import MonitoredHypothesis
from interlook.trial.pending import PendingLook
from interlook.trial.protocol import Hypothesis
from interlook.trial.state import TrialState

# A final look is seldom exactly on its planned information. Below this share, it is early.
_NEARLY_ALL = 0.9

_WRONG_WAY = Finding(
    "wrong-direction",
    "The statistic is as large as the boundary, but in the other direction. The plan's one-sided "
    "test cannot stop the trial for that; the committee should consider whether it is harm.",
)
_ROUGH_FUTILITY = Finding(
    "rough-futility-boundary",
    "The futility boundary takes the share of visits for the share of information. Where late "
    "visits tell the most, it then advises stopping too readily.",
)
_MARGIN_WITHOUT_A_SIDE = Finding(
    "margin-without-a-side",
    "The test is two-sided about its margin, as the plan does not say which side is good. A "
    "crossing may then show inferiority; see the estimate.",
)
_AMENDED_AFTER_FINAL = Finding(
    "amended-after-final",
    "The amendment comes after its final analysis, and so changes nothing of its test.",
)
_HARM_ALPHA_SPENT = Finding(
    "harm-alpha-spent",
    "The earlier looks have spent all that the amended plan allows the harm boundary, so no look "
    "has one any more. To keep it, amend monitoring.harm_alpha to its former value.",
)
_ENDS_WITH_THE_PRIMARY = Finding(
    "ends-with-the-primary",
    "It has no planned events of its own, so its test ends with the primary outcome's. If the "
    "protocol follows it further, give it max_events, and take this look again with --correct "
    "REASON --amend REASON.",
)
_FINAL_BY_AMENDMENT = Finding(
    "final-by-amendment",
    "Its schedule was amended after another hypothesis had been rejected, and this look spends all "
    "of its alpha. The type I error holds only if that schedule was not chosen for the results.",
)
_NO_HARM_BOUNDARY_YET = Finding(
    "no-harm-boundary-yet",
    "Its first test is at a later look, so its harm boundary does not apply yet.",
)
_REJECTED_WITHOUT_ALPHA = Finding(
    "rejected-without-alpha",
    "Its rejection followed a crossing on the bad side, which passes no alpha on. It stands as "
    "filed, but is no confirmatory result.",
)
_KEPT_INTERIM = Finding(
    "kept-interim",
    "The planned information seems to be in, but this look was asked to be an interim.",
)
_NEW_ESTIMATOR = Finding(
    "estimator-amended",
    "The amendment changes the estimator. The boundary allows for that, by taking the looks' "
    "correlation from the data.",
)


def future_cutoff(cutoff: Cutoff, fix: str = "") -> Finding:
    text = (
        f"The cutoff, {cutoff}, is in the future. Participants count as followed until then, "
        f"unless they have a last contact. {fix}"
    )
    return Finding("future-cutoff", text.rstrip())


def on_the_trial(look: PendingLook, state: TrialState) -> Iterator[Finding]:
    """The findings on a look's options, which leave the trial in this `state`."""
    if look.in_the_future:
        fix = "If it is mistyped, take this look again at the right one, with --correct REASON."
        yield future_cutoff(look.cutoff, fix)
    if look.go_on and not state.latest.hypotheses[look.protocol.primary.name].decided_at:
        text = f"The committee went on past a boundary that does not bind: “{look.go_on}”"
        yield Finding("went-on-past-a-boundary", text)
    for arm in look.restored:
        text = f"{arm} was dropped by mistake, and is back in the analysis from this look on."
        yield Finding("arm-restored", text)
    yield from _on_tests_that_an_option_ends(look, state)


def _on_tests_that_an_option_ends(look: PendingLook, state: TrialState) -> Iterator[Finding]:
    before = look.state.tests[-1].hypotheses if look.state.tests else {}
    _, *secondary = look.protocol.hypotheses
    now, titles = state.latest.hypotheses, look.protocol.titles
    ended = [
        name
        for name in secondary
        if now[name].decision == "not-rejected" and (name not in before or before[name].is_open)
    ]
    if look.overrun and (cut_off := [titles[name] for name in ended if before[name].alpha]):
        yield Finding(
            "ended-by-overrun",
            f"An overrun analysis ends the trial, and so the test of {' and '.join(cut_off)}. If "
            "that is to go on, take this look again with --correct REASON --interim.",
        )
    barred = [titles[name] for name in ended if not now[name].alpha]
    if look.dropped and barred and not state.has_ended:
        yield Finding(
            "barred-by-a-drop",
            "Alpha passes on only when every arm is rejected, so without "
            f"{', '.join(look.dropped)} the testing order cannot reach {', '.join(barred)}. A "
            "mistaken drop can be undone with --restore.",
        )


def cautions(outcome: Circumstances) -> list[Finding]:
    """The findings on one hypothesis's test."""
    look, monitored = outcome.look, outcome.monitored
    name = outcome.hypothesis.name
    if monitored is None:
        return [_missed_final(look.protocol.titles[name])] if name in look.finality.due else []
    result = monitored.result
    found = [_REJECTED_WITHOUT_ALPHA] if result.has_a_rejection and not result.alpha else []
    if monitored.look is None:
        if result.timing == "untested" and outcome.hypothesis.monitoring.harm and not look.review:
            found.append(_NO_HARM_BOUNDARY_YET)
        is_amended = look.look in (look.state.rule_since(name), look.state.schedule_since(name))
        return [*found, _AMENDED_AFTER_FINAL] if is_amended and result.timing == "frozen" else found
    return [
        *found,
        *_on_the_schedule(look, monitored),
        *_on_the_data(look, monitored),
        *_on_the_boundary(monitored),
        *_on_earlier_looks(outcome, monitored),
    ]


def _missed_final(title: str) -> Finding:
    return Finding(
        "final-analysis-missed",
        "Its final analysis was due, and could not be made. Once its data are mended, the "
        f"statistician takes a look by hand, with --final-for {title!r}.",
    )


def _on_the_schedule(look: PendingLook, monitored: MonitoredHypothesis) -> Iterator[Finding]:
    hypothesis, fraction = monitored.hypothesis, monitored.boundary.fraction
    if monitored.result.decided_at:
        return
    if not monitored.result.unplanned:
        if monitored.final:
            yield from _on_a_planned_final_analysis(look, hypothesis)
        return
    share = f"at {fraction:.0%} of its planned information"
    if not monitored.final:
        yield Finding(
            "cut-short",
            f"The trial ends for it {share}. As that follows another hypothesis's rejection, it "
            "spends only the alpha of that fraction. If the protocol fixed this date for its final "
            "analysis, take this look again with --correct REASON --final, and name it with "
            "--final-for.",
        )
    elif hypothesis.name in look.finality.chosen:
        yield Finding(
            "final-by-choice",
            f"This look was declared its final analysis, {share}, and spends all of its alpha. The "
            "type I error holds only if that date was not chosen for the results.",
        )
    elif len(look.protocol.hypotheses) > 1 and fraction < _NEARLY_ALL:
        yield Finding(
            "ended-early",
            f"The trial ends for it {share}, and all of its alpha is spent. If the protocol "
            "follows it further, take this look again with --correct REASON, and name the outcomes "
            "that do end here with --final-for.",
        )


def _on_a_planned_final_analysis(look: PendingLook, hypothesis: Hypothesis) -> Iterator[Finding]:
    if hypothesis.information is None:
        yield _ENDS_WITH_THE_PRIMARY
    since = look.state.schedule_since(hypothesis.name)
    if since > 1 and look.state.rejected_before(since) - {hypothesis.name}:
        yield _FINAL_BY_AMENDMENT


def _on_the_data(look: PendingLook, monitored: MonitoredHypothesis) -> Iterator[Finding]:
    is_alone = len(look.protocol.hypotheses) == 1
    follow_up, is_last = monitored.data.prepared.follow_up_status, monitored.result.is_last
    gaps = {"are in follow-up": follow_up.awaited, "have an outcome overdue": follow_up.overdue}
    if is_last and (said := [f"{count} {what}" for what, count in gaps.items() if count]):
        what = "the final look" if is_alone else "its final analysis"
        yield Finding("final-with-outcomes-missing", f"This is {what}, yet {' and '.join(said)}.")
    planned, is_overrun = (
        monitored.hypothesis.information,
        monitored.look and monitored.look.overrun,
    )
    is_enrolled = planned and len(monitored.data.cohort) >= planned.subjects
    if is_enrolled and follow_up.overdue and not (follow_up.awaited or is_last or is_overrun):
        title = look.protocol.titles[monitored.hypothesis.name]
        how = "the final look by hand" if is_alone else f"a look with --final-for {title!r}"
        yield Finding(
            "only-overdue-outcomes-missing",
            "Only overdue outcomes are still missing, so this look is an interim. If they will "
            f"never be entered, the statistician takes {how}, at a later cutoff.",
        )
    elif monitored.result.kept_interim:
        yield _KEPT_INTERIM


def _on_the_boundary(monitored: MonitoredHypothesis) -> Iterator[Finding]:
    test, boundary, statistic = monitored.test, monitored.boundary, monitored.analysis.statistic
    rules = monitored.hypothesis.monitoring
    rests_on_power = isinstance(rules.futility, str | float) and boundary.futility_bound is not None
    if rests_on_power and not monitored.fraction_is_of_precision:
        yield _ROUGH_FUTILITY
    if boundary.finding:
        yield boundary.finding
    yield from _on_given_spending(monitored)
    if rules.harm and _harm_alpha_is_spent(monitored):
        yield _HARM_ALPHA_SPENT
    if (last := _passed_untested(monitored)) is not None:
        yield Finding(
            "beyond-the-last-boundary",
            "There is no test at this look, but the statistic lies beyond the boundary that look "
            f"{last} had. The committee may want the next look soon.",
        )
    for arm, bound in monitored.result.late_futility.items():
        if bound != boundary.futility_bound and arm in monitored.open_statistics:
            own = (
                "no futility boundary yet" if bound is None else f"the futility boundary {bound:g}"
            )
            text = f"{arm} opened late and has less information than the trial, so it has {own}."
            yield Finding("late-arm-futility", text)
    if rules.sides == 2 and monitored.hypothesis.spec.settings.has_margin:
        yield _MARGIN_WITHOUT_A_SIDE
    is_unwatched = not (rules.harm or test.crossed(monitored.statistic, boundary))
    if is_unwatched and test.crossed(-monitored.statistic, boundary):
        yield _WRONG_WAY
    if near := monitored.within(2 * hypot(statistic.error, boundary.error or 0.0)):
        whose = f" for {' and '.join(near)}" if len(monitored.result.comparisons) > 1 else ""
        yield Finding(
            "too-close-to-call",
            f"The statistic{whose} lies within two Monte Carlo standard errors of the boundary, so "
            "another seed could have changed the decision.",
        )


def _on_given_spending(monitored: MonitoredHypothesis) -> Iterator[Finding]:
    """Between a tiny level and a large one, a few more events multiply the alpha that is spent."""
    rules, boundary = monitored.hypothesis.monitoring, monitored.boundary
    if not rules.spent or monitored.final or boundary.value is None:
        return
    fraction, planned = min(
        zip(rules.looks, rules.spent, strict=True), key=lambda at: abs(at[0] - boundary.fraction)
    )
    if boundary.alpha_spent > 2 * planned:
        yield Finding(
            "spent-beyond-the-plan",
            f"At {boundary.fraction:.1%} of the information, {boundary.alpha_spent:.2g} of alpha "
            f"is spent, by interpolation, where the plan gives {planned:g} for {fraction:.1%}. If "
            "the protocol fixes this look's level, take it again with monitoring.looks amended to "
            "the fraction reached.",
        )


def _harm_alpha_is_spent(monitored: MonitoredHypothesis) -> bool:
    """By default harm's level follows alpha, which an amendment may have lowered."""
    boundary, is_overrun = monitored.boundary, monitored.look and monitored.look.overrun
    level = monitored.hypothesis.monitoring.harm_level
    return boundary.harm_bound is None and not is_overrun and boundary.harm_spent >= level


def _passed_untested(monitored: MonitoredHypothesis) -> int | None:
    """The last look that had a boundary, if this one has none and its statistic is beyond that."""
    looks = zip(
        monitored.state.analyses(monitored.hypothesis.name), monitored.boundaries, strict=True
    )
    tests = [
        (analysis.look, boundary) for analysis, boundary in looks if boundary.value is not None
    ]
    if monitored.boundary.value is not None or monitored.result.is_terminal or not tests:
        return None
    last, boundary = tests[-1]
    return last if monitored.test.crossed(monitored.statistic, boundary) else None


def _on_earlier_looks(outcome: Circumstances, monitored: MonitoredHypothesis) -> Iterator[Finding]:
    look, name = outcome.look, monitored.hypothesis.name
    if not (earlier := look.state.analyses(name)):
        return
    last = earlier[-1]
    if errata := errata_since(last.methods_version, outcome):
        text = (
            f"Look {last.look} was computed by Interlook {RELEASES[last.methods_version]}. This "
            f"look applies later corrections, to {'; '.join(e.title for e in errata.values())}. "
            "The earlier figures stand as filed."
        )
        if any(monitored.analysis.primary in erratum.moves for erratum in errata.values()):
            text += " The boundary allows for the change of estimator."
        yield Finding("methods-corrected", text)
    if look.state.estimator_since(name) > last.look and monitored.boundary.value is not None:
        yield _NEW_ESTIMATOR
