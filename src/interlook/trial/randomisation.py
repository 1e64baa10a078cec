"""Checks of the randomisation, for every method that has arms.

An analysis takes each arm's share to be the same for everyone, but for what it adjusts for; and it
takes participants, not their sites, to have been randomised. Each method checks its own strata.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from interlook.errors import quoted
from interlook.findings import AssumptionCheck, Finding
from interlook.methods.common.allocation import BEYOND_CHANCE, Allocation, equal_shares_p_value
from interlook.methods.common.checks import CheckResult, p_in_words, rows_and_findings, smallest
from interlook.methods.common.strata import crossed
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.periods import Period
from interlook.methods.records import is_numeric
from interlook.methods.smart.allocation import randomised_cells
from interlook.methods.smart.analysis import SmartData
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.analysis import AgainstControl
from interlook.schemas.plan.formula import variables_of
from interlook.schemas.plan.lagged import LaggedAnalysis
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.schemas.plan.repeated import RepeatedAnalysis
from interlook.trial.analysis import OutcomeData
from interlook.trial.exclusions import Exclusions

_CODE = "randomisation"
_ASSUMPTION = "{}s were randomised one by one, and in a steady ratio"
_SITE = "conduct.site"
# The keys whose columns are known at entry. Others, such as a dose, may rightly differ by arm.
_AT_ENTRY = ("analysis.baseline", "report.baseline", "report.subgroups", _SITE)
_MOST_CODES, _TENTHS, _QUARTERS = 12, np.arange(1, 10) / 10, (0.25, 0.5, 0.75)
_BY_GEE = 'Analyse the trial by method = "gee", with the cluster as the id.'
_NO_SMART_OF_CLUSTERS = "Interlook has no analysis for a SMART of clusters."
_CHOSEN_MEMBERS = (
    " If members were recruited once the arm was known, they may differ in other ways too, for "
    "which no adjustment allows."
)
_UNADJUSTED, _SUGGESTIVE = ("complete", "ipw", "unadjusted"), 0.05
_BIAS = "If outcomes differ in the same way, that can pass for an effect."


@dataclass(frozen=True)
class _Comparison:
    """An active `arm` and control while both were open: its `members` and who is `active` (n,)."""

    arm: str
    members: Flags
    active: Flags

    def allocation(self, group: Integers) -> Allocation:
        return Allocation(group, self.active).among(self.members)

    def p_value(self, group: Integers, within: Integers) -> float:
        """That the groups have one allocation ratio `within` each stratum, by Fisher's method."""
        stratum, group = (pd.factorize(codes[self.members])[0] for codes in (within, group))
        counts = np.zeros((stratum.max() + 1, group.max() + 1, 2), np.intp)
        np.add.at(counts, (stratum, group, self.active[self.members].astype(np.intp)), 1)
        each = equal_shares_p_value(counts)
        logs = np.log(each[each < 1].clip(1e-300))
        return float(chdtrc(2 * len(logs), -2 * logs.sum())) if len(logs) else 1.0

    def p_value_of_means(self, values: Floats, within: Integers) -> float:
        """That the arms have one mean of `values` (n,) `within` each stratum, by a score test."""
        rows = self.members & ~np.isnan(values)
        stratum = pd.factorize(within[rows])[0]
        x, arm = (
            column - (np.bincount(stratum, column) / np.bincount(stratum))[stratum]
            for column in (values[rows], self.active[rows] * 1.0)
        )
        length = np.linalg.norm(x * arm)
        return (
            float(2 * ndtr(-abs(x @ arm) / length))
            if length > 1e-9 * np.abs(values[rows]).max(initial=0)
            else 1.0
        )

    def is_treatment(self, values: Floats) -> bool:
        """Whether the `values` (n,) are all alike on an arm, as a dose is on control."""
        rows = self.members & ~np.isnan(values)
        return any(len(np.unique(values[rows & arm])) == 1 for arm in (self.active, ~self.active))

    def share(self, group: Flags) -> float:
        return float(self.active[self.members & group].mean())


def randomisation_checks(
    plan: OutcomePlan, data: OutcomeData, cutoff: Cutoff, exclusions: Exclusions | None = None
) -> tuple[tuple[AssumptionCheck, ...], tuple[Finding, ...]]:
    """The rows for the table of assumptions, and the warnings.

    A SMART has only those on clusters and on `exclusions`.
    """
    return rows_and_findings(
        [*_checks(plan, data, cutoff), *(exclusions.check() if exclusions else ())]
    )


