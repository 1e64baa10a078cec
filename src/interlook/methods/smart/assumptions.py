"""What the data say about the assumptions of the SMART estimators."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from interlook.errors import in_a_list
from interlook.findings import AssumptionCheck, Finding
from interlook.methods.cohort import elapsed
from interlook.methods.common.allocation import equal_shares_p_value
from interlook.methods.common.assessment_times import Assessments, assessment_times_check, compared
from interlook.methods.common.checks import (
    ALARMING,
    DOUBTFUL,
    DRIFT,
    EFFECT_BY_ENTRY,
    CheckResult,
    p_in_words,
    smallest,
    verdict_of,
)
from interlook.methods.common.event_times import EventTimes
from interlook.methods.common.off_schedule import Timing, exit_outcomes_check
from interlook.methods.common.timeliness import contact_gaps_check, late_events_check
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.numerics.least_squares import ColumnSpace
from interlook.methods.smart.allocation import randomised_cells
from interlook.methods.smart.dropout import SmartDropout
from interlook.methods.smart.follow_up import FEWEST_FOR_A_MODEL, VISIT_WINDOW, StageFollowUp
from interlook.methods.smart.stages import StageData
from interlook.methods.smart.values import SmartSample

_FEWEST = 20
_ALL_WERE_RANDOMISED = AssumptionCheck(
    "later-stages-randomised",
    "At each randomisation, everyone could have had each of its options",
    "The file cannot show that. If some, such as the frail, could take only one option and are "
    "filed under it, that passes for an effect. They need a response category of their own.",
    "unknown",
)


def checked_assumptions(sample: SmartSample, dropout: SmartDropout) -> Iterator[CheckResult]:
    yield _timing(sample, dropout)
    yield from _drift(sample, dropout)
    yield from _steady_effects(sample, dropout)
    yield from _missing_at_random(sample, dropout)
    yield from _unequal_loss(sample, dropout)
    yield from _allocation(sample, dropout.cohort.entry)
    yield _ALL_WERE_RANDOMISED


def timeliness_checks(
    sample: SmartSample, dropout: SmartDropout, *, cancels: bool
) -> Iterator[CheckResult]:
    """By the first treatment. A delay that all share `cancels` if regimes are compared."""
    cohort, first = dropout.cohort, sample.stages[0].given
    names = dropout.placement.design.treatments(0)
    time = np.fmin(dropout.outcome_time, sample.follow_up[0].enrolled_for)
    early = EventTimes(time, dropout.is_early)
    yield from late_events_check(cohort, names, first, early, cancels=cancels)
    outcomes = dropout.outcome_time, sample.outcome, dropout.is_due
    yield from exit_outcomes_check(
        cohort, names, first, *outcomes, as_planned=_end_as_planned(sample)
    )
    yield from _assessment_times(sample, dropout)
    in_follow_up = ~sample.known & ~dropout.is_due
    yield from contact_gaps_check(
        cohort, names, first, in_follow_up, lambda: _has_early_courses(sample)
    )


def _assessment_times(sample: SmartSample, dropout: SmartDropout) -> list[CheckResult]:
    """Where a first treatment's paths differ in length, its times follow the responses to it."""
    cohort, rows = dropout.cohort, np.flatnonzero(dropout.is_due & sample.known)
    if not rows.size:
        return []
    last = np.argmax([each.stage.has_outcome[rows] for each in sample.follow_up], axis=0)
    start = np.array([each.start for each in sample.follow_up])[last, rows]
    path = (
        np.array([each.path for each in sample.follow_up])[last, rows] * len(sample.stages) + last
    )
    first, time, since = sample.stages[0].given[rows], dropout.outcome_time[rows], "entry"
    if _spread(in_stage := elapsed(time, start), path) < _spread(time, path):
        time, since = in_stage, "the last stage"
    for own in (first == k for k in np.unique(first)):
        paths = compared(cohort, Assessments(rows[own], time[own], path[own]))
        if paths and paths.is_material and paths.p_value < DOUBTFUL:
            return []
    names = dropout.placement.design.treatments(0)
    return assessment_times_check(cohort, names, {"": Assessments(rows, time, first)}, since)


