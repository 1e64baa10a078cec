"""The findings that a reader of a look's decision must bear in mind."""

from collections.abc import Iterator, Mapping
from math import hypot

from interlook.findings import Finding
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.stored.errata import RELEASES, Erratum
from interlook.trial.monitored import MonitoredHypothesis
from interlook.trial.pending import PendingLook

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
_TOO_CLOSE = Finding(
    "too-close-to-call",
    "The statistic lies within two Monte Carlo standard errors of the boundary, so another seed "
    "could have changed the decision.",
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


def on_the_cutoff(look: PendingLook) -> list[Finding]:
    fix = "If it is mistyped, take this look again at the right one, with --correct REASON."
    return [future_cutoff(look.cutoff, fix)] if look.in_the_future else []


def cautions(
    look: PendingLook, monitored: MonitoredHypothesis, errata: Mapping[str, Erratum]
) -> list[Finding]:
    """`errata` are the corrections since the last test. A review decides nothing, so has none."""
    if look.review:
        return []
    return [
        *_on_the_data(look, monitored),
        *_on_the_boundary(monitored),
        *_on_earlier_looks(look, monitored, errata),
    ]


def _on_the_data(look: PendingLook, monitored: MonitoredHypothesis) -> Iterator[Finding]:
    follow_up, final = monitored.data.prepared.follow_up_status, monitored.final
    gaps = {"are in follow-up": follow_up.awaited, "have an outcome overdue": follow_up.overdue}
    if final and (said := [f"{count} {what}" for what, count in gaps.items() if count]):
        text = f"This is the final look, yet {' and '.join(said)}."
        yield Finding("final-with-outcomes-missing", text)
    is_enrolled = len(monitored.data.cohort) >= look.protocol.information.subjects
    if is_enrolled and follow_up.overdue and not (follow_up.awaited or final or look.overrun):
        yield _ONLY_OVERDUE
    elif monitored.look and monitored.look.kept_interim:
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
    is_unwatched = not (rules.harm or test.crossed(statistic.value, boundary))
    if is_unwatched and test.crossed(-statistic.value, boundary):
        yield _WRONG_WAY
    if test.distance(statistic.value, boundary) < 2 * hypot(statistic.error, boundary.error or 0.0):
        yield _TOO_CLOSE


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
    if monitored.boundary.value is not None or monitored.result.decided_at or not tests:
        return None
    last, boundary = tests[-1]
    return last if monitored.test.crossed(monitored.analysis.statistic.value, boundary) else None


def _on_earlier_looks(
    look: PendingLook, monitored: MonitoredHypothesis, errata: Mapping[str, Erratum]
) -> Iterator[Finding]:
    if not look.earlier.tests:
        return
    last, name = look.earlier.tests[-1], monitored.hypothesis.name
    if errata:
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
    if look.go_on and not monitored.result.decided_at:
        text = f"The committee went on past a boundary that does not bind: “{look.go_on}”"
        yield Finding("went-on-past-a-boundary", text)
