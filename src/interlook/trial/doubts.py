"""The cautions that say whether a decision rests on an assumption that is in doubt."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from interlook.errors import DataError
from interlook.findings import Finding
from interlook.methods.analysis import Description
from interlook.methods.common import timeliness
from interlook.methods.common.checks import (
    ASSESSED_APART,
    CENSORING_BY_COVARIATES,
    CONTROL_VALUE,
    DRIFT,
    EFFECT_BY_ENTRY,
    NO_CONTACTS,
    OFF_SCHEDULE,
    SHAPE,
)
from interlook.methods.common.off_schedule import AS_ON_SCHEDULE
from interlook.methods.concurrent import Concurrent
from interlook.methods.lagged.cutpoints import OTHER_FIT
from interlook.trial.analysis import analyse
from interlook.trial.monitored import MonitoredHypothesis
from interlook.trial.other_fits import on_other_fits
from interlook.trial.randomisation import on_baseline_imbalance

# Two Z values that lie closer than this agree, though 0 is between them.
_APART = 0.5


class _SlightDoubt(NamedTuple):
    """The warning of a crossing while one of the `checks` is in doubt.

    It is not given if one of the `warnings` says so already.
    """

    code: str
    checks: Collection[str]
    warnings: Collection[str]
    sign: str
    advice: str
    at_the_final_look: bool = True


_SLIGHT_DOUBTS = (
    _SlightDoubt(
        "crossing-may-rest-on-late-data",
        timeliness.CODES,
        timeliness.CODES,
        "recent data are incomplete",
        "That may be chance, but events that are found late can pass for an effect. Confirm each "
        "participant's status at the cutoff before stopping.",
    ),
    _SlightDoubt(
        "crossing-may-rest-on-early-entrants",
        (EFFECT_BY_ENTRY, DRIFT),
        ("effect-changes-with-entry", "outcomes-drift"),
        "the outcomes or the effect change with the time of entry",
        "Later participants may not bear the result out.",
        at_the_final_look=False,
    ),
    _SlightDoubt(
        "crossing-may-rest-on-censoring",
        (CENSORING_BY_COVARIATES,),
        ("informative-censoring",),
        "those without an outcome differ from the others",
        "That may be chance, but it can pass for an effect. Find the cause before stopping.",
    ),
    _SlightDoubt(
        "crossing-may-rest-on-visit-times",
        (OFF_SCHEDULE,),
        (OFF_SCHEDULE,),
        "some outcomes were not measured near the time of their visit",
        AS_ON_SCHEDULE,
    ),
    _SlightDoubt(
        "crossing-may-rest-on-assessment-times",
        (ASSESSED_APART,),
        (),
        "one arm is assessed later than another",
        "If outcomes still change at that time, that can pass for an effect, or hide one. It is "
        "no fault if the treatment itself moves the time, as it may that of a birth.",
    ),
    _SlightDoubt(
        "crossing-may-rest-on-early-visits",
        (SHAPE,),
        (SHAPE,),
        "the means over the visits do not follow the formula",
        "The early visits may then be a poor guide to the later ones.",
        at_the_final_look=False,
    ),
)
# The warning at a crossing, by the code of an assumption that the data cannot check.
_UNTESTABLE = {
    NO_CONTACTS: Finding(
        "crossing-rests-on-full-follow-up",
        "A boundary is crossed, and the data have no last contacts, so nobody counts as lost. If "
        "one arm has lost more, its events are undercounted, which can pass for an effect. Confirm "
        "that everyone was followed, or give subjects.last_contact.",
    ),
    CONTROL_VALUE: Finding(
        "crossing-rests-on-control-value",
        "The regimes are compared with a fixed value, which is taken as exact. If it comes from an "
        "earlier study, that study's error, or a difference in its participants, can pass for an "
        "effect. Read the regimes' CIs beside what is known of it.",
    ),
}
# The warnings that take the place of the slight doubts', where a doubt is more than slight.
GRAVE_DOUBTS = tuple(code for doubt in _SLIGHT_DOUBTS for code in doubt.warnings)


def on_doubtful_assumptions(monitored: MonitoredHypothesis) -> Iterator[Finding]:
    yield from on_other_fits(monitored)
    if crossed := _at_any_boundary(monitored):
        yield from slight_doubts_at_a_crossing(
            monitored.analysis.description, final=monitored.final
        )
        rows = monitored.analysis.description.assumptions
        yield from (_UNTESTABLE[row.code] for row in rows if row.code in _UNTESTABLE)
        yield from on_baseline_imbalance(monitored.data, monitored.analysis.primary, crossed)
    yield from _on_the_ordinal_fit(monitored)
    yield from _on_the_protocols_test(monitored)


def _at_any_boundary(monitored: MonitoredHypothesis) -> list[str]:
    """The comparisons that have crossed for efficacy, futility or harm."""
    decided = (
        name
        for name, z in monitored.open_statistics.items()
        if monitored.test.decision(z, monitored.boundary, final=False) != "continue"
    )
    return list(dict.fromkeys([*decided, *monitored.result.harm_crossed]))


def slight_doubts_at_a_crossing(description: Description, *, final: bool) -> Iterator[Finding]:
    """A doubt that is too slight for a warning of its own gets one where a boundary is crossed."""
    warned = {finding.code for finding in description.findings}
    for doubt in _SLIGHT_DOUBTS:
        found = " ".join(
            check.found
            for check in description.assumptions
            if check.code in doubt.checks and check.verdict == "doubtful"
        )
        if found and warned.isdisjoint(doubt.warnings) and (doubt.at_the_final_look or not final):
            text = f"A boundary is crossed, and there is a sign that {doubt.sign}."
            yield Finding(doubt.code, f"{text} {found} {doubt.advice}")


def _on_the_ordinal_fit(monitored: MonitoredHypothesis) -> Iterator[Finding]:
    """Where the odds do not look proportional, hold the other fit against the same boundary."""
    test, boundary = monitored.test, monitored.boundary
    # With concurrent controls the details are of all controls, and so of another test.
    if boundary.value is None or isinstance(monitored.data.prepared, Concurrent):
        return
    others = monitored.analysis.description.details.get(OTHER_FIT, {})
    for arm, value in monitored.open_statistics.items():
        if arm not in others:
            continue
        fit, other = others[arm]["fit"], others[arm]["z"]
        crosses, would = (test.crossed(z, boundary) for z in (value, other))
        is_alike = crosses == would and not (crosses and value * other < 0)
        whose = f" for {arm}" if len(monitored.result.comparisons) > 1 else ""
        yield Finding(
            "same-by-either-fit" if is_alike else "crossing-rests-on-ordinal-fit",
            f"The result{whose} {'does not depend' if is_alike else 'depends'} on how the odds "
            f"ratio is fitted. The plan's fit has Z = {value:.2f}, and "
            f"{'crosses' if crosses else 'does not cross'} the efficacy boundary. The other, "
            f"{fit}, has Z = {other:.2f}, and {'would' if would else 'would not'} cross it.",
        )


def _on_the_protocols_test(monitored: MonitoredHypothesis) -> Iterator[Finding]:
    """A boundary that is crossed, while our estimator puts the effect on the other side."""
    result = monitored.result
    crossed = [arm for arm in _at_any_boundary(monitored) if arm in monitored.open_statistics]
    if not (crossed and (estimator := monitored.data.spec.settings.our_estimator)):
        return
    try:
        ours = analyse(monitored.data, estimator).statistic.each
    except DataError:  # Then there is no second opinion, and the protocol's test stands alone.
        return
    for arm in crossed:
        theirs = monitored.analysis.statistic.each[arm]
        if theirs * ours.get(arm, 0.0) < 0 and abs(theirs - ours[arm]) > _APART:
            whose = f" for {arm}" if len(result.comparisons) > 1 else ""
            yield Finding(
                "crossing-against-our-estimator",
                f"A boundary is crossed{whose} by the protocol's test (Z = {theirs:.2f}). But the "
                f"estimator {estimator}, which {monitored.data.spec.settings.ours_differs_by}, "
                f"points the other way (Z = {ours[arm]:.2f}). It decides nothing, but the "
                "committee should know why they differ before stopping.",
            )