def on_baseline_imbalance(
    data: OutcomeData, estimator: str, crossing: Collection[str]
) -> Iterator[Finding]:
    """The caution at a crossing that a measurement which the test adjusts for differs by arm.

    Adjustment mends a chance imbalance, but makes an effect of one that the allocation caused.
    A `crossing` comparison that names no arm, such as a joint test, is one of them all.
    """
    cohort, pairs = data.cohort, list(_comparisons(data))
    pairs = [pair for pair in pairs if pair.arm in crossing] or pairs
    strata = crossed(cohort.subjects.columns, cohort.strata, len(cohort))
    p_values = {
        name: smallest(pair.p_value_of_means(values, strata) for pair in pairs)
        for name, values in _adjusted_for(data, estimator)
        if not any(pair.is_treatment(values) for pair in pairs)
    }
    if (p_value := smallest(p_values.values())) < _SUGGESTIVE:
        name = min(p_values, key=p_values.__getitem__)
        yield Finding(
            "crossing-may-rest-on-baseline",
            f"A boundary is crossed, and the arms differ in {name!r} ({p_in_words(p_value)}), "
            "which the analysis adjusts for. If it was measured before randomisation, that is "
            "chance, and allowed for. If it was measured once the arm was known, the adjustment "
            "can itself make or hide an effect." + _CHOSEN_MEMBERS * (cohort.unit == "cluster"),
            columns=(name,),
        )


def _adjusted_for(data: OutcomeData, estimator: str) -> Iterator[tuple[str, Floats]]:
    """The numbers (n,) that the `estimator` adjusts for, in whichever table they are.

    An offset is none, and nor is what changes from visit to visit. A cluster has its members' mean.
    """
    settings, cohort = data.spec.settings, data.cohort
    visits, names = None, list[str]()
    if isinstance(settings, RepeatedAnalysis):
        visits, names = cohort.visits, list(variables_of(settings.predictors).names)
    elif isinstance(settings, AgainstControl):
        is_conditional = isinstance(settings, LaggedAnalysis) and settings.conditional
        if is_conditional or estimator not in _UNADJUSTED:
            names = list(settings.baseline_variables)
    for name in names:
        if name in (data.spec.outcome.subjects.entry, visits and visits.column):
            continue
        if visits and name in visits.records.columns:
            if is_numeric(values := visits.records.columns[name]):
                each = pd.Series(values, dtype=float).groupby(visits.owner)
                if (is_fixed := each.nunique() <= 1).all() or cohort.unit == "cluster":
                    own = each.first().where(is_fixed, each.mean())
                    yield name, own.reindex(range(len(cohort))).to_numpy()
        elif is_numeric(values := cohort.subjects.columns[name]):
            yield name, np.asarray(values, float)


def _checks(plan: OutcomePlan, data: OutcomeData, cutoff: Cutoff) -> Iterator[CheckResult]:
    comparisons, in_stages = list(_comparisons(data)), list(_comparisons_in_a_smart(data))
    assumption = _ASSUMPTION.format(data.cohort.unit.capitalize())
    sites = tuple(column.name for column in plan.columns if column.key == _SITE)
    if clustering := _clustering(data, sites, in_stages or comparisons):
        one = "one treatment only, in some stage" if in_stages else "one arm only"
        found = f"Nearly every level of {quoted(clustering)} holds {one}."
        fix = _NO_SMART_OF_CLUSTERS if in_stages else _BY_GEE
        yield AssumptionCheck(_CODE, assumption, found, "doubtful", clustering)
        yield Finding(
            "clusters-randomised",
            f"{found} So clusters were randomised, and not participants. This analysis takes "
            "participants as independent, so its standard error is too small and its test is not "
            f"valid. {fix}",
            columns=clustering,
        )
        return
    if not comparisons:
        return
    within = _allowed_for(data, comparisons)
    by_time, in_time = _by_time(data, cutoff, comparisons, within)
    columns = {
        name: _groups(data, name, is_code=name in sites) for name in _characteristics(plan, data)
    }
    by_column, in_columns = _by_column(columns, comparisons, within)
    findings = [*in_time, *in_columns]
    found = f"For a change in the arms' shares with the time of entry, {p_in_words(by_time)}"
    if by_column is not None:
        found += f"; and for one with the baseline characteristics, {p_in_words(by_column)}"
    yield AssumptionCheck(_CODE, assumption, f"{found}.", "doubtful" if findings else "consistent")
    yield from findings


def _comparisons(data: OutcomeData) -> Iterator[_Comparison]:
    """An arm that was not open throughout has a finding of its own."""
    cohort = data.cohort
    for position, arm in enumerate(cohort.arms[1:], start=1):
        is_open = data.periods.get(arm, Period()).holds(cohort.entry)
        control, active = (is_open & (cohort.arm == each) for each in (0, position))
        if control.any() and active.any():
            yield _Comparison(arm, control | active, active)


def _comparisons_in_a_smart(data: OutcomeData) -> Iterator[_Comparison]:
    """Each option of each randomisation against its first. The method checks their shares."""
    for stage in data.prepared.sample.stages if isinstance(data.prepared, SmartData) else ():
        for cell in randomised_cells(stage):
            first, *others = np.unique(stage.given[cell])
            for option in others:
                members = cell & np.isin(stage.given, (first, option))
                yield _Comparison(str(option), members, members & (stage.given == option))


