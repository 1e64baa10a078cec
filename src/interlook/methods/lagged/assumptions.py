"""Checks that the length of follow-up so far says nothing of the outcome, as the weights assume.

Follow-up is short for those who entered late and for those who were lost, so each is checked.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from interlook.errors import DataError, in_a_list
from interlook.findings import AssumptionCheck, Finding
from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.common.checks import (
    ALARMING,
    CENSORING_BY_COVARIATES,
    EFFECT_BY_ENTRY,
    FEWEST_LOST,
    MANY_LOST,
    MATERIAL,
    NO_CONTACTS,
    CheckResult,
    OtherFit,
    checked,
    p_in_words,
    smallest,
    verdict_of,
    with_other_fit,
)
from interlook.methods.common.event_times import EventTimes
from interlook.methods.estimates import Estimate
from interlook.methods.lagged.censoring import StepFunctions
from interlook.methods.lagged.estimators import ArmPair
from interlook.methods.lagged.follow_up import FollowUp
from interlook.methods.lagged.summaries import weight_findings
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.numerics.least_squares import ColumnSpace
from interlook.methods.survival.risk_sets import RiskSets

_FEWEST_FOLLOWED = 10
# With a standard error that is too small by this factor, a level of 0.025 becomes 0.031.
_UNDERSTATED = 1.05
# With no more than this share of their outcomes awaited, those on file stand for a group.
_FEW_AWAITED = 0.1


def full_follow_up_check(cohort: Cohort, follow_up: FollowUp) -> Iterator[CheckResult]:
    """Check positivity: that enough have had the full follow-up to stand for those who have not."""
    if follow_up.due.all():
        return
    arms = {name: follow_up.among(cohort.arm == k) for k, name in enumerate(cohort.arms)}
    counts = {name: int((arm.due & arm.known).sum()) for name, arm in arms.items()}
    found = in_a_list(
        [f"{counts[name]:,} of {len(arm.due):,} on {name}" for name, arm in arms.items()]
    )
    is_uneven = any(weight_findings(name, arm) for name, arm in arms.items())
    yield AssumptionCheck(
        "full-follow-up",
        "Enough participants have had the full follow-up to stand for the others",
        f"With full follow-up and an outcome: {found}.",
        "doubtful" if is_uneven or min(counts.values()) < _FEWEST_FOLLOWED else "consistent",
    )


def equal_variance_check(tested: Estimate) -> list[CheckResult]:
    """The two-sample t test's pooled variance is too small if the smaller arm varies more."""
    assert tested.influence is not None
    own = replace(tested, covariance=tested.influence.T @ tested.influence)
    ratio = float((own.se / tested.se).max())
    found = f"By each arm's own variance, the standard error is {ratio:.2f} times the pooled one."
    code, assumption = "equal-variance", "The arms have one variance"
    if ratio <= _UNDERSTATED:
        return checked(code, assumption, found, "consistent")
    words, assumed = "With each arm's own variance", "the arms have one variance"
    other = OtherFit("crossing-rests-on-equal-variance", assumed, words, lambda _: own)
    return with_other_fit(checked(code, assumption, found, "doubtful"), other)


def losses_of(follow_up: FollowUp, end: float) -> EventTimes:
    """The time to being lost, of those who are due. A missed visit is a loss at the `end`."""
    time = np.where(follow_up.scheduled > 0, end, follow_up.time)
    return EventTimes(time, ~follow_up.known).among(follow_up.due)


def event_loss_check(
    cohort: Cohort, losses: EventTimes, among: Flags, what: str, given: str | None = None
) -> Iterator[CheckResult]:
    """As `loss_check`, where a blank means no event. Only a contact or a leaving shows a loss."""
    timeline = cohort.timeline
    has_left = timeline.has_left & ~timeline.is_dead
    is_cut_short = (cohort.followed_until < cohort.cutoff) & ~cohort.is_closed
    if has_left.any() or is_cut_short.any() or not np.isnan(timeline.last_contact).all():
        yield from loss_check(cohort, losses, among, what, given)
        return
    found = "No last contact or leaving is on file, so a blank counts as no event by the cutoff."
    yield AssumptionCheck(NO_CONTACTS, "Nobody is lost to follow-up", found, "unknown")
    if losses.event.any():
        yield from loss_check(cohort, losses, among, what, given)


