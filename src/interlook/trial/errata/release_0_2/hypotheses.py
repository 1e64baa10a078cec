"""The faults of release 0.2.0 in how hypotheses were tested."""

from collections.abc import Callable

from interlook.methods.imputation.draws import FIRST_COUNT
from interlook.schemas.stored.dependence import BOUNDARIES, DECISIONS, TEST
from interlook.schemas.stored.results import SecondaryResult
from interlook.trial.errata.erratum import IMPUTED, OF_THE_OUTCOME, Circumstances, Erratum, fits
from interlook.trial.monitored import IN_DOUBT, MonitoredHypothesis

_Test = Callable[[Circumstances], object]
_SCALE = ("test/statistic", "test/scale", "test/df")
_BOUNDARY = ("boundary", "alpha_spent")


def _if_secondary(affects: _Test) -> _Test:
    return lambda outcome: not outcome.is_primary and affects(outcome)


def _if_analysed(affects: Callable[[MonitoredHypothesis], object]) -> _Test:
    return lambda outcome: outcome.monitored and affects(outcome.monitored)


def _has_a_simulated_boundary_past_a_decision(monitored: MonitoredHypothesis) -> bool:
    look, analysis = monitored.look, monitored.result.analysis
    if not look or look.overrun or monitored.test.is_exact:
        return False
    is_decided = any(arm.decided_at for arm in look.primary.comparisons.values())
    return is_decided or bool(analysis and analysis.closed_arms)


def _has_a_look_for_futility_alone(monitored: MonitoredHypothesis) -> bool:
    """Among those taken or planned, since beta spending goes by them all."""
    looks = (*monitored.boundaries, *monitored.ahead) if monitored.hypothesis.futility else ()
    return any(look.value is None and look.futility_bound is not None for look in looks)


def _has_more_imputations(monitored: MonitoredHypothesis) -> bool:
    settings, drawn = monitored.data.spec.imputation, monitored.data.imputations
    return bool(settings and drawn and len(drawn.fillings) > (settings.count or FIRST_COUNT))


def _is_imputed_for_another_arm(monitored: MonitoredHypothesis) -> bool:
    """The leading statistic alone said whether to draw more, even if its test was decided."""
    imputation, statistic = monitored.hypothesis.spec.imputation, monitored.analysis.statistic
    if not (imputation and monitored.look) or imputation.count:
        return False
    if _has_more_imputations(monitored):
        return len(monitored.result.comparisons) > 1
    return monitored.test.distance(statistic.value, monitored.boundary) < IN_DOUBT * statistic.error


def _has_an_untested_arm(outcome: Circumstances) -> bool:
    """A winner was dropped, or an arm has yet to join this test or one above it."""
    primary = outcome.analysed.get(outcome.look.protocol.primary.name)
    arms = primary.result.comparisons if primary else {}
    if any(arm in arms and arms[arm].is_rejected for arm in outcome.look.state.dropped):
        return True
    in_order = map(outcome.analysed.get, [*outcome.above[1:], outcome.hypothesis.name])
    return any(
        monitored.result.comparisons.keys() - monitored.analysis.statistic.each.keys()
        for monitored in in_order
        if monitored
    )


def _is_left_out(outcome: Circumstances) -> bool:
    was_tested = outcome.look.state.analyses(outcome.hypothesis.name)
    return bool(outcome.analysed and was_tested and not outcome.monitored)


def _has_another_final_analysis(outcome: Circumstances) -> bool:
    """At some test, the look was final for it and not for the primary outcome, or the reverse."""
    name, tests = outcome.hypothesis.name, outcome.state.tests if outcome.state else ()
    timings = [(test.hypotheses[name].timing, test.primary.timing) for test in tests]
    return any((own == "final") != (primary == "final") for own, primary in timings)


