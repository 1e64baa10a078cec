"""Checks of what the models of a recurrent event's rate assume."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from math import exp, sqrt

import numpy as np
from scipy.special import chdtrc, ndtr

from interlook.errors import TooFewData, in_a_list
from interlook.findings import Finding, Verdict, each_of
from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.common.checks import (
    ALARMING,
    DOUBTFUL,
    RATE_OF_THE_DEAD,
    CheckResult,
    checked,
    p_in_words,
    smallest,
    verdict_of,
)
from interlook.methods.common.event_times import EventTimes
from interlook.methods.lagged.assumptions import event_loss_check, log_rank_p_value
from interlook.methods.numerics.arrays import Flags, Floats
from interlook.methods.recurrent.histories import (
    Histories,
    MeanCumulative,
    has_had_the_terminal_event,
)
from interlook.methods.recurrent.lwyy import lwyy
from interlook.methods.recurrent.negative_binomial import CountLikelihood, negative_binomial
from interlook.methods.recurrent.rate_ratio import RateRatio
from interlook.methods.survival.diagnostics import lost_to_follow_up

_TOO_FEW, _FEWEST_EVENTS = "Too few events to tell.", 20
# The usual tests hold their level with so many participants with an event in each arm, and with
# so many of them for each coefficient.
_FEW_CASES, _CASES_A_TERM = 50, 10
# With a standard error that is too small by this factor, a level of 0.025 becomes 0.037.
_UNDERSTATED = 1.1
_MANY_DEATHS = 0.1
# Within this share of the mean time at risk before a death, an event may be its cause.
_LAST_ILLNESS = 0.1
# Times at risk are unequal if their standard deviation is more than this share of their mean.
_UNEQUAL_TIMES = 0.1
_UNLIKELY_SILENCE = 8.0


def deaths_check(cohort: Cohort, histories: Histories) -> list[CheckResult]:
    """Death ends the events. The rate is that of the living, whom treatment may select.

    A death that is the plan's terminal event counts against its arm, and so flatters none.
    """
    code, assumption = "terminal-events", "Deaths end follow-up seldom, and alike in the arms"
    is_counted = has_had_the_terminal_event(cohort)
    deaths = EventTimes(histories.time, _died_at_risk(cohort, histories) & ~is_counted)
    what = "Deaths that do not count as events" if is_counted.any() else "Deaths"
    if not deaths.event.any():
        found = f"{what}: none." if is_counted.any() else "No death on file ended follow-up."
        return checked(code, assumption, found, "consistent")
    arms = {name: deaths.event[cohort.arm == k] for k, name in enumerate(cohort.arms)}
    pairs = ((cohort.arm == 0) | (cohort.arm == k) for k in range(1, len(arms)))
    p_value = smallest(log_rank_p_value(deaths.among(pair), cohort.arm[pair] > 0) for pair in pairs)
    counts = [f"{died.sum():,} ({died.mean():.0%}) on {name}" for name, died in arms.items()]
    found = f"{what}: {in_a_list(counts)} ({p_in_words(p_value)} for equal rates)."
    if p_value >= DOUBTFUL and max(died.mean() for died in arms.values()) <= _MANY_DEATHS:
        return checked(code, assumption, found, "consistent")
    warning = (
        f"Death ends follow-up for the recurrent event. {found} The rate ratio is of the living, "
        "so an arm in which those with the most events die can look better than it is. Read it "
        "together with the deaths."
    )
    return checked(code, assumption, found, "doubtful", warning)


def loss_checks(cohort: Cohort, histories: Histories) -> Iterator[CheckResult]:
    """Whether the arms lose participants alike, and whether those lost had more events."""
    everyone = np.ones(len(cohort), dtype=bool)
    lost = lost_to_follow_up(cohort, EventTimes(histories.time, _died_at_risk(cohort, histories)))
    yield from event_loss_check(
        cohort, EventTimes(histories.time, lost), everyone, "Lost or left early"
    )
    if (compared := _observed_over_expected(cohort, histories, lost)) is None:
        return
    ratio, p_value = compared
    found = (
        f"While they were followed, those lost had {ratio:.2f} times the events expected on their "
        f"arms ({p_in_words(p_value)})."
    )
    warning = (
        f"Loss to follow-up is related to the rate of events. {found} The arms' rates are then "
        "biased, and so is their ratio if the arms lose participants differently."
    )
    assumption = "Those lost to follow-up had the same rate as those who stay"
    warning = warning if p_value < ALARMING else ""
    yield from checked("rate-of-the-lost", assumption, found, verdict_of(p_value), warning)


def frailty_check(cohort: Cohort, recurring: Histories) -> list[CheckResult]:
    """Whether those who died had more of the `recurring` events, so that the living have fewer."""
    died = _died_at_risk(cohort, recurring)
    # An event that ends in death shows no higher rate, and it may begin some days before.
    until = (recurring.time - died * _LAST_ILLNESS * recurring.time.mean()).clip(0)
    is_earlier = (recurring.at <= until[recurring.owner]) & (until[recurring.owner] > 0)
    earlier = replace(recurring, time=until).with_events(is_earlier)
    if (compared := _observed_over_expected(cohort, earlier, died)) is None:
        return []
    ratio, p_value = compared
    found = (
        f"Until shortly before death, those who died had {ratio:.2f} times the events expected on "
        f"their arms ({p_in_words(p_value)})."
    )
    verdict = verdict_of(p_value) if ratio > 1 else "consistent"
    return checked(RATE_OF_THE_DEAD, "Those who die have no higher rate", found, verdict)


def _observed_over_expected(
    cohort: Cohort, histories: Histories, members: Flags
) -> tuple[float, float] | None:
    """The `members`' events over those at their arms' mean rates, and the p-value; if enough."""
    expected = np.zeros(len(cohort))
    for arm in (cohort.arm == k for k in range(len(cohort.arms))):
        expected[arm] = MeanCumulative(histories.among(arm)).at(histories.time[arm])
    if min(theirs := expected[members].sum(), expected[~members].sum()) < _FEWEST_EVENTS / 2:
        return None
    scores = (members - theirs / expected.sum()) * (histories.count - expected)
    return float(histories.count[members].sum() / theirs), _p_value(scores)


def constant_rate_check(histories: Histories, *, is_assumed: bool) -> list[CheckResult]:
    """Each participant's events, before and after the median one, against their time in each."""
    code, assumption = "constant-rate", "The rate does not change with the time since entry"
    if len(histories.at) < _FEWEST_EVENTS:
        return checked(code, assumption, _TOO_FEW, "unknown")
    split, time = float(np.median(histories.at)), histories.time
    before, early = np.minimum(time, split), histories.total((histories.at <= split) * 1.0)
    share = before / np.where(time > 0, time, 1)
    # Mantel and Haenszel's ratio, with each participant as a stratum.
    later, earlier = (histories.count - early) * share, early * (1 - share)
    if not (later.any() and earlier.any()):
        return checked(code, assumption, _TOO_FEW, "unknown")
    p_value, ratio = _p_value(later - earlier), later.sum() / earlier.sum()
    found = (
        f"Over the later half of the events it is {ratio:.2f} times that over the earlier "
        f"({p_in_words(p_value)})."
    )
    if p_value < DOUBTFUL and not is_assumed:
        return checked(code, assumption, f"{found} The LWYY model allows that.", "allowed-for")
    warning = ""
    if p_value < ALARMING and time.std() > _UNEQUAL_TIMES * time.mean():
        warning = (
            f"The rate of events changes with the time since entry. {found} The negative binomial "
            "model takes it as constant, which biases the ratio if one arm is followed for longer. "
            "Compare its estimate with that of the LWYY model."
        )
    return checked(code, assumption, found, verdict_of(p_value), warning)


