"""The findings that a reader of a look's decision must bear in mind."""

from collections.abc import Iterator
from math import hypot, inf

import pandas as pd

from interlook.findings import Finding
from interlook.methods.common.checks import RATE_OF_THE_DEAD
from interlook.methods.monitoring.efficacy import nominal_excess
from interlook.schemas.stored.versions import RELEASES
from interlook.trial.doubts import on_doubtful_assumptions
from interlook.trial.errata import errata_since
from interlook.trial.errata.erratum import Circumstances
from interlook.trial.margins import Margin
from interlook.trial.missing_data import on_missing_data
from interlook.trial.monitored import MonitoredHypothesis
from interlook.trial.overcount import overcount_findings
from interlook.trial.pending import PendingLook
from interlook.trial.protocol import Hypothesis
from interlook.trial.reestimation import reestimated, resized
from interlook.trial.schedule_findings import on_the_turn
from interlook.trial.site_effects import on_site_effects

_OFF_PLAN = 0.3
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
_ROUGH_FUTILITY_BY_EVENTS = Finding(
    _ROUGH_FUTILITY.code,
    "The futility boundary takes the share of events for the share of information, which is "
    "larger. The conditional power in this report allows for that, and so differs from the rule's.",
)
_MARGIN_WITHOUT_A_SIDE = Finding(
    "margin-without-a-side",
    "The test is two-sided about its margin, as the plan does not say which side is good. A "
    "crossing may then show inferiority; see the estimate.",
)
_HARM_ALPHA_SPENT = Finding(
    "harm-alpha-spent",
    "The earlier looks have spent all that the amended plan allows the harm boundary, so no look "
    "has one any more. To keep it, amend monitoring.harm_alpha to its former value.",
)
_REJECTED_WITHOUT_ALPHA = Finding(
    "rejected-without-alpha",
    "Its rejection followed a crossing on the bad side, which passes no alpha on. It stands as "
    "filed, but is no confirmatory result.",
)
_MISSED_A_STAGE = Finding(
    "stage-missed",
    "It had no estimate, or no new information, at some stage of the combination test. So it "
    "cannot be tested at that stage or later, and passes no alpha on.",
)
_NO_STAGE_LEFT = Finding(
    "nothing-left-for-a-stage",
    "The planned information is in, but the combination test needs more for its next stage. "
    "Unless the size is raised, the statistician takes this look again with --correct REASON "
    "--final, which keeps its boundary.",
)
_STAGES_OF_TWO_ESTIMATORS = Finding(
    "estimator-amended",
    "The amendment changes the estimator between the stages of the combination test. They may "
    "then not be independent, so its type I error is approximate.",
)
_DEPENDENT_STAGES = Finding(
    "stages-may-be-dependent",
    "The combination test takes the stages to be independent. That is not assured for this "
    "estimator while participants are still in follow-up, so its type I error is approximate.",
)
_STAGES_DISAGREE = Finding(
    "stages-disagree",
    "The combined Z, which has crossed, and the estimate from all the data point in opposite "
    "directions, as the stages disagree. The advice follows the combined Z. See the table of the "
    "stages before concluding either way.",
)
_NEW_ESTIMATOR = Finding(
    "estimator-amended",
    "The amendment changes the estimator. The boundary allows for that, by taking the looks' "
    "correlation from the data.",
)


def cautions(outcome: Circumstances) -> Iterator[Finding]:
    """The findings on one hypothesis's test."""
    monitored = outcome.monitored
    if monitored and monitored.result.has_a_rejection and not monitored.result.alpha:
        yield _REJECTED_WITHOUT_ALPHA
    yield from on_the_turn(outcome.look, outcome.hypothesis, monitored)
    if monitored:
        yield from overcount_findings(monitored)
    yield from _on_the_stages(outcome.look, outcome.hypothesis, monitored)
    if monitored and monitored.look:
        yield from _on_the_boundary(monitored)
        yield from on_missing_data(monitored)
        yield from on_doubtful_assumptions(monitored)
        if (sites := _sites(outcome)) is not None:
            yield from on_site_effects(monitored, sites)
        yield from _on_earlier_looks(outcome, monitored)