def _clustering(
    data: OutcomeData, sites: tuple[str, ...], comparisons: list[_Comparison]
) -> tuple[str, ...]:
    """The columns of the strata, or of the site, if whole levels of them were randomised."""
    cohort = data.cohort
    for names in filter(None, (cohort.strata, sites)):
        level = crossed(cohort.subjects.columns, names, len(cohort))
        if any(comparison.allocation(level).is_by_cluster for comparison in comparisons):
            return names
    return ()


def _in_the_model(data: OutcomeData) -> list[str]:
    """A model of repeated measures compares the arms at given values of its covariates."""
    settings, cohort = data.spec.settings, data.cohort
    names = settings.roles if isinstance(settings, RepeatedAnalysis) else ()
    return [name for name in names if name in cohort.subjects.columns and name != cohort.arm_column]


def _allowed_for(data: OutcomeData, comparisons: list[_Comparison]) -> Integers:
    """(n,) the strata and the model's covariates, crossed, as far as the shares differ by them."""
    cohort = data.cohort
    groups = {name: _groups(data, name) for name in _in_the_model(data)}
    groups[""] = crossed(cohort.subjects.columns, cohort.strata, len(cohort))
    differing = [
        name
        for name, group in groups.items()
        if any(comparison.allocation(group).p_value < 0.05 for comparison in comparisons)
    ]
    return crossed(groups, differing, len(cohort))


def _by_time(
    data: OutcomeData, cutoff: Cutoff, comparisons: list[_Comparison], within: Integers
) -> tuple[float, list[Finding]]:
    entry, control = data.cohort.entry, data.cohort.arms[0]
    if data.spec.outcome.subjects.entry in _in_the_model(data):
        return 1.0, []
    tests = [
        (comparison.p_value((entry > time).astype(np.intp), within), comparison, float(time))
        for comparison in comparisons
        for time in np.unique(np.quantile(entry[comparison.members], _TENTHS, method="lower"))
    ]
    if (p_value := smallest(test[0] for test in tests)) >= BEYOND_CHANCE:
        return p_value, []
    _, comparison, time = min(tests, key=lambda test: test[0])
    text = (
        f"The allocation ratio seems to have changed: of those on {comparison.arm} or {control}, "
        f"{comparison.share(entry <= time):.0%} were on {comparison.arm} up to about "
        f"{cutoff.at(time)}, and {comparison.share(entry > time):.0%} after "
        f"({p_in_words(p_value)}). The analysis ignores this. {_BIAS} Add a column with each "
        "participant's period of allocation to subjects.strata."
    )
    return p_value, [Finding("allocation-changes-with-time", text)]


def _by_column(
    columns: Mapping[str, Integers], comparisons: list[_Comparison], within: Integers
) -> tuple[float | None, list[Finding]]:
    """The p-value over all the columns, or None if the plan names none."""
    p_values = {
        name: smallest(each.p_value(groups, within) for each in comparisons)
        for name, groups in columns.items()
    }
    findings = [
        Finding(
            "allocation-differs-by-column",
            f"The arms' shares differ by {name!r} far more than chance would make them "
            f"({p_in_words(p_value * len(p_values))}), and the analysis takes them to be the same. "
            f"{_BIAS} If the allocation ratio depended on it, add it to subjects.strata. If it was "
            "measured after randomisation, it is no baseline characteristic.",
            columns=(name,),
        )
        for name, p_value in p_values.items()
        if p_value * len(p_values) < BEYOND_CHANCE
    ]
    return smallest(p_values.values()) if p_values else None, findings


def _characteristics(plan: OutcomePlan, data: OutcomeData) -> list[str]:
    """The plan's columns known at entry, but for those that the analysis allows for."""
    cohort = data.cohort
    later = {c.name for c in plan.columns if c.is_outcome or c.dated_by} | {cohort.arm_column}
    named = dict.fromkeys(c.name for c in plan.columns if c.key in _AT_ENTRY)
    allowed_for = {*cohort.strata, *_in_the_model(data)}
    return [
        name
        for name in named
        if name in cohort.subjects.columns
        and name not in allowed_for
        and not later & plan.behind([name])
    ]


def _groups(data: OutcomeData, name: str, *, is_code: bool = False) -> Integers:
    """(n,) a column's levels, or the quarters of a measurement. A blank is a group of its own."""
    values = data.cohort.subjects.columns[name]
    codes, levels = pd.factorize(values, use_na_sentinel=False)
    if not is_numeric(values) or is_code or len(levels) <= _MOST_CODES:
        return np.asarray(codes)
    numbers: Floats = np.asarray(values, dtype=float)
    quarter = np.nanquantile(numbers, _QUARTERS).searchsorted(numbers)
    return np.asarray(np.where(np.isnan(numbers), len(_QUARTERS) + 1, quarter))
