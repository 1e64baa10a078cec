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
_ONLY_OVERDUE = Finding(
    "only-overdue-outcomes-missing",
    "Only overdue outcomes are still missing, so this look is an interim. If they will never be "
    "entered, the statistician takes the final look by hand, at a later cutoff.",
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
        text = f"{arm} was dropped by mistake, and is tested again from this look on."
        yield Finding("arm-restored", text)


def cautions(outcome: Circumstances) -> list[Finding]:
    """The findings on one hypothesis's test."""
    look, monitored = outcome.look, outcome.monitored
    if monitored is None:
        return []
    if monitored.look is None:
        is_amended = look.state.rule_since(monitored.hypothesis.name) == look.look
        return [_AMENDED_AFTER_FINAL] if is_amended and monitored.result.timing == "frozen" else []
    return [
        *_on_the_schedule(look, monitored),
        *_on_the_data(monitored),
        *_on_the_boundary(monitored),
        *_on_earlier_looks(outcome, monitored),
    ]


def _on_the_schedule(look: PendingLook, monitored: MonitoredHypothesis) -> Iterator[Finding]:
    if not monitored.result.unplanned:
        return
    hypothesis, fraction = monitored.hypothesis, monitored.boundary.fraction
    share = f"at {fraction:.0%} of its planned information"
    if not monitored.final:
        yield Finding(
            "cut-short",
            f"The trial ends for it {share}. As that follows another hypothesis's rejection, it "
            "spends only the alpha of that fraction.",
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


def _on_the_data(monitored: MonitoredHypothesis) -> Iterator[Finding]:
    follow_up, is_last = monitored.data.prepared.follow_up_status, monitored.result.is_last
    gaps = {"are in follow-up": follow_up.awaited, "have an outcome overdue": follow_up.overdue}
    if is_last and (said := [f"{count} {what}" for what, count in gaps.items() if count]):
        text = f"This is the final look, yet {' and '.join(said)}."
        yield Finding("final-with-outcomes-missing", text)
    planned, is_overrun = (
        monitored.hypothesis.information,
        monitored.look and monitored.look.overrun,
    )
    is_enrolled = planned and len(monitored.data.cohort) >= planned.subjects
    if is_enrolled and follow_up.overdue and not (follow_up.awaited or is_last or is_overrun):
        yield _ONLY_OVERDUE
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