def loss_check(
    cohort: Cohort,
    losses: EventTimes,
    among: Flags,
    what: str,
    given: str | None = None,
    *,
    many: float = MANY_LOST,
    alike: Integers | None = None,
) -> Iterator[CheckResult]:
    """Compare the arms' `losses`, which are of those `among` (n,) and are called `what`.

    The plan may have `given` them an outcome. A share over `many` is a doubt in itself. The
    arms may be compared only within groups who entered at a time that is `alike` (n,).
    """
    code, assumption = "loss-to-follow-up", "Loss to follow-up is unrelated to the outcome"
    if given is not None:
        assumption = f"Those without an outcome would have had {given}"
    arm = cohort.arm[among]
    if not losses.event.any():
        yield AssumptionCheck(code, assumption, f"{what}: none.", "consistent")
        return
    lost, sizes = (
        np.bincount(arm[rows], minlength=len(cohort.arms)) for rows in (losses.event, ...)
    )
    stratum = np.zeros_like(arm) if alike is None else alike[among]
    p_value = smallest(
        log_rank_p_value(losses.among(pair), arm[pair] > 0, stratum[pair])
        for pair in ((arm == 0) | (arm == active) for active in range(1, len(cohort.arms)))
    )
    shares = lost / np.maximum(sizes, 1)
    counts = (
        f"{count:,} ({share:.0%}) on {name}"
        for name, count, share in zip(cohort.arms, lost, shares, strict=True)
    )
    rates = "equal rates" if alike is None else "equal rates at like times of entry"
    found = f"{what}: {in_a_list(list(counts))} ({p_in_words(p_value)} for {rates})."
    is_heavy = shares.max() > many
    yield AssumptionCheck(code, assumption, found, "doubtful" if is_heavy else verdict_of(p_value))
    consequence = (
        "The estimate takes them to be like those on their arm who stayed. If they left for "
        "reasons that bear on the outcome, it is biased."
    )
    if given is not None:
        consequence = (
            f"Each of them counts as {given}, so a difference in losses shows as an effect, and "
            "equal losses make the arms look alike."
        )
    if p_value < ALARMING:
        text = f"The arms lose participants at different rates. {found} {consequence}"
        yield Finding("unequal-loss", text)
    elif (lost[shares > many] >= FEWEST_LOST).any():
        text = f"Over {many:.0%} of an arm are lost or overdue. {found} {consequence}"
        yield Finding("heavy-loss", text)


def entry_check(
    cohort: Cohort, pairs: Mapping[str, ArmPair], early: EventTimes | None
) -> Iterator[CheckResult]:
    """Check for a time trend in the outcomes, and in the treatment effect, over the time of entry.

    A trend in the effect makes an early estimate mislead. One that the arms share cancels, unless
    `early` outcomes of late entrants count: those weigh more in the arm whose outcomes come sooner.
    """
    code = EFFECT_BY_ENTRY
    assumption = "Outcomes and the effect do not change with the time of entry"
    tests = {arm: _trends(pair, cohort) for arm, pair in pairs.items()}
    trends = {arm: found for arm, found in tests.items() if found}
    if not trends:
        yield AssumptionCheck(code, assumption, "Too few outcomes to tell.", "unknown")
        return
    in_outcome, in_effect = (smallest(found[k] for found in trends.values()) for k in (0, 1))
    cancels = early is None
    if early is not None:  # They span all entry times, and the completers only the first.
        in_outcome = smallest([in_outcome, _trend_in_early_outcomes(cohort, early)])
    found = (
        f"For a trend in the outcomes, {p_in_words(in_outcome)}; and for one in the effect, "
        f"{p_in_words(in_effect)}."
    )
    verdict = verdict_of(in_effect)
    if verdict == "consistent" and verdict_of(in_outcome) == "doubtful":
        verdict = "allowed-for" if cancels else "doubtful"
        found += (
            " A trend that the arms share does not bias the test."
            if cancels
            else " A trend that the arms share biases the test if outcomes come sooner on one arm."
        )
    yield AssumptionCheck(code, assumption, found, verdict)
    if in_effect < ALARMING:
        arm = min(trends, key=lambda name: trends[name][1])
        yield Finding(
            "effect-changes-with-entry",
            f"The difference between {arm} and {cohort.arms[0]} changes with the time of entry "
            f"({p_in_words(in_effect)}). The estimate is an average over those followed so far, "
            "and later participants may not bear it out. Conditional power takes them to be alike.",
        )


def covariate_check(cohort: Cohort, pairs: Mapping[str, ArmPair]) -> Iterator[CheckResult]:
    """Check for informative censoring: whether it depends on covariates that predict the outcome.

    Those without an outcome may differ in what was measured on them, more so in one arm.
    """
    shifts = [
        (p_value, shift, source, arm)
        for arm, pair in pairs.items()
        # Among the completers the lost stand out, whom the many still in follow-up could hide.
        for part in ([pair] if pair.follow_up.due.all() else [pair, pair.completers()])
        for source, shift, p_value in _shifts(part)
    ]
    if not shifts:
        return
    p_value, (_, shift, source, arm) = smallest(each[0] for each in shifts), min(shifts)
    found = (
        f"Allowing for their {source} moves the weighted estimate by {shift:.1f} standard errors "
        f"({p_in_words(p_value)})."
    )
    assumption = "Those without an outcome are like the others on their arm"
    yield AssumptionCheck(CENSORING_BY_COVARIATES, assumption, found, verdict_of(p_value))
    if p_value < ALARMING and shift > MATERIAL:
        yield Finding(
            "informative-censoring",
            f"On {arm} or {cohort.arms[0]}, those who were lost or are still in follow-up differ "
            f"from the others in ways that predict the outcome. {found} The estimators assume that "
            "they do not differ, so the effect may be biased by about as much.",
        )


