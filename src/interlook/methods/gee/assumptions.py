"""What a GEE assumes of missing visits, and of the number and the sizes of its clusters."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from interlook.errors import in_a_list
from interlook.methods.cohort import elapsed
from interlook.methods.common.checks import (
    ALARMING,
    DOUBTFUL,
    FEWEST_LOST,
    MANY_LOST,
    MATERIAL,
    CheckResult,
    checked,
    p_in_words,
    smallest,
    verdict_of,
)
from interlook.methods.estimates import Statistic
from interlook.methods.gee.curvature import curvature_checks
from interlook.methods.gee.equations import GeeFit
from interlook.methods.gee.inference import GeeInference
from interlook.methods.numerics.arrays import Floats, Integers
from interlook.methods.repeated.assumptions import Dropout, ModelChecks, indicators, move_in_words
from interlook.methods.repeated.covariates import ChangingCovariates
from interlook.methods.repeated.data import RepeatedData
from interlook.methods.repeated.families import FAMILIES, LINKS
from interlook.methods.repeated.linearised import Linearised, score_p_value
from interlook.methods.repeated.rows import LongTable
from interlook.methods.settings import GeeSettings

# An arm with fewer clusters needs the small-sample correction. With fewer df, that is rough too.
FEW_CLUSTERS, _FEW_DF = 20, 4
_MOST_IMPUTATIONS, _LEAST_RANKED = 20, 6


def gee_checks(
    data: RepeatedData[GeeSettings],
    inference: GeeInference,
    fits: Sequence[GeeFit],
    rows: LongTable,
    test: Statistic,
) -> Iterator[CheckResult]:
    """Check a GEE's assumptions about missing visits, the means, and the clusters.

    `rows` are those of each of the `fits`. Imputation has its own checks of missing data.
    """
    checks = ModelChecks(data, _linearised(inference, fits[:_MOST_IMPUTATIONS], rows, test))
    if data.visits.days is None:
        yield from _cluster_sizes(checks)
        yield from _blank_outcomes(data)
        yield from _early_outcomes(checks)
    is_scheduled = data.visits.days is not None and len(data.visits.labels) > 1
    if checks.is_over_time or (is_scheduled and not data.options.imputation):
        yield from _completely_at_random(checks.dropout, has_a_schedule=is_scheduled)
    yield from checks.of_the_lost()
    yield from checks.of_the_dead()
    yield from checks.of_the_mean()
    yield from ChangingCovariates(checks, fits[0].model.correlation != "independence").said()
    yield from curvature_checks(inference, test)
    yield from _enough_clusters(data, rows, test)


def _linearised(
    inference: GeeInference, fits: Sequence[GeeFit], rows: LongTable, test: Statistic
) -> Linearised:
    """The fits' design, Pearson residuals and working correlation, for score tests of terms."""
    first, hypothesis = fits[0], inference.specification.hypothesis
    link, family = LINKS[first.model.link], FAMILIES[first.model.family]
    means = [link.mean(fit.model.design @ fit.coefficients + fit.model.offset) for fit in fits]
    deviation = np.sqrt(family.variance(means[0]))
    residuals = [fit.model.outcome - mean for fit, mean in zip(fits, means, strict=True)]
    tested = np.isin(hypothesis.labels, test.tested.names)
    return Linearised(
        rows,
        first.model.design,
        link.slope(means[0]) / deviation,
        np.transpose(residuals) / deviation[:, None],
        partial(first.working.solve, first.model.clusters),
        hypothesis.at(inference.coefficients)[1][tested][:, inference.kept],
        test.tested.se,
    )