def _follows_a_crossing_on_the_bad_side(outcome: Circumstances) -> bool:
    if not (outcome.state and outcome.result) or outcome.result.alpha:
        return False
    results = outcome.state.latest.hypotheses
    holder = [name for name in outcome.above if results[name].alpha][-1]
    if outcome.look.protocol.hypotheses[holder].monitoring.sides == 1:
        return False
    is_barred = outcome.result.decision == "not-rejected" and not outcome.state.has_ended
    return results[holder].is_wholly_rejected or (is_barred and results[holder].has_a_rejection)


def _has_another_side(outcome: Circumstances) -> bool:
    settings = outcome.spec.settings
    return outcome.hypothesis.monitoring.sides == 1 and settings.benefit_side != settings.good_side


def _is_decided_behind_harm(outcome: Circumstances) -> bool:
    arms = outcome.result.comparisons.values() if outcome.result else ()
    return any(arm.efficacy for arm in arms)


def _stops_for_harm(monitored: MonitoredHypothesis) -> bool:
    return monitored.result.decision == "harm" and len(monitored.boundaries) > 1


def _has_a_late_arm(monitored: MonitoredHypothesis) -> bool:
    return bool(monitored.result.analysis and monitored.result.analysis.statistic.late)


def _has_harm_on_a_new_side(outcome: Circumstances) -> bool:
    keys = [change.key for amendment in outcome.look.amendments for change in amendment.changes]
    return bool(outcome.hypothesis.monitoring.harm) and "analysis.better" in keys


def _has_half_the_alpha(outcome: Circumstances) -> bool:
    return outcome.hypothesis.monitoring.alpha < outcome.look.protocol.plan.monitoring.alpha


def _has_an_idle_covariance(outcome: Circumstances) -> bool:
    is_set = outcome.look.protocol.plan.monitoring.covariance != "observed"
    return is_set and not outcome.spec.settings.chooses_covariance


def _has_information_that_a_mask_moved(outcome: Circumstances) -> bool:
    """It is said whichever way the letters fell, so that it does not tell which way that is."""
    settings = outcome.spec.settings
    if not (outcome.look.protocol.plan.report.mask_arms and settings.method == "lagged"):
        return False
    is_scored = settings.is_binary and settings.small_sample and outcome.look.edition > 1
    is_linear = settings.effect.endswith("difference") and not settings.conditional
    return not (is_scored or is_linear)


def _is_a_review_without_a_choice_of_controls(outcome: Circumstances) -> bool:
    has_no_choice = outcome.spec.outcome.subjects.controls is None
    is_of_a_review = outcome.is_primary and outcome.look.review
    return is_of_a_review and has_no_choice and "periods" in outcome.details


def _has_a_time_that_was_not_rounded(outcome: Circumstances) -> bool:
    """As 59/7 weeks is. Its ninth decimal may be 0, so the last three are looked at."""
    spec = outcome.spec
    times = [getattr(spec.settings, key, None) or 0.0 for key in ("follow_up", "horizon")]
    times += getattr(spec.settings, "landmarks", ())
    times += spec.outcome.visits.planned.values() if spec.outcome.visits else ()
    return any(round(time, 6) != time for time in times)