def _spread(time: Floats, path: Integers) -> float:
    """The total distance of the times from their paths' medians."""
    each = (time[path == k] for k in np.unique(path))
    return round(float(sum(np.abs(own - np.median(own)).sum() for own in each)), 6)


def _end_as_planned(sample: SmartSample) -> Flags:
    """Who completed their path, and not long before the others on it. Paths differ in length.

    A path's visit is timed from entry or from its last stage, whichever varies less.
    """
    as_planned = np.zeros_like(sample.known)
    for each in sample.follow_up:
        completed = each.stage.has_outcome & (each.stage.ends | (each is sample.follow_up[-1]))
        for path in np.unique(each.path[completed]):
            own = completed & (each.path == path)
            clocks = each.end, each.end - each.start
            spreads = [_spread(time[own], each.path[own]) for time in clocks]
            as_planned |= own & ~Timing.of(clocks[np.argmin(spreads)], own).is_early
    return as_planned


def _has_early_courses(sample: SmartSample) -> bool:
    """Whether some pass a stage well before others, so that a gap hides the slower courses more."""
    return any(
        (stage.end < (1 - VISIT_WINDOW) * stage.usual_end)[stage.passed].any()
        for stage in sample.follow_up
    )


def _timing(sample: SmartSample, dropout: SmartDropout) -> AssumptionCheck:
    assumption = "Those who have finished can stand for those still in the trial"
    found = f"{dropout.is_due.sum():,} of {len(sample.known):,} have had time to finish. "
    if any(stage.times_vary for stage in sample.follow_up):
        found += "Stages or outcomes come at different times, so the slower courses weigh more."
        return AssumptionCheck("stage-times", assumption, found, "allowed-for")
    found += "Everyone's stages and outcome come at the same times from entry."
    return AssumptionCheck("stage-times", assumption, found, "consistent")


def _drift(sample: SmartSample, dropout: SmartDropout) -> Iterator[CheckResult]:
    """Among those who are due, so that early outcomes of late entrants do not make a trend."""
    code, assumption = DRIFT, "Outcomes do not change with the time of entry"
    rows, entry = dropout.is_due & sample.known, dropout.cohort.entry
    # Later treatments depend on the response, which may itself be what drifts.
    first = np.eye(sample.stages[0].given.max() + 1)[sample.stages[0].given]
    p_value = _p_of_terms(sample.outcome[rows], first[rows], entry[rows, None])
    if p_value is None:
        found = "Too few have finished, or all entered at once."
        yield AssumptionCheck(code, assumption, found, "unknown")
        return
    found = f"Trend in the outcomes of the {rows.sum():,} who have finished: {p_in_words(p_value)}."
    yield AssumptionCheck(code, assumption, found, verdict_of(p_value))
    if p_value < ALARMING and not dropout.is_due.all():
        yield Finding(
            "outcomes-drift",
            f"Outcomes change with the time of entry ({p_in_words(p_value)}). The regimes' values "
            "rest most on the earliest participants, so they may move as the others finish. That "
            "matters most for a comparison with a fixed value.",
        )


def _steady_effects(sample: SmartSample, dropout: SmartDropout) -> Iterator[CheckResult]:
    """In each randomisation. Trends that oppose each other leave none in all outcomes together."""
    known, entry, tests = dropout.is_due & sample.known, dropout.cohort.entry, []
    for number, stage in enumerate(sample.stages, start=1):
        for rows in (cell & known for cell in randomised_cells(stage)):
            options = stage.given[rows, None] == np.unique(stage.given[rows])
            time = entry[rows, None] - entry.min()
            p_value = _p_of_terms(sample.outcome[rows], np.c_[options, time], options * time)
            tests += [] if p_value is None else [(p_value, number)]
    if not tests:
        return
    p_value, (_, number) = smallest(test[0] for test in tests), min(tests)
    assumption = "The treatments' effects do not change with the time of entry"
    found = f"Test for a trend in the treatments' differences: {p_in_words(p_value)}."
    yield AssumptionCheck(EFFECT_BY_ENTRY, assumption, found, verdict_of(p_value))
    if p_value < ALARMING:
        yield Finding(
            "effect-changes-with-entry",
            f"The difference between the treatments of stage {number} changes with the time of "
            f"entry ({p_in_words(p_value)}). The regimes' values rest most on the earliest "
            "participants, and later ones may not bear them out.",
        )