def _completely_at_random(dropout: Dropout, *, has_a_schedule: bool) -> list[CheckResult]:
    """Check that visits are missing completely at random (MCAR), as an unweighted GEE assumes."""
    warning = ""
    if dropout.follows_outcomes:
        warning = (
            f"{dropout.found} A GEE without imputation assumes that it does not, and can be biased "
            'when it does. imputation.method = "regression" allows for that'
            + ("." if has_a_schedule else ", and needs visits.schedule.")
        )
    assumption = "Visits are missed for reasons unrelated to the outcomes"
    code = "dropout-follows-outcomes"
    return checked(code, assumption, dropout.found, dropout.verdict, warning)


def _blank_outcomes(data: RepeatedData[GeeSettings]) -> list[CheckResult]:
    """Check for differential attrition, by the rows without an outcome, in a test over the ids."""
    cohort, rows = data.cohort, _rows_due(data)
    if not (is_blank := ~rows.records.whole([data.settings.outcome])).any():
        return []
    arms = indicators(arm := cohort.arm[rows.owner])
    blank, counts, p_value = is_blank @ arms, arms.sum(axis=0), 1.0
    each = [
        f"{some:,.0f} of {every:,.0f}" + (f" on {cohort.arms[k]}" if cohort.arm_column else "")
        for some, every, k in zip(blank, counts, np.unique(arm), strict=True)
    ]
    found = f"Rows without an outcome: {in_a_list(each)}"
    if len(each) > 1:
        residuals = (is_blank - is_blank.mean())[:, None]
        p_value = score_p_value((arms - arms.mean(axis=0))[:, 1:], residuals, rows.owner)
        found += f" ({p_in_words(p_value)} for equal shares)"
    code, assumption = "blank-outcomes", "Outcomes are missing for reasons unrelated to them"
    many = blank[blank / counts > MANY_LOST]
    if p_value >= DOUBTFUL and not (many >= FEWEST_LOST).any():
        return checked(code, assumption, f"{found}.", "doubtful" if many.size else "consistent")
    what = "differ between the arms" if p_value < DOUBTFUL else "are many"
    warning = (
        f"The missing outcomes {what}. {found}. The others stand for them. If they are missing for "
        "reasons that bear on the outcome, the estimate is biased."
    )
    return checked(code, assumption, f"{found}.", "doubtful", warning)


def _rows_due(data: RepeatedData[GeeSettings]) -> LongTable:
    """All but those still awaited, and a baseline without any outcome, as with a change."""
    rows, time = data.recorded, data.visits.time
    is_due = time <= data.calendar.times.max()
    at_entry = elapsed(time, data.cohort.entry[rows.owner]) <= 1
    if not rows.records.whole([data.settings.outcome])[at_entry].any():
        is_due &= ~at_entry
    return rows.where(is_due)


def _early_outcomes(checks: ModelChecks) -> list[CheckResult]:
    """A member's row says when their outcome was known, and not when they joined."""
    if checks.is_over_time or checks.data.calendar.is_over:
        return []
    found = (
        "The rows cannot show that. If some outcomes, such as deaths, are on file before the "
        "others, and sooner on one arm, that passes for an effect. Each row should then be dated "
        "by the end of its own follow-up."
    )
    return checked(
        "events-known-sooner", "No outcome is known sooner for being bad", found, "unknown"
    )


def _cluster_sizes(checks: ModelChecks) -> Iterator[CheckResult]:
    """Check for informative cluster size, and for cluster sizes that differ between the arms."""
    _, cluster, sizes = np.unique(checks.fit.rows.owner, return_inverse=True, return_counts=True)
    if not np.ptp(sizes):
        return
    unit, log_size = checks.data.cohort.unit, np.log(sizes) - np.log(sizes).mean()
    terms = log_size[cluster, None]
    size = checks.fit.with_terms(np.c_[terms, checks.by_arm(terms)])
    if size and len(sizes) >= _LEAST_RANKED * len(checks.data.cohort.arms):
        p_value, warning = _size_p_value(checks, cluster, sizes), ""
        if p_value < DOUBTFUL and size.shift > MATERIAL:
            warning = (
                f"Outcomes differ with the number that a {unit} has ({p_in_words(p_value)}), "
                f"which is informative cluster size. Taking a {unit} of typical size "
                f"{move_in_words(size)}, so the result depends on how the {unit}s are weighted."
            )
        yield from checked(
            "informative-cluster-size",
            f"A {unit}'s outcomes are unrelated to how many it has",
            f"They have {sizes.min():,} to {sizes.max():,}. Test for a link with the outcome: "
            f"{p_in_words(p_value)}.",
            verdict_of(p_value),
            warning,
        )
    if checks.by_arm(terms).size:
        yield from _equal_recruitment(checks, sizes, log_size)