def constant_ratio_check(pairs: Mapping[str, RateRatio]) -> list[CheckResult]:
    """The row is about the arm whose ratio changes most clearly."""
    code, assumption = "proportional-rates", "The rate ratio is constant (proportional rates)"
    tests = {}
    for arm, pair in pairs.items():
        with suppress(TooFewData):
            tests[arm] = _early_and_late(pair)
    if not tests:
        return checked(code, assumption, _TOO_FEW, "unknown")
    arm = min(tests, key=tests.__getitem__)
    p_value, (_, early, late) = smallest(test[0] for test in tests.values()), tests[arm]
    found = (
        f"{f'For {arm}, it' if len(pairs) > 1 else 'It'} is {early:.2f} over the earlier half of "
        f"the events, and {late:.2f} over the later ({p_in_words(p_value)})."
    )
    warning = (
        f"The rate ratio changes with the time since entry. {found} One ratio is an average that "
        "will shift with longer follow-up. See the mean cumulative numbers of events."
    )
    verdict = verdict_of(p_value)
    return checked(code, assumption, found, verdict, warning if verdict == "doubtful" else "")


def dispersion_check(
    control: str, pairs: Mapping[str, RateRatio], *, is_assumed: bool
) -> list[CheckResult]:
    """Only the negative binomial model's own standard error assumes one overdispersion."""
    code, assumption = "equal-dispersion", "The counts are negative binomial, with one dispersion"
    tests = {}
    for arm, pair in pairs.items():
        with suppress(TooFewData):
            tests[arm] = _dispersions(pair)
    if not tests:
        return checked(code, assumption, _TOO_FEW, "unknown")
    arm = max(tests, key=tests.__getitem__)
    p_value, (ratio, _, on_control, on_arm) = smallest(x[1] for x in tests.values()), tests[arm]
    found = (
        f"The overdispersion is {on_control:.2f} on {control} and {on_arm:.2f} on {arm} "
        f"({p_in_words(p_value)}). The robust standard error is {ratio:.2f} times the model's."
    )
    verdict: Verdict = "doubtful" if ratio > _UNDERSTATED else verdict_of(p_value)
    if verdict == "doubtful" and not is_assumed:
        return checked(code, assumption, f"{found} The test uses a robust one.", "allowed-for")
    warning = (
        f"The counts vary more than the negative binomial model allows. {found} Its test may then "
        "reject too often; small_sample = true mends that."
    )
    is_understated = verdict == "doubtful" and ratio > 1
    return checked(code, assumption, found, verdict, warning if is_understated else "")