def _sites(outcome: Circumstances) -> "pd.Series[str] | None":
    """By id. Only the primary outcome's data have the columns of [conduct]."""
    protocol = outcome.look.protocol
    conduct, primary = protocol.plan.conduct, outcome.analysed.get(protocol.primary.name)
    if not (conduct and conduct.site and primary):
        return None
    cohort = primary.data.everyone
    return pd.Series(cohort.subjects.columns[conduct.site], cohort.ids)


def _on_the_stages(
    look: PendingLook, hypothesis: Hypothesis, monitored: MonitoredHypothesis | None
) -> Iterator[Finding]:
    if not (hypothesis.monitoring.combination and look.is_test):
        return
    analysis = monitored.result.analysis if monitored else None
    if not (monitored and analysis and (stage := analysis.statistic.stage)):
        last = look.state.last_result(hypothesis.name)
        yield from [] if last and last.has_a_rejection else [_MISSED_A_STAGE]
        return
    if not monitored.analysis.statistic.independent_increments:
        yield _DEPENDENT_STAGES
    if stage.z * stage.tested_z < 0 and monitored.test.crossed(stage.tested_z, monitored.boundary):
        yield _STAGES_DISAGREE
    if hypothesis.name != look.protocol.primary.name or stage.fraction == 1:
        return
    rule = reestimated(look.protocol, monitored.result)
    aimed = resized(look.protocol, rule.size if rule else None).information
    is_in = stage.information >= aimed.size or monitored.data.all_in(aimed)
    if is_in and monitored.result.has_an_analysis_ahead:
        yield _NO_STAGE_LEFT
    share = stage.information / (look.planned_size or inf)
    if abs(share - stage.fraction) > _OFF_PLAN * min(stage.fraction, 1 - stage.fraction):
        yield Finding(
            "stage-off-plan",
            f"This look has {share:.0%} of the planned information, and the plan's weight and "
            f"boundary for {stage.fraction:.0%}. The level holds, but power is lost.",
        )


def _on_the_boundary(monitored: MonitoredHypothesis) -> Iterator[Finding]:
    test, boundary, statistic = monitored.test, monitored.boundary, monitored.analysis.statistic
    rules = monitored.hypothesis.monitoring
    rests_on_power = (
        rules.futility_measure == "beta" or monitored.hypothesis.futility_rests_on_power
    )
    if (
        rests_on_power
        and boundary.futility_bound is not None
        and not monitored.fraction_is_of_precision
    ):
        by_events = monitored.hypothesis.is_timed_by_recurrent_events
        yield _ROUGH_FUTILITY_BY_EVENTS if by_events else _ROUGH_FUTILITY
    yield from _on_lost_information(monitored)
    yield from _on_the_depletion_of_the_sickest(monitored)
    if boundary.finding:
        yield boundary.finding
    yield from _on_given_spending(monitored)
    yield from _on_nominal_levels(monitored)
    yield from _on_a_look_past_the_list(monitored)
    if rules.harm and _harm_alpha_is_spent(monitored):
        yield _HARM_ALPHA_SPENT
    if (last := _passed_untested(monitored)) is not None:
        yield Finding(
            "beyond-the-last-boundary",
            "There is no test at this look, but the statistic lies beyond the boundary that look "
            f"{last} had. The committee may want the next look soon.",
        )
    for arm, bound in monitored.result.own_futility.items():
        is_late = monitored.result.analysis and arm in monitored.result.analysis.statistic.late
        if is_late and bound != boundary.futility_bound and arm in monitored.open_statistics:
            own = (
                "no futility boundary yet" if bound is None else f"the futility boundary {bound:g}"
            )
            text = f"{arm} opened late and has less information than the trial, so it has {own}."
            yield Finding("late-arm-futility", text)
    if rules.sides == 2 and monitored.hypothesis.spec.settings.has_margin:
        yield _MARGIN_WITHOUT_A_SIDE
    is_unwatched = not (rules.harm or test.crossed(monitored.statistic, boundary))
    if is_unwatched and _is_as_far_the_other_way(monitored):
        yield _WRONG_WAY
    if near := monitored.near_a_boundary(2 * hypot(statistic.error, boundary.error or 0.0)):
        whose = f" for {' and '.join(near)}" if len(monitored.result.comparisons) > 1 else ""
        yield Finding(
            "too-close-to-call",
            f"The statistic{whose} lies within two Monte Carlo standard errors of the boundary, so "
            "another seed could have changed the decision.",
        )


