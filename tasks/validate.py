"""Parse, check and cut the snapshot. Nothing here compares the arms."""

from collections.abc import Mapping
from dataclasses import dataclass

from interlook.archive.comparison import version_differences
from interlook.errors import Remark, without_more_data
from interlook.findings import Finding
from interlook.methods.cohort import Cohort
from interlook.methods.contract import Prepared
from interlook.methods.periods import Period, periods_of
from interlook.methods.safety.records import Safety
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.validation import TableSummary, Validation
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.checks.changes import Seen, changes_between
from interlook.snapshot.checks.data_findings import data_findings
from interlook.snapshot.checks.engines import run_with_great_expectations, run_with_pandas
from interlook.snapshot.checks.faults import check_snapshot
from interlook.snapshot.checks.implausible_dates import require_timely_outcomes
from interlook.snapshot.cut import cut
from interlook.snapshot.formats.readers import read_tables
from interlook.snapshot.mask import Mask, masked
from interlook.snapshot.names import matches
from interlook.snapshot.safety.cut import safety_of
from interlook.snapshot.tables import Snapshot, summaries
from interlook.tasks.outcomes import Outcome, Unavailable, method_options, secondary_outcomes
from interlook.tasks.recall import last_seen
from interlook.trial.continuity import acknowledgement, change_warnings
from interlook.trial.controls import prepared_for
from interlook.trial.pending import PendingLook

_MOST_VERSIONS = 10


@dataclass(frozen=True)
class Validated:
    """`baseline` names the subjects' covariates known at entry, and `poolable` those of them that
    the open report may show. `corrected` is the snapshot's.
    """

    cohort: Cohort
    prepared: Prepared
    record: Validation
    baseline: list[str]
    poolable: list[str]
    safety: Safety | None
    mask: Mask | None
    acknowledged: str | None
    corrected: frozenset[str]
    periods: Mapping[str, Period]
    secondary: list[Outcome | Unavailable]


def validate(plan: Plan, files: Mapping[str, bytes], look: PendingLook) -> Validated:
    then = last_seen(look.earlier.filed, look.earlier.evidence)
    earlier = then.snapshot if then else None
    return examine(
        plan, parse_snapshot(plan, read_tables(plan, files), look.cutoff, earlier), look, then
    )


def examine(
    plan: Plan,
    snapshot: Snapshot,
    look: PendingLook,
    then: Seen | None,
    *,
    files_nothing: bool = False,
) -> Validated:
    """`then` is what the last look saw, if this snapshot is to be held against it."""
    checks = check_snapshot(
        snapshot, run_with_pandas if files_nothing else run_with_great_expectations
    )
    cohort, mask = cut(snapshot), None
    require_timely_outcomes(snapshot, cohort)
    changes = changes_between(then, Seen(snapshot, cohort)) if then else None
    reason = acknowledgement(changes, look, cohort)
    columns = snapshot.tables["subjects"].columns.values()
    covariates = [column.name for column in columns if column.is_covariate and not column.dated_by]
    poolable, safety = _poolable(plan, cohort, covariates), safety_of(plan, snapshot, cohort, then)
    if plan.report.mask_arms:
        cohort, mask = masked(plan, cohort, look.arm_key, [*covariates, *plan.report.subgroups])
        safety = safety and safety.renamed(mask.letters, cohort.arms)
    with without_more_data(look.final or look.overrun):
        can_wait, periods = bool(look.review or plan.due.reviews), periods_of(cohort)
        prepared = prepared_for(
            plan, cohort, periods, method_options(plan, look), can_wait=can_wait
        )
    warnings = [*change_warnings(changes, reason), *data_findings(snapshot, cohort)]
    warnings += _changed_software(look) if then else []
    warnings += [*prepared.findings, *(safety.findings if safety else ())]
    others = secondary_outcomes(plan, snapshot, cohort, mask, look, warnings)
    warnings += [each.warning for each in others if isinstance(each, Unavailable)]
    if len(cohort) > plan.trial.max_subjects:
        warnings.append(
            f"{len(cohort)} {cohort.unit}s are enrolled, more than the planned "
            f"{plan.trial.max_subjects}. All of them are analysed."
        )
    computed = [each for each in others if isinstance(each, Outcome)]
    tables = summaries(snapshot, cohort, safety.rows_used if safety else {})
    record = Validation(
        tables=_merged(plan, [*tables, *(x for each in computed for x in each.tables)]),
        checks=checks,
        warnings=warnings,
        remarks=[each for each in warnings if _is_remark(each)],
        since_last_look=changes,
        labels=_labels(plan, snapshot, computed),
    )
    corrected = snapshot.corrected
    return Validated(
        cohort,
        prepared,
        record,
        covariates,
        poolable,
        safety,
        mask,
        reason,
        corrected,
        periods,
        others,
    )


def _is_remark(warning: str) -> bool:
    return warning.severity == "remark" if isinstance(warning, Finding) else type(warning) is Remark


def _merged(plan: Plan, tables: list[TableSummary]) -> list[TableSummary]:
    """A table that several outcomes share is listed once, with all their columns."""
    merged: dict[str, TableSummary] = {}
    for each in tables:
        name = next((x for x in merged if plan.files[x] == plan.files[each.table]), each.table)
        first = merged.get(name, each)
        more = {k: kind for k, kind in each.read_as.items() if k not in first.read_as}
        merged[name] = first.model_copy(update={"read_as": first.read_as | more})
    return list(merged.values())


def _changed_software(look: PendingLook) -> list[str]:
    last = look.earlier.filed[-1]
    changes = version_differences(look.earlier.evidence.environment(last))
    if len(changes) > _MOST_VERSIONS:
        changes[_MOST_VERSIONS:] = [
            f"and {len(changes) - _MOST_VERSIONS} more, as environment.json shows"
        ]
    text = (
        f"The software differs from that of look {last.look}: {'; '.join(changes)}. "
        "`interlook reproduce` shows whether that changes its figures."
    )
    return [Remark(text)] if changes else []


def _poolable(plan: Plan, cohort: Cohort, covariates: list[str]) -> list[str]:
    """Those that neither follow from an arm or an outcome, nor hold the arms' names."""
    closed = {c.name for c in plan.columns if c.is_outcome or c.is_conduct or c.kind == "time"}
    closed.add(str(plan.analysis.grouping(plan.subjects)))
    closed = {
        x for x in closed if x not in (plan.subjects.entry, plan.conduct and plan.conduct.site)
    }
    frame, arms = cohort.subjects.frame, set(cohort.arms)
    return [
        x for x in covariates if not (closed & plan.behind([x]) or arms & set(frame[x].unique()))
    ]


def _labels(plan: Plan, snapshot: Snapshot, others: list[Outcome]) -> dict[str, str]:
    """The plan's own, in any letter case, and else the files'."""
    plans = plan, *(each.plan for each in others)
    names = {name for each in plans for source in each.sources for name in each.names_in(source)}
    own = {
        name: plan.labels[alike[0]]
        for name in sorted(names)
        if (alike := matches(name, plan.labels))
    }
    return {k: x for each in others for k, x in each.labels.items()} | {**snapshot.labels, **own}