def _shifts(pair: ArmPair) -> Iterator[tuple[str, float, float]]:
    """Each kind of covariate, with its shift of the `ipw` estimate in SEs, and the p-value."""
    baseline, visits = pair.covariates[0]
    n = len(baseline)
    from_entry = StepFunctions(np.arange(n), np.full(n, -np.inf), baseline)
    if pair.follow_up.known.all():
        return
    with suppress(DataError):
        if pair.unvarying:
            return
        weighted = pair.weighted_by(pair.model, None)
        for source, steps in (("baseline terms", from_entry), ("visits", visits)):
            fitted = ColumnSpace.of(weighted.integrals(steps)).fitted(weighted.scores)
            if fitted.any():
                yield source, abs(fitted.sum()) / float(np.linalg.norm(weighted.scores)), _p(fitted)


def _due_and_contacted(pair: ArmPair, cohort: Cohort) -> Flags:
    """Who was due so long ago that a contact has come since, at the usual interval.

    Of those due since then, only outcomes that are reported between contacts are all on file.
    """
    follow_up, entry = pair.follow_up, cohort.entry[pair.members]
    is_awaited = ~(follow_up.known | cohort.is_closed[pair.members])
    is_open = is_awaited & ~follow_up.due
    if not (is_open.any() and follow_up.due.any()):
        return follow_up.due
    interval = 2 * np.median(elapsed(cohort.cutoff, entry[is_open] + follow_up.time[is_open]))
    is_recent = follow_up.due & (entry > entry[follow_up.due].max() - interval)
    # Where the outcome's own visit is the contact, they are on file however long the interval.
    is_selected = is_awaited[is_recent].sum() > _FEW_AWAITED * is_recent.sum()
    return follow_up.due & ~(is_recent & is_selected)


def _trends(pair: ArmPair, cohort: Cohort) -> tuple[float, float] | None:
    """The p-values for a trend in the outcome, and in the arms' difference, among completers."""
    rows, entry = (
        pair.follow_up.known & _due_and_contacted(pair, cohort),
        cohort.entry[pair.members],
    )
    outcome, active, entry = pair.follow_up.outcome[rows], pair.active[rows], entry[rows]
    if min(active.sum(), (~active).sum()) < _FEWEST_FOLLOWED or not np.ptp(entry) * np.ptp(outcome):
        return None
    root = np.sqrt(pair.allocation.weights[rows])
    rank = np.sort(entry).searchsorted(entry) / len(entry)
    design, p_values = root[:, None] * np.c_[active, ~active], []
    for term in (root * rank, root * rank * active):
        space = ColumnSpace.of(design)
        residual, beyond = (values - space.fitted(values) for values in (root * outcome, term))
        p_values.append(_p(residual * beyond))
        design = np.c_[design, term]
    return p_values[0], p_values[1]


def _trend_in_early_outcomes(cohort: Cohort, early: EventTimes) -> float:
    """The p-value for a trend that shows with follow-up to the last contact, and to the cutoff.

    Gaps between contacts make one or the other, by whether outcomes are reported in between.
    """
    is_open = ~early.event & ~cohort.is_closed
    to_the_cutoff = np.where(is_open, elapsed(cohort.cutoff, cohort.entry), early.time)
    first, second = (
        _log_rank_terms(cohort, times) for times in (early, EventTimes(to_the_cutoff, early.event))
    )
    return max(_p(first), _p(second)) if first.sum() * second.sum() > 0 else 1.0


def _log_rank_terms(cohort: Cohort, times: EventTimes) -> Floats:
    """Each event's term in the log-rank test for a trend with entry, stratified by arm."""
    rank, terms = np.sort(cohort.entry).searchsorted(cohort.entry), []
    for members in (cohort.arm == arm for arm in range(len(cohort.arms))):
        in_arm, ranks = times.among(members), rank[members]
        at_risk = in_arm.at_risk(in_arm.time[in_arm.event]).astype(np.intp)
        from_the_longest = np.cumsum(ranks[np.argsort(-in_arm.time)])
        terms.append(ranks[in_arm.event] - from_the_longest[at_risk - 1] / at_risk)
    return np.concatenate(terms)


def _p(terms: Floats) -> float:
    """The two-sided p-value of a robust score test, whose independent `terms` (n,) have mean 0."""
    length = np.linalg.norm(terms)
    return float(2 * ndtr(-abs(terms.sum()) / length)) if length else 1.0


def log_rank_p_value(times: EventTimes, active: Flags, stratum: Integers | None = None) -> float:
    """The two-sided p-value of the log-rank test, with a continuity correction."""
    if not times.event.any():
        return 1.0
    strata = np.zeros(len(active), np.intp) if stratum is None else stratum
    risk = RiskSets.of(times.time.clip(0)[None], times.event[None], active[None], strata[None])
    moments = risk.table.moments(np.zeros(1))
    score, variance = float(moments.score[0]), float(moments.variance[0])
    # Half a loss is taken off, as there are often few.
    return float(2 * ndtr(-max(abs(score) - 0.5, 0) / variance**0.5)) if variance > 0 else 1.0