def _on_lost_information(monitored: MonitoredHypothesis) -> Iterator[Finding]:
    """If the advice is futility only because the planned information is out of reach."""
    hypothesis, boundary = monitored.hypothesis, monitored.boundary
    if not (hypothesis.futility_rests_on_power and monitored.result.decision == "futility"):
        return
    if not ((reachable := monitored.reachable) and reachable.fraction):
        return
    as_planned = monitored.test.next(monitored.boundaries[:-1], boundary.fraction, final=False)
    if monitored.test.decision(monitored.statistic, as_planned, final=False) == "continue":
        yield Finding(
            "futile-through-dropout",
            "At the rate of missed visits and dropout so far, the trial will end with about "
            f"{reachable.fraction:.0%} of the planned information, and the futility boundary "
            "allows for that. With all of it to come, the result would not be futile. If absent "
            "outcomes are merely not yet entered, take the look again with them.",
        )


def _is_as_far_the_other_way(monitored: MonitoredHypothesis) -> bool:
    """To fall short of a margin on the tested side is no harm, so there Z is from no effect."""
    test, boundary, statistic = monitored.test, monitored.boundary, monitored.analysis.statistic
    if not test.crossed(-monitored.statistic, boundary):
        return False
    settings, side = monitored.data.spec.settings, monitored.hypothesis.monitoring.tested_side
    if settings.method == "gee" and settings.hypothesis:  # An equation holds its own margin.
        margin = monitored.analysis.description.details["margin"] or 0.0
        from_no_effect = statistic.tested.relative_to(-margin).z
    elif own := Margin.of(monitored.data.spec):
        margin = own.side
        from_no_effect = statistic.tested.relative_to(-settings.estimated(own.value, "margin")).z
    elif statistic.each and statistic.from_no_effect != statistic.effects.z.tolist():
        # An exact test has another Z for the other side.
        return any(test.crossed(-z, boundary) for z in statistic.from_no_effect)
    else:
        return True
    return margin * side <= 0 or all(test.crossed(-z, boundary) for z in from_no_effect)


def _on_the_depletion_of_the_sickest(monitored: MonitoredHypothesis) -> Iterator[Finding]:
    for check in monitored.analysis.description.assumptions:
        if check.code == RATE_OF_THE_DEAD and check.verdict == "doubtful" and monitored.goes_on:
            yield Finding(
                "sickest-die-first",
                f"Those with the most events die first. {check.found} Further events may then come "
                "later than expected, and the rate ratio may drift towards 1, so that conditional "
                "power is too high.",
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


def _on_a_look_past_the_list(monitored: MonitoredHypothesis) -> Iterator[Finding]:
    listed, look = monitored.hypothesis.monitoring.futility, monitored.look
    is_interim = look and not look.overrun and monitored.goes_on
    if is_interim and isinstance(listed, tuple) and len(monitored.boundaries) > len(listed):
        yield Finding(
            "no-futility-threshold",
            f"The plan's futility thresholds go by the test's number, and end with test "
            f"{len(listed)}. This further one has no futility boundary.",
        )


def _on_nominal_levels(monitored: MonitoredHypothesis) -> Iterator[Finding]:
    if not (rules := monitored.hypothesis.monitoring).levels:
        return
    total = (monitored.ahead or monitored.boundaries)[-1].alpha_spent
    if excess := nominal_excess(total, rules.alpha, is_simulated=not monitored.test.is_exact):
        looks = "taken and planned" if monitored.ahead else "taken"
        yield Finding("levels-exceed-alpha", f"Over the looks {looks}, {excess}")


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
        is_staged = monitored.hypothesis.monitoring.combination
        yield _STAGES_OF_TWO_ESTIMATORS if is_staged else _NEW_ESTIMATOR
