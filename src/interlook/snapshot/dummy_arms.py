"""A snapshot whose arms, or a SMART's treatments, are drawn from the seed."""

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import PlanError
from interlook.methods.numerics.arrays import Integers
from interlook.methods.smart.design import SmartDesign
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.formula import variables_of
from interlook.schemas.plan.gee import GeeAnalysis
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.plan.smart import SmartAnalysis
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.formats.text_table import TextTable
from interlook.snapshot.tables import Snapshot, SnapshotTable
from interlook.snapshot.values.spelling import is_no_arm

_UNNAMED = "Active"
_FEWEST_TO_TELL = 10
_Given = dict[str, "pd.Series[str]"]


def with_dummy_arms(
    plan: Plan, outcome: OutcomePlan, raw: Mapping[str, TextTable], cutoff: Cutoff
) -> Snapshot:
    """The tables of one `outcome`. The arms are the same for all of the plan's outcomes."""
    if isinstance(outcome.analysis, SmartAnalysis):
        blank = {stage.treatment: pd.Series(dtype="str") for stage in outcome.analysis.stages}
        table = parse_snapshot(outcome, raw, cutoff, given=blank).tables["subjects"]
        given = _dummy_paths(plan, outcome.analysis, table)
    elif plan.subjects.arm:
        given = _dummy_arms(plan, outcome, plan.subjects.arm, raw, cutoff)
    else:
        raise PlanError(
            "preview needs subjects.arm, to know what to replace. Name the column of the groups "
            "there, with its control."
        )
    return parse_snapshot(outcome, raw, cutoff, given=given)


def _dummy_arms(
    plan: Plan, outcome: OutcomePlan, arm: str, raw: Mapping[str, TextTable], cutoff: Cutoff
) -> _Given:
    """In the planned ratio. A column with the arms' names, such as the actual arm, follows."""
    spec, tables = plan.subjects, parse_snapshot(outcome, raw, cutoff).tables
    table = tables["subjects"]
    values = _by_id(table.values, table)
    found = set(values[arm].dropna()) if arm in values else set()
    non_arms = {x for x in found if is_no_arm(x)} - {spec.control, *(spec.arms or ())}
    named = spec.arms or sorted(found - non_arms) or list(filter(None, spec.recode.get(arm, ())))
    tested = sorted({x.arm for x in (plan.analysis, *plan.others) if x.arm})
    others = [name for name in named if name != spec.control] or tested or [_UNNAMED]
    weights = np.array([1.0, *[plan.design.allocation if plan.design else 1.0] * len(others)])
    places = (_order(plan.trial.seed, values.index).argsort() + 0.5) / max(len(values), 1)
    drawn = np.array([spec.control, *others])[
        np.cumsum(weights / weights.sum()).searchsorted(places)
    ]
    dummy = pd.Series(drawn, values.index, dtype="str")
    if found - non_arms:  # Those who were never randomised stay, for the check to name.
        dummy = dummy.mask(values[arm].isin(non_arms), values[arm])
    copies = _copies(outcome, arm, tables, values.get(arm), {spec.control, *others})
    _require_a_dummy_test(outcome, {arm, *copies})
    treated = filter(None, [plan.conduct.treated_arm if plan.conduct else None])
    return dict.fromkeys([arm, *copies, *treated], dummy)


def _copies(
    plan: OutcomePlan,
    arm: str,
    tables: Mapping[str, SnapshotTable],
    true: "pd.Series[str] | None",
    names: set[str | None],
) -> list[str]:
    """The covariates that hold the arms' names. One that tells the arms otherwise is refused."""
    copies = []
    for table in (tables[name] for name in plan.tables):
        ids = table.values.get(table.spec.id_column)
        for name, values in table.values.items():
            if not table.columns[str(name)].is_covariate or arm in plan.behind([str(name)]):
                continue
            if values.dtype.kind != "f" and len(names & set(values)) > 1:
                copies.append(str(name))
            elif true is not None and ids is not None and _tells(values, ids.map(true)):
                raise PlanError(
                    f"The column {name!r} tells the true arms apart, so a preview would show their "
                    "results. Derive it from the arm's column, or take it out of the plan."
                )
    return copies


