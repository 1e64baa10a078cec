"""What a reader of a look's decision must bear in mind."""

from collections.abc import Iterator
from math import hypot

from interlook.methods.analysis import Analysis
from interlook.methods.currency import Currency
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.errata import RELEASES
from interlook.trial.amendments import estimator_since
from interlook.trial.decision import Verdict, change_the_estimator, errata_after
from interlook.trial.pending import PendingLook

_WRONG_WAY = (
    "The statistic is as large as the boundary, but in the other direction. The plan's one-sided "
    "test cannot stop the trial for that; the committee should consider whether it is harm."
)
_ROUGH_FUTILITY = (
    "The futility boundary takes the share of visits for the share of information. Where late "
    "visits tell the most, it then advises stopping too readily."
)
_TOO_CLOSE = (
    "The statistic lies within two Monte Carlo standard errors of the boundary, so another seed "
    "could have changed the decision."
)


def future_cutoff(cutoff: Cutoff) -> str:
    return (
        f"The cutoff, {cutoff}, is in the future. Participants count as followed until then, "
        "unless they have a last contact."
    )


def cautions(
    plan: Plan,
    look: PendingLook,
    enrolled: int,
    currency: Currency,
    analysis: Analysis,
    verdict: Verdict,
) -> list[str]:
    if look.review:
        return list(on_the_cutoff(look))
    return [
        *on_the_cutoff(look),
        *_on_the_data(look, currency, verdict, is_enrolled=enrolled >= plan.trial.max_subjects),
        *_on_the_boundary(plan, look, analysis, verdict),
        *_on_earlier_looks(plan, look, analysis, verdict),
    ]


def on_the_cutoff(look: PendingLook) -> Iterator[str]:
    if look.in_the_future:
        fix = "If it is mistyped, take this look again at the right one, with --correct REASON."
        yield f"{future_cutoff(look.cutoff)} {fix}"


def _on_the_data(
    look: PendingLook, currency: Currency, verdict: Verdict, *, is_enrolled: bool
) -> Iterator[str]:
    gaps = {"are in follow-up": currency.awaited, "have an outcome overdue": currency.overdue}
    if verdict.final and (said := [f"{count} {what}" for what, count in gaps.items() if count]):
        yield f"This is the final look, yet {' and '.join(said)}."
    if is_enrolled and currency.overdue and not (currency.awaited or verdict.final or look.overrun):
        yield (
            "Only overdue outcomes are still missing, so this look is an interim. If they will "
            "never be entered, the statistician takes the final look by hand, at a later cutoff."
        )
    elif verdict.kept_interim:
        yield "The planned information seems to be in, but this look was asked to be an interim."


def _on_the_boundary(
    plan: Plan, look: PendingLook, analysis: Analysis, verdict: Verdict
) -> Iterator[str]:
    rule, boundary, statistic = verdict.rule, verdict.boundary, analysis.statistic
    timed = analysis.description.size_tracks_precision or plan.trial.max_information
    if (
        isinstance(plan.monitoring.futility, str | float)
        and boundary.floor is not None
        and not timed
    ):
        yield _ROUGH_FUTILITY
    if boundary.note:
        yield boundary.note
    if (last := _passed_untested(statistic.value, verdict)) is not None:
        yield (
            f"There is no test at this look, but the statistic lies beyond the boundary that look "
            f"{look.earlier.looks[last].look} had. The committee may want the next look soon."
        )
    is_unwatched = not (plan.monitoring.harm or rule.crossed(statistic.value, boundary))
    if is_unwatched and rule.crossed(-statistic.value, boundary):
        yield _WRONG_WAY
    if rule.distance(statistic.value, boundary) < 2 * hypot(statistic.error, boundary.error or 0.0):
        yield _TOO_CLOSE


def _passed_untested(statistic: float, verdict: Verdict) -> int | None:
    """The place, among the tests, of the last that had a boundary."""
    tests = [(k, x) for k, x in enumerate(verdict.boundaries) if x.value is not None]
    if verdict.boundary.value is not None or verdict.decided_at or not tests:
        return None
    return tests[-1][0] if verdict.rule.crossed(statistic, tests[-1][1]) else None


def _on_earlier_looks(
    plan: Plan, look: PendingLook, analysis: Analysis, verdict: Verdict
) -> Iterator[str]:
    if not look.earlier.looks:
        return
    last = look.earlier.looks[-1]
    if errata := errata_after(last.methods_version, plan, look, analysis):
        allowed = " The boundary allows for the change of estimator."
        yield (
            f"Look {last.look} was computed by Interlook {RELEASES[last.methods_version]}. This "
            f"look applies later corrections, to {'; '.join(x.title for x in errata.values())}. "
            f"The earlier figures stand as filed.{allowed * change_the_estimator(errata, analysis)}"
        )
    if estimator_since(look.amendments) > last.look and verdict.boundary.value is not None:
        yield (
            "The amendment changes the estimator. The boundary allows for that, by taking the "
            "looks' correlation from the data."
        )
    if look.go_on and not verdict.decided_at:
        yield f"The committee went on past a boundary that does not bind: “{look.go_on}”"