def _size_p_value(checks: ModelChecks, cluster: Integers, sizes: Integers) -> float:
    """Spearman's test of the clusters' sizes and mean residuals in each arm, by Bonferroni's rule.

    A score test has next to no power with a dozen clusters an arm.
    """
    from scipy.stats import spearmanr  # Slow to import.

    means = np.bincount(cluster, checks.fit.residuals[:, 0]) / sizes
    arm = checks.data.cohort.arm[np.unique(checks.fit.rows.owner)]
    each = [
        spearmanr(sizes[own], means[own]).pvalue
        for own in indicators(arm).T > 0
        if own.sum() >= _LEAST_RANKED and np.ptp(sizes[own]) and np.ptp(means[own])
    ]
    return float(smallest(each))


def _equal_recruitment(checks: ModelChecks, sizes: Integers, log_size: Floats) -> list[CheckResult]:
    """Check for recruitment bias, by comparing the arms' log cluster sizes.

    Members who join after the cluster was randomised may have been chosen knowing its arm.
    """
    cohort, owners = checks.data.cohort, np.unique(checks.fit.rows.owner)
    arms = indicators(cohort.arm[owners])
    p_value = score_p_value((arms - arms.mean(axis=0))[:, 1:], log_size[:, None], owners)
    means = zip(np.unique(cohort.arm[owners]), sizes @ arms / arms.sum(axis=0), strict=True)
    each = ", ".join(f"{mean:,.1f} on {cohort.arms[arm]}" for arm, mean in means)
    found, warning = f"Outcomes for each {cohort.unit}: {each} ({p_in_words(p_value)}).", ""
    if p_value < ALARMING:
        warning = (
            f"{found} If knowing the arm has changed who is recruited or measured, randomisation "
            "no longer makes the arms comparable."
        )
    found += " The numbers cannot show whether the arms recruit the same kind of people."
    assumption = "The arms recruit and measure alike"
    return checked("recruitment-differs", assumption, found, verdict_of(p_value), warning)


def _enough_clusters(
    data: RepeatedData[GeeSettings], rows: LongTable, test: Statistic
) -> list[CheckResult]:
    """Check that there are enough clusters for the sandwich variance and its degrees of freedom.

    The fit's own findings have the warning for a plain sandwich.
    """
    unit, arm = data.cohort.unit, data.cohort.arm[np.unique(rows.owner)]
    fewest = np.unique(arm, return_counts=True)[1].min()
    found = f"There are {len(arm):,}"
    found += f", with {fewest:,} in the smallest arm." if data.cohort.arm_column else "."
    code, assumption = "too-few-clusters", f"There are enough {unit}s to show how they vary"
    if test.tested.df is None:
        is_few = fewest < FEW_CLUSTERS
        return checked(code, assumption, found, "doubtful" if is_few else "consistent")
    df = float(test.tested.df.min())
    if df >= _FEW_DF:
        return checked(
            code, assumption, found, "allowed-for" if fewest < FEW_CLUSTERS else "consistent"
        )
    warning = (
        f"The test has only {df:.1f} degrees of freedom, as it rests on a few {unit}s. Its level "
        "is then only approximate, and its interval is wide."
    )
    return checked(code, assumption, f"{found} The test has {df:.1f} df.", "doubtful", warning)