def _missing_at_random(sample: SmartSample, dropout: SmartDropout) -> Iterator[CheckResult]:
    code = "dropout-at-random"
    assumption = "Dropouts would have fared like those who stayed, given what the models know"
    if not any(stage.is_missing.any() for stage in sample.follow_up):
        found = "Nobody whose stage or outcome is due lacks it."
        yield AssumptionCheck(code, assumption, found, "consistent")
        return
    missing = (dropout.is_due & ~sample.known).sum()
    found = f"{missing:,} of the {dropout.is_due.sum():,} outcomes that are due are missing."
    each = enumerate(map(_p_of_dropout_terms, sample.follow_up, sample.designs), start=1)
    tests = {number: p_value for number, p_value in each if p_value is not None}
    if (p_value := smallest(tests.values())) >= DOUBTFUL:
        found += " The weights allow for that. The data cannot show whether dropouts fare worse."
        yield AssumptionCheck(code, assumption, found, "allowed-for")
        return
    doubt = (
        f"Dropout in stage {min(tests, key=tests.__getitem__)} depends on something known by then "
        f"that the weights ignore ({p_in_words(p_value)})."
    )
    yield AssumptionCheck(code, assumption, f"{found} {doubt}", "doubtful")
    if p_value < ALARMING:
        yield Finding(
            "dropout-not-by-path",
            f"{doubt} So ipw and aipw may be biased, and iaipw is right only if the outcome models "
            "are. Give the stage a dropout_model with its treatments, its response and the terms "
            "of its outcome model.",
        )


def _p_of_dropout_terms(stage: StageFollowUp, designs: Floats) -> float | None:
    rows = np.flatnonzero(stage.is_due)
    if stage.is_missing.sum() < 2 * FEWEST_FOR_A_MODEL:
        return None
    paths = stage.path[rows, None] == np.unique(stage.path[rows])
    given = stage.dropout_fit.design[rows] if stage.dropout_fit else paths * 1.0
    further = np.c_[designs[stage.stage.given[rows], rows], paths]
    return _p_of_terms(stage.is_missing[rows] * 1.0, given, further)


def _unequal_loss(sample: SmartSample, dropout: SmartDropout) -> Iterator[CheckResult]:
    """Each randomisation's treatments, by the share of those due who have no outcome."""
    is_lost, tests = dropout.is_due & ~sample.known, []
    for k, stage in enumerate(sample.stages):
        for cell in randomised_cells(stage) if is_lost.any() else ():
            due, names = cell & dropout.is_due, dropout.placement.design.treatments(k)
            counts = np.bincount(2 * stage.given[due] + is_lost[due], minlength=2 * len(names))
            by_option = {
                name: row
                for name, row in zip(names, counts.reshape(-1, 2), strict=True)
                if row.any()
            }
            if len(by_option) > 1:
                p_value = float(equal_shares_p_value(np.array(list(by_option.values()))))
                history = dropout.placement.history(k, int(cell.argmax()))
                tests.append((p_value, k, history, by_option))
    if not tests:
        return
    p_value = smallest(test[0] for test in tests)
    _, k, history, by_option = min(tests, key=lambda test: test[0])
    shares = [f"{row[1]:,} ({row[1] / row.sum():.0%}) on {name}" for name, row in by_option.items()]
    after = ", ".join(f"{column} = {value}" for column, value in history.items())
    found = (
        f"Dropout differs most in stage {k + 1}{f', after {after}' if after else ''}: "
        f"{in_a_list(shares)} ({p_in_words(p_value)} for equal rates)."
    )
    code, columns = "unequal-loss", tuple(history)
    assumption = "The treatments lose participants at the same rate"
    yield AssumptionCheck(code, assumption, found, verdict_of(p_value), columns)
    if p_value < ALARMING:
        yield Finding(
            code,
            f"The treatments lose participants at different rates. {found} The values take them to "
            "be like those on their path who stayed. If they left for reasons that bear on the "
            "outcome, the regimes' values and their differences are biased.",
            columns=columns,
        )