def few_events_findings(
    cohort: Cohort, histories: Histories, terms: int, *, small_sample: bool
) -> Iterator[Finding]:
    """`terms` is the most coefficients that a comparison has, its strata's included."""
    cases = np.bincount(cohort.arm[histories.count > 0], minlength=len(cohort.arms))
    least = _FEW_CASES // 10 if small_sample else _FEW_CASES
    poor = "The usual test can then reject too often; small_sample = true mends that."
    consequence = "Each further one can move the result a long way." if small_sample else poor
    if few := [arm for arm, count in zip(cohort.arms, cases, strict=True) if count < least]:
        text = f"Fewer than {least} participants have had an event on {each_of(few)}."
        yield Finding("few-events", f"{text} {consequence}")
    elif terms * _CASES_A_TERM > cases.sum() and not small_sample:
        text = (
            f"The model has {terms} strata and terms, for {cases.sum()} participants with events."
        )
        yield Finding("too-many-baseline-terms", f"{text} {poor}")


def silence_findings(cohort: Cohort, histories: Histories) -> Iterator[Finding]:
    """Nothing but a long silence shows that a table lacks its latest events."""
    if not (cohort.events and len(histories.at)):
        return
    curve = MeanCumulative(histories)
    until_last = np.minimum(elapsed(cohort.events.time.max(), cohort.entry), histories.time)
    if (curve.at(histories.time) - curve.at(until_last)).sum() >= _UNLIKELY_SILENCE:
        yield Finding(
            "events-not-entered",
            f"{cohort.events.source}: eight or more events were to be expected since the last one "
            "on file. If some are not entered yet, the rates are too low; check that the table is "
            "as recent as the cutoff.",
        )


def _died_at_risk(cohort: Cohort, histories: Histories) -> Flags:
    timeline = cohort.timeline
    is_dead = timeline.died_by_cutoff | timeline.left_by_death
    is_cut_short = histories.time < histories.time.max()
    is_at_risk = is_cut_short | (elapsed(timeline.exit, cohort.entry) <= histories.time)
    is_within = elapsed(cohort.followed_until, cohort.entry) <= histories.time
    return (is_dead & is_at_risk) | (has_had_the_terminal_event(cohort) & is_within)


def _p_value(scores: Floats) -> float:
    """That of a robust score test, from each participant's part (n,)."""
    length = float(np.linalg.norm(scores))
    return float(2 * ndtr(-abs(scores.sum()) / length)) if length > 1e-9 else 1.0


def _require_enough_events(pair: RateRatio) -> None:
    if not pair.can_be_fitted or len(pair.whole.histories.at) < _FEWEST_EVENTS:
        raise TooFewData(_TOO_FEW)


def _early_and_late(pair: RateRatio) -> tuple[float, float, float]:
    """The p-value, and the ratios up to the median event and after it."""
    _require_enough_events(pair)
    model, histories = replace(pair.model, terms=pair.model.terms[:, -1:]), pair.model.histories
    if (is_early := histories.at <= np.median(histories.at)).all():
        raise TooFewData(_TOO_FEW)
    early, late = (
        lwyy(replace(model, histories=histories.with_events(half)))
        for half in (is_early, ~is_early)
    )
    se = float(np.linalg.norm(early.influence - late.influence))
    p_value = float(2 * ndtr(-abs(early.beta - late.beta) / se)) if se > 1e-9 else 1.0
    return p_value, exp(early.beta), exp(late.beta)


def _dispersions(pair: RateRatio) -> tuple[float, float, float, float]:
    """The robust SE over the model's, the likelihood ratio's p-value, and each arm's own k."""
    _require_enough_events(pair)
    fit, model, gain, own = pair.fit(negative_binomial), pair.model, 0.0, []
    for arm in (~model.active, model.active):
        likelihood, mean = CountLikelihood(model.histories.count[arm]), fit.mean[arm]
        own.append(likelihood.overdispersion(mean))
        gain += likelihood.height(mean, own[-1]) - likelihood.height(mean, fit.overdispersion)
    p_value = float(chdtrc(1, max(2 * gain, 0.0)))
    return sqrt(fit.robust_variance / fit.variance), p_value, own[0], own[1]
