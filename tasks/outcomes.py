"""Read each secondary outcome from the same files, under a plan of its own."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from interlook.errors import DataError, PlanError, TooFewData
from interlook.methods.cohort import Cohort
from interlook.methods.contract import Options, Prepared
from interlook.methods.periods import periods_of
from interlook.schemas.plan.whole import Plan, visits_of
from interlook.schemas.stored.validation import TableSummary
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.checks.data_findings import data_findings
from interlook.snapshot.checks.engines import run_with_pandas
from interlook.snapshot.checks.faults import check_snapshot
from interlook.snapshot.checks.implausible_dates import require_timely_outcomes
from interlook.snapshot.cut import cut
from interlook.snapshot.dummy_arms import with_dummy_arms
from interlook.snapshot.mask import Mask
from interlook.snapshot.tables import Snapshot, summaries
from interlook.trial.controls import prepared_for
from interlook.trial.pending import PendingLook
from interlook.trial.secondary import last_computed


@dataclass(frozen=True)
class Outcome:
    """`warnings` are those on its data that the primary outcome does not have too."""

    plan: Plan
    prepared: Prepared
    options: Options
    warnings: list[str]
    labels: Mapping[str, str]
    tables: list[TableSummary]


@dataclass(frozen=True)
class Unavailable:
    name: str
    cause: str

    @property
    def warning(self) -> str:
        return f"The secondary outcome “{self.name}” is left out. {self.cause}"


def unavailable(name: str, refusal: DataError | PlanError) -> Unavailable:
    cause = refusal.cause if isinstance(refusal, TooFewData) else " ".join(str(refusal).split())
    return Unavailable(name, cause)


def secondary_outcomes(
    plan: Plan,
    snapshot: Snapshot,
    cohort: Cohort,
    mask: Mask | None,
    look: PendingLook,
    said: Collection[str],
) -> list[Outcome | Unavailable]:
    """`said` are the warnings so far."""
    found: list[Outcome | Unavailable] = []
    for name, own in plan.secondary_plans.items():
        try:
            parsed = _parsed(name, own, snapshot)
            check_snapshot(parsed, run_with_pandas)
            require_timely_outcomes(parsed, part := cut(parsed))
            warnings: list[str] = [each for each in data_findings(parsed, part) if each not in said]
            if not part.ids.equals(cohort.ids):
                raise DataError(
                    "Its columns give other participants than the primary outcome's do."
                )
            part, last = mask.over(part) if mask else part, last_computed(look, name)
            options = replace(
                method_options(own, look), memory=last.memory if last else {}, cross_check=False
            )
            prepared = prepared_for(own, part, periods_of(part), options)
            tables = [
                each.model_copy(update={"table": _among_files(name, each.table)})
                for each in summaries(parsed, part, {})
            ]
            found.append(Outcome(own, prepared, options, warnings, parsed.labels, tables))
        except (DataError, PlanError) as refusal:
            found.append(unavailable(name, refusal))
    return found


def method_options(plan: Plan, look: PendingLook) -> Options:
    return Options(
        alternative=plan.monitoring.alternative,
        covariance=plan.monitoring.covariance,
        imputation=plan.imputing,
        memory=look.earlier.memory,
        seed=plan.trial.seed,
        cross_check=True,
        edition=look.edition,
    )


def _among_files(secondary: str, table: str) -> str:
    return visits_of(secondary) if table == "visits" else table


def _parsed(name: str, plan: Plan, primary: Snapshot) -> Snapshot:
    raw = {x: primary.raw[_among_files(name, x)] for x in plan.sources}
    if primary.is_dummy:
        return with_dummy_arms(plan, raw, primary.cutoff)
    return parse_snapshot(plan, raw, primary.cutoff, primary)