ERRATA = {
    "own-final-analysis": Erratum(
        "a secondary outcome's final analysis, which was always the primary outcome's",
        _has_another_final_analysis,
        explains=(*_BOUNDARY, *DECISIONS),
    ),
    "one-sided-margin": Erratum(
        "the test of a margin under a two-sided alpha",
        _has_half_the_alpha,
        explains=("alternative", *_SCALE, *_BOUNDARY, *DECISIONS, "guidance", "tipping_point"),
    ),
    "bad-side-gate": Erratum(
        "the testing order after a crossing on the bad side",
        _if_secondary(_follows_a_crossing_on_the_bad_side),
        explains=DECISIONS,
    ),
    "side-of-benefit": Erratum(
        "the side of a secondary outcome's test, where its model runs against the outcome",
        _if_secondary(_has_another_side),
        explains=("test/statistic", *_BOUNDARY),
    ),
    "behind-harm": Erratum(
        "the efficacy test of an arm that crosses the harm boundary",
        _is_decided_behind_harm,
        explains=DECISIONS,
    ),
    "estimate-after-harm": Erratum(
        "the adjusted estimate after a stop for harm",
        _if_analysed(_stops_for_harm),
        explains=("guidance/adjusted",),
    ),
    "harm-after-amendment": Erratum(
        "the harm boundary after an amendment of the good direction",
        _has_harm_on_a_new_side,
        explains=("harm_boundary", "harm_spent"),
    ),
    "late-arm-futility": Erratum(
        "futility for an arm that opened late",
        _if_analysed(_has_a_late_arm),
        explains=(*BOUNDARIES, *DECISIONS, "guidance/power", "guidance/repeated_intervals"),
    ),
    "futility-without-efficacy": Erratum(
        "futility at a look that has no efficacy boundary",
        _if_analysed(_has_a_look_for_futility_alone),
        explains=(*BOUNDARIES, *DECISIONS, "guidance"),
    ),
    "leading-arm-has-left": Erratum(
        "the repeated p-value where the leading arm has left the test",
        _if_analysed(lambda tested: tested.statistic != tested.analysis.statistic.value),
        explains=("guidance/repeated_p_value",),
    ),
    "imputations-by-arm": Erratum(
        "the number of imputations where an arm other than the leading one is near a boundary",
        _if_analysed(_is_imputed_for_another_arm),
        explains=("estimates", "details/tests", *IMPUTED, *TEST),
    ),
    "covariance-key": Erratum(
        "the boundary of a method to which the key covariance does not apply",
        _has_an_idle_covariance,
        explains=(*BOUNDARIES, "guidance/repeated_p_value", "guidance/power"),
    ),
    "review-with-a-closed-arm": Erratum(
        "a review's estimates once an arm has closed",
        _is_a_review_without_a_choice_of_controls,
        explains=OF_THE_OUTCOME,
    ),
    "masked-information": Erratum(
        "the information of a time-lagged outcome under a mask",
        _has_information_that_a_mask_moved,
        explains=(*fits(["aipw1", "aipw2"], ["effective_n"]), "effective_size"),
    ),
    "tied-times": Erratum(
        "times that equal one of the plan's, if that has many decimals",
        _has_a_time_that_was_not_rounded,
        explains=("estimates", "details", "currency", "events", "memory", "effective_size"),
    ),
    "secondary-amendments": Erratum(
        "a secondary outcome's boundary after an amendment",
        _if_secondary(lambda outcome: outcome.monitored and outcome.look.amendments),
        explains=(*_BOUNDARY, "information_fraction"),
    ),
    "secondary-closed-arms": Erratum(
        "a secondary outcome's simulated boundary, once an arm is decided or has closed",
        _if_secondary(_if_analysed(_has_a_simulated_boundary_past_a_decision)),
        explains=_BOUNDARY,
    ),
    "secondary-imputations": Erratum(
        "the number of a secondary outcome's imputations near its boundary",
        _if_secondary(_if_analysed(_has_more_imputations)),
        explains=("estimates",),
    ),
    "secondary-untested-arms": Erratum(
        "a secondary outcome's decisions where an arm is dropped, or has yet to join",
        _if_secondary(_has_an_untested_arm),
        explains=DECISIONS,
    ),
    "secondary-left-out": Erratum(
        "a secondary outcome that was tested before, and now cannot be",
        _if_secondary(_is_left_out),
        explains=tuple(SecondaryResult.model_fields),
    ),
    "secondary-after-the-end": Erratum(
        "a secondary outcome's decision at a review after the trial's end",
        _if_secondary(lambda outcome: outcome.look.review and outcome.look.state.has_ended),
        explains=("decision",),
    ),
}
