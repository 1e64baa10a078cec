"""Repeat the plan's estimator within each subgroup, and test whether the effect differs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from interlook.errors import DataError, PlanError, first_sentence
from interlook.methods.analysis import run_estimators
from interlook.methods.cohort import Cohort
from interlook.methods.contract import Estimate, Options
from interlook.methods.numerics.arrays import Flags
from interlook.methods.table import imputed
from interlook.schemas.plan.base import as_label
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.questions import SubgroupCounts
from interlook.tasks.monitor import Monitored, by_name
from interlook.tasks.outcomes import method_options
from interlook.tasks.validate import Validated
from interlook.trial.controls import prepared_for
from interlook.trial.pending import PendingLook

_MOST_LEVELS, NOT_KNOWN = 20, "(not known)"
_TRUTH = {"1": "true", "0": "false"}


def subgroups(plan: Plan, look: PendingLook, data: Validated, found: Monitored) -> Monitored:
    options = replace(method_options(plan, look), memory={}, cross_check=False)
    estimates, counts, interactions, warnings = {}, {}, {}, []
    for grouping in plan.report.subgroups:
        levels = _levels(data.cohort, grouping, is_comparison=grouping in plan.report.comparisons)
        if len(levels) > _MOST_LEVELS:
            warnings.append(
                f"The subgroups of {grouping!r} are left out: it has over {_MOST_LEVELS} values. "
                "Give a comparison in report.subgroups, or recode it."
            )
            continue
        each = {k: _level(plan, data, k, members, found, options) for k, members in levels.items()}
        fits = {level: fit for level, (fit, _) in each.items() if fit}
        estimates[grouping] = {level: by_name(fit) for level, fit in fits.items()}
        counts[grouping] = {level: own for level, (_, own) in each.items()}
        interactions[grouping] = interaction_p_value(list(fits.values()))
    changes = {"subgroups": estimates, "subgroup_counts": counts, "interactions": interactions}
    warned = {"warnings": [*found.results.warnings, *warnings]}
    return replace(found, results=found.results.model_copy(update=changes | warned))


def interaction_p_value(levels: Sequence[Estimate]) -> float | None:
    """Wald's test that independent estimates of the same quantities are all alike."""
    if len(levels) < 2:
        return None
    weights = [np.linalg.pinv(each.covariance, hermitian=True) for each in levels]
    pairs = list(zip(weights, (each.values for each in levels), strict=True))
    common = np.linalg.pinv(sum(weights), hermitian=True) @ sum(w @ x for w, x in pairs)
    statistic = sum((x - common) @ w @ (x - common) for w, x in pairs)
    return float(chdtrc((len(levels) - 1) * len(common), statistic))


def _levels(cohort: Cohort, grouping: str, *, is_comparison: bool) -> dict[str, Flags]:
    codes, values = pd.factorize(cohort.subjects.frame[grouping], sort=True)
    names = [str(as_label(value)) for value in values.tolist()]
    levels = {_TRUTH.get(x, x) if is_comparison else x: codes == k for k, x in enumerate(names)}
    return levels | ({NOT_KNOWN: codes < 0} if (codes < 0).any() else {})


def _level(
    plan: Plan, data: Validated, level: str, members: Flags, whole: Monitored, options: Options
) -> tuple[Estimate | None, SubgroupCounts]:
    cohort, events = data.cohort.among(members), None
    names, group = data.cohort.grouped_by(plan.analysis.grouping(plan.subjects))
    enrolled = dict(
        zip(names, np.bincount(group[members], minlength=len(names)).tolist(), strict=True)
    )
    if level == NOT_KNOWN:
        return None, SubgroupCounts(enrolled=enrolled, omitted="They are in no subgroup.")
    try:
        prepared = prepared_for(plan, cohort, data.periods, options)
        events = int(prepared.outcomes.sum()) if plan.analysis.has_events else None
        reading = run_estimators(prepared, imputed(prepared, options), [whole.analysis.primary])
        effects = reading.statistic.effects
        warnings = [
            each for each in reading.findings if each not in whole.analysis.description.findings
        ]
        if effects.names != whole.analysis.statistic.tested.names:
            raise DataError("Not all that is tested can be estimated there.")
    except (DataError, PlanError) as refusal:
        return None, SubgroupCounts(
            enrolled=enrolled, events=events, omitted=first_sentence(refusal)
        )
    return effects, SubgroupCounts(enrolled=enrolled, events=events, warnings=warnings)