def _tells(values: "pd.Series[Any]", arms: "pd.Series[str]") -> bool:
    pairs = pd.DataFrame({"value": values.to_numpy(), "arm": arms.to_numpy()}).dropna()
    within = pairs.groupby("arm")["value"].nunique()
    return len(pairs) >= _FEWEST_TO_TELL and pairs["value"].nunique() > 1 and within.max() == 1


def _require_a_dummy_test(plan: OutcomePlan, replaced: set[str]) -> None:
    if not isinstance(analysis := plan.analysis, GeeAnalysis) or analysis.test_at:
        return
    terms = analysis.test or [analysis.predictors]
    if not any(replaced & plan.behind(variables_of(term).names) for term in terms):
        raise PlanError(
            "analysis tests nothing that involves subjects.arm, so a preview would show the true "
            "result. Name the column of the tested groups in subjects.arm, or derive it from that."
        )


def _dummy_paths(plan: Plan, settings: SmartAnalysis, table: SnapshotTable) -> _Given:
    """Each follows a regime drawn at random. A stage that they lack is taken from somebody else."""
    design, text = SmartDesign.of(settings), _by_id(table.text, table)
    dated = {c.name: c.dated_by for c in table.columns.values() if c.dated_by and c.name in text}
    if any(name not in text for name in table.columns):
        return {}  # A check names what is absent.
    rng, rows = np.random.default_rng([plan.trial.seed, 1]), text.to_dict("index")
    regimes = _order(plan.trial.seed, text.index).argsort() % len(design.names)
    donors = {
        s.date: [dict(x) for x in rows.values() if pd.notna(x[s.date])]
        for s in settings.stages
        if s.date
    }
    for row, regime in zip(rows.values(), regimes, strict=True):
        history, is_under_way = dict[str, str](), True
        for number, stage in enumerate(settings.stages):
            own = [name for name, date in dated.items() if date == stage.date]
            lasts = number < len(design.rules[regime])
            if stage.date and is_under_way and lasts and pd.isna(row[stage.date]):
                _borrow(row, stage.date, own, donors[stage.date], settings.outcome_date, rng)
            history |= {name: row[name] for name in stage.response if pd.notna(row[name])}
            advice = design.advice(regime, number, history)
            is_under_way &= advice is not None and not (stage.date and pd.isna(row[stage.date]))
            row[stage.treatment] = advice if is_under_way else None
            if stage.date and not is_under_way:
                ends = [settings.outcome, settings.outcome_date] * lasts
                row.update(dict.fromkeys([stage.date, *own, *ends]))
    drawn = pd.DataFrame.from_dict(rows, "index").astype("str")
    changed = [*dated, *dated.values(), *(stage.treatment for stage in settings.stages)]
    given = {name: drawn[name] for name in changed}
    if plan.conduct and plan.conduct.treated_arm:
        given[plan.conduct.treated_arm] = given[settings.stages[0].treatment]
    return given


def _borrow(
    row: dict[Hashable, Any],
    date: str,
    columns: Sequence[str],
    donors: Sequence[Mapping[Hashable, Any]],
    outcome_date: str,
    rng: np.random.Generator,
) -> None:
    if donors and pd.notna(row[outcome_date]):
        donor = donors[int(rng.integers(len(donors)))]
        row.update({date: row[outcome_date], **{name: donor[name] for name in columns}})


def _by_id(frame: pd.DataFrame, table: SnapshotTable) -> pd.DataFrame:
    """Empty without the id's column, which a check reports."""
    if (ids := table.values.get(table.spec.id_column)) is None:
        return frame.iloc[:0]
    return frame.set_axis(pd.Index(ids))[(ids.notna() & ~ids.duplicated()).to_numpy()].sort_index()


def _order(seed: int, ids: "pd.Index[str]") -> Integers:
    """By a hash, so that it cannot repeat an allocation that was simulated from the same seed."""
    return np.argsort([hashlib.sha256(f"{seed} {each}".encode()).hexdigest() for each in ids])
