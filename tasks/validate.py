"""Parse, check and cut the snapshot. Nothing here compares the arms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from interlook.errors import DataError, PlanError
from interlook.methods.cohort import Cohort
from interlook.methods.contract import Options, Prepared, prepare
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan import Plan
from interlook.schemas.validation import Validation
from interlook.snapshot.cut import cut
from interlook.snapshot.engines import run_with_great_expectations
from interlook.snapshot.events import Events, events_of
from interlook.snapshot.faults import check_snapshot
from interlook.snapshot.formats import read_table
from interlook.snapshot.remarks import remarks, summaries
from interlook.snapshot.tables import parse_snapshot, wanted_columns
from interlook.tasks.mask import Mask, masked


@dataclass(frozen=True)
class Validated:
    """`baseline` names the subjects' covariates known at entry."""

    cohort: Cohort
    prepared: Prepared
    record: Validation
    baseline: list[str]
    events: Events | None
    mask: Mask | None


def validate(
    plan: Plan,
    files: Mapping[str, bytes],
    cutoff: Cutoff,
    memory: Mapping[str, Any],
    arm_key: Mapping[str, str],
) -> Validated:
    """`memory` is what the method kept from the last look, and `arm_key` the letters so far."""
    tables, faults = {}, []
    for name, spec in plan.tables.items():
        try:
            tables[name] = read_table(spec.file, files[spec.file], wanted_columns(plan, name))
        except DataError as fault:
            faults.append(str(fault))
    if faults:
        raise DataError("\n".join(faults))
    snapshot = parse_snapshot(plan, tables, cutoff)
    checks = check_snapshot(snapshot, run_with_great_expectations)
    cohort, mask, events = cut(snapshot), None, None
    if plan.report.mask_arms:
        cohort, mask = masked(plan, cohort, arm_key)
    if plan.adverse_events:
        events = events_of(snapshot.tables["adverse_events"], plan.adverse_events, cohort)
    options = Options(
        alternative=plan.monitoring.alternative,
        covariance=plan.monitoring.covariance,
        imputation=plan.imputing,
        memory=memory,
        seed=plan.trial.seed,
        cross_check=True,
    )
    prepared = prepare(plan.analysis.method, cohort, plan.analysis, options)
    warnings = [*remarks(snapshot, cohort), *prepared.notes, *(events.notes if events else ())]
    if len(cohort) > plan.trial.max_subjects:
        warnings.append(
            f"{len(cohort)} participants are enrolled, more than the planned "
            f"{plan.trial.max_subjects}. All of them are analysed."
        )
    columns = snapshot.tables["subjects"].columns.values()
    covariates = [column.name for column in columns if column.is_covariate and not column.dated_by]
    if mask and (telling := [name for name in covariates if mask.is_undone_by(cohort, name)]):
        raise PlanError(
            f"report.mask_arms: the baseline column {telling[0]!r} holds the arms' labels, which "
            "would undo the mask. Remove it from the plan."
        )
    read = summaries(snapshot, cohort, len(events.frame) if events else 0)
    record = Validation(tables=read, checks=checks, warnings=warnings)
    return Validated(cohort, prepared, record, covariates, events, mask)