def _allocation(sample: SmartSample, entry: Floats) -> Iterator[CheckResult]:
    code, assumption = "allocation", "Treatments were allocated in the same shares throughout"
    tests = list(_allocation_tests(sample, entry))
    p_value = smallest(test[0] for test in tests)
    if not tests:
        yield AssumptionCheck(code, assumption, "Too few are randomised.", "unknown")
    elif p_value < DOUBTFUL:
        _, what, fix = min(tests)
        found = f"{what} ({p_in_words(p_value)})."
        yield AssumptionCheck(code, assumption, found, "doubtful")
        if p_value < ALARMING:
            text = f"{found} The weights of the treatments are then wrong. {fix}"
            yield Finding("smart-allocation", text)
    elif any(stage.stratum.any() for stage in sample.stages):
        found = "The shares differ between the strata, so the weights use each stratum's own."
        yield AssumptionCheck(code, assumption, found, "allowed-for")
    else:
        found = "The shares vary neither with entry nor with covariates."
        planned = (x.probability[cell] for x in sample.stages for cell in randomised_cells(x))
        if not all(np.isnan(chances).all() for chances in planned):
            found += " They agree with the plan's probabilities."
        yield AssumptionCheck(code, assumption, found, "consistent")


def _allocation_tests(sample: SmartSample, entry: Floats) -> Iterator[tuple[float, str, str]]:
    """For each treatment of each randomisation: a p-value, what it would show, and the fix."""
    for number, stage in enumerate(sample.stages, start=1):
        for cell in randomised_cells(stage):
            yield from _tests_of_balance(number, stage, cell, sample.designs[number - 1][0])
            for stratum in np.unique(stage.stratum[cell]):
                members = cell & (stage.stratum == stratum)
                for option in np.unique(stage.given[members]) if members.sum() >= _FEWEST else ():
                    takes = stage.given[members] == option
                    planned = float(stage.probability[members][takes][0])
                    yield from _tests_of_a_share(number, takes, entry[members], planned)


def _tests_of_balance(
    number: int, stage: StageData, cell: Flags, terms: Floats
) -> Iterator[tuple[float, str, str]]:
    """The model's `terms` (n, p) are under one treatment, and so describe the history alone."""
    given, stratum = stage.given[cell], stage.stratum[cell]
    strata = (stratum[:, None] == np.unique(stratum)) * 1.0
    for option in np.unique(given)[1:]:
        if (p_value := _p_of_terms((given == option) * 1.0, strata, terms[cell])) is not None:
            yield (
                p_value,
                f"In stage {number}, the treatment given depends on the terms of the stage's model",
                "Check that the file has the treatment as randomised, and that those terms were "
                "measured before it.",
            )


def _tests_of_a_share(
    number: int, takes: Flags, entry: Floats, planned: float
) -> Iterator[tuple[float, str, str]]:
    period = np.quantile(entry, [0.25, 0.5, 0.75]).searchsorted(entry)
    counts = np.bincount(2 * period + takes, minlength=8).reshape(4, 2)
    yield (
        float(equal_shares_p_value(counts)),
        f"In stage {number}, the treatments' shares change with the time of entry",
        "If the ratio was changed, add the period to subjects.strata.",
    )
    if not np.isnan(planned):
        from scipy.stats import binomtest  # Slow to import.

        yield (
            binomtest(int(takes.sum()), len(takes), planned).pvalue,
            f"In stage {number}, the treatments' shares are not the plan's probabilities",
            "Correct the stage's probabilities, or remove them.",
        )


def _p_of_terms(response: Floats, given: Floats, further: Floats) -> float | None:
    """The p-value of the F test of `further` terms (n, q) beside those `given` (n, p)."""
    if len(response) < _FEWEST:
        return None
    given = np.c_[np.ones(len(response)), given]
    small, large = ColumnSpace.of(given), ColumnSpace.of(np.c_[given, further])
    before, after = (np.square(response - x.fitted(response)).sum() for x in (small, large))
    df, residual_df = large.rank - small.rank, len(response) - large.rank
    if df < 1 or residual_df < 2 or before <= 1e-20 * (response @ response):
        return None
    ratio = (before - after) / df / max(after / residual_df, 1e-20 * before)
    return float(fdtrc(df, residual_df, max(ratio, 0)))
