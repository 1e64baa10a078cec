"""The Python API: a look's estimators and boundaries on pandas frames, with nothing filed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from math import isfinite
from typing import Any, get_args

import numpy as np
import pandas as pd

from interlook.clock import now
from interlook.errors import PlanError, without_more_data
from interlook.findings import texts
from interlook.methods.monitoring.group_sequential import GroupSequentialTest
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.loading import validated
from interlook.schemas.plan.monitoring import Alternative, Monitoring
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.checks.data_findings import data_findings
from interlook.snapshot.checks.engines import run_with_pandas
from interlook.snapshot.checks.faults import check_snapshot
from interlook.snapshot.cut import cut
from interlook.snapshot.formats.readers import wanted_columns
from interlook.snapshot.formats.text_table import from_frame, numbered
from interlook.trial.analysis import analyse, impute, prepare
from interlook.trial.cautions import future_cutoff
from interlook.trial.information import is_in_the_future
from interlook.trial.protocol import PRIMARY, AnalysisSpec

_Label = str | float | bool
_BOUNDARY_COLUMNS = pd.Index(["fraction", "boundary", "alpha_spent"])


@dataclass(frozen=True)
class Estimates:
    """The estimates at one cutoff.

    `table` has the columns estimate, se, effective_n and df, and `influence` one row a participant;
    both are labelled by (estimator, name). `statistic` is that of the chosen estimator: a
    chi-square on `df` degrees of freedom, or z if that is None. `tipping` is it by shift.
    `intervals` has the low and high 95% limits for each row of `table`.
    """

    table: pd.DataFrame
    influence: pd.DataFrame
    statistic: float
    df: int | None
    tipping: "pd.Series[float] | None"
    warnings: tuple[str, ...]
    intervals: pd.DataFrame = field(default_factory=pd.DataFrame)


def lagged(
    subjects: pd.DataFrame,
    visits: pd.DataFrame | None = None,
    *,
    cutoff: str | float | date,
    control: _Label,
    follow_up: float,
    effect: str,
    id: str = "id",  # noqa: A002
    entry: str = "entry",
    arm: str = "arm",
    last_contact: str | None = None,
    visit_date: str = "date",
    outcome: str | None = None,
    outcome_date: str | None = None,
    event_date: str | None = None,
    event: _Label | Sequence[_Label] | None = None,
    levels: Sequence[_Label] | None = None,
    baseline: str | None = None,
    time_varying: str | None = None,
    margin: float | None = None,
    conditional: bool = False,
    arms: Sequence[_Label] | None = None,
    alternative: str = "two-sided",
    estimator: str = "aipw2",
    small_sample: bool = True,
    imputation: Mapping[str, Any] | None = None,
    seed: int = 0,
    workers: int | None = None,
    strata: str | Sequence[str] = (),
) -> Estimates:
    """Estimate the effect on a time-lagged outcome from what was known at `cutoff`.

    The arguments are the plan's keys of the same names; both frames have the column `id`. Ratios
    are on the log scale. Raises PlanError for wrong arguments and DataError for refused data.
    """
    analysis = {
        "method": "lagged",
        "follow_up": follow_up,
        "effect": effect,
        "outcome": outcome,
        "outcome_date": outcome_date,
        "event_date": event_date,
        "event": event,
        "levels": levels,
        "baseline": baseline,
        "time_varying": time_varying,
        "margin": margin,
        "conditional": conditional,
        "estimator": estimator,
        "small_sample": small_sample,
    }
    columns = {"id": id, "entry": entry, "arm": arm, "last_contact": last_contact}
    plan: dict[str, Any] = {
        "subjects": columns | {"control": control, "arms": arms} | _given(strata=strata),
        "analysis": analysis,
    }
    if visits is not None:
        plan["visits"] = {"id": id, "date": visit_date}
    plan["imputation"] = imputation
    return _estimates(
        plan, {"subjects": subjects, "visits": visits}, cutoff, seed, workers, alternative
    )


def gee(
    subjects: pd.DataFrame,
    visits: pd.DataFrame,
    *,
    cutoff: str | float | date,
    formula: str,
    test: str | Sequence[str] | None = None,
    hypothesis: str | Sequence[str] | None = None,
    margin: float | None = None,
    family: str = "gaussian",
    link: str | None = None,
    offset: str | None = None,
    event: _Label | Sequence[_Label] | None = None,
    correlation: str = "exchangeable",
    id: str = "id",  # noqa: A002
    entry: str = "entry",
    arm: str | None = "arm",
    control: _Label | None = None,
    arms: Sequence[_Label] | None = None,
    visit_date: str | None = "date",
    visit: str | None = None,
    schedule: Mapping[Any, float] | None = None,
    alternative: str = "two-sided",
    small_sample: bool = True,
    imputation: Mapping[str, Any] | None = None,
    seed: int = 0,
    workers: int | None = None,
    test_at: _Label | Sequence[_Label] | None = None,
) -> Estimates:
    """Fit a model to the repeated measures known at `cutoff`, and test a hypothesis.

    The arguments are the plan's keys of the same names, and `imputation` its [imputation] table.
    As in a plan, a `schedule` means imputation by regression unless `imputation` says otherwise.
    """
    analysis = {
        "method": "gee",
        "formula": formula,
        "test_at": test_at,
        "test": test,
        "hypothesis": hypothesis,
        "margin": margin,
        "family": family,
        "link": link,
        "offset": offset,
        "event": event,
        "correlation": correlation,
        "small_sample": small_sample,
    }
    plan = {
        "subjects": {"id": id, "entry": entry, "arm": arm, "control": control, "arms": arms},
        "visits": {"id": id, "date": visit_date, "visit": visit, "schedule": schedule},
        "analysis": analysis,
        "imputation": imputation,
    }
    frames = {"subjects": subjects, "visits": visits}
    return _estimates(plan, frames, cutoff, seed, workers, alternative)


def mmrm(
    subjects: pd.DataFrame,
    visits: pd.DataFrame,
    *,
    cutoff: str | float | date,
    control: _Label,
    formula: str,
    visit: str,
    schedule: Mapping[Any, float],
    test_at: _Label | Sequence[_Label],
    covariance: str | Sequence[str] = "unstructured",
    sensitivity: str | Sequence[str] = (),
    treatment_end: str | None = None,
    margin: float | None = None,
    id: str = "id",  # noqa: A002
    entry: str = "entry",
    arm: str = "arm",
    arms: Sequence[_Label] | None = None,
    visit_date: str = "date",
    alternative: str = "two-sided",
    small_sample: bool = True,
    covariance_by_arm: bool = False,
    observed_information: bool = False,
) -> Estimates:
    """Fit the mixed model to the visits known at `cutoff`, and compare each arm with control.

    The arguments are the plan's keys of the same names.
    """
    analysis = {
        "method": "mmrm",
        "formula": formula,
        "test_at": test_at,
        "covariance": covariance,
        "covariance_by_arm": covariance_by_arm,
        "observed_information": observed_information,
        "sensitivity": sensitivity,
        "treatment_end": treatment_end,
        "margin": margin,
        "small_sample": small_sample,
    }
    plan = {
        "subjects": {"id": id, "entry": entry, "arm": arm, "control": control, "arms": arms},
        "visits": {"id": id, "date": visit_date, "visit": visit, "schedule": schedule},
        "analysis": analysis,
    }
    return _estimates(
        plan, {"subjects": subjects, "visits": visits}, cutoff, alternative=alternative
    )


def smart(
    subjects: pd.DataFrame,
    *,
    cutoff: str | float | date,
    outcome: str,
    outcome_date: str,
    stages: Sequence[Mapping[str, Any]],
    regimes: Mapping[str, Sequence[Any]] | str,
    hypothesis: str = "superiority",
    control_value: float | None = None,
    control_regime: str | None = None,
    margin: float = 0.0,
    event: _Label | Sequence[_Label] | None = None,
    id: str = "id",  # noqa: A002
    entry: str = "entry",
    alternative: str = "two-sided",
    estimator: str = "iaipw",
    small_sample: bool = True,
) -> Estimates:
    """Estimate the value of each regime of a SMART from what was known at `cutoff`.

    The arguments are the plan's keys of the same names; each stage is a dict of its keys.
    """
    analysis = {
        "method": "smart",
        "outcome": outcome,
        "outcome_date": outcome_date,
        "stages": stages,
        "regimes": regimes,
        "hypothesis": hypothesis,
        "control_value": control_value,
        "control_regime": control_regime,
        "margin": margin,
        "event": event,
        "estimator": estimator,
        "small_sample": small_sample,
    }
    plan = {"subjects": {"id": id, "entry": entry}, "analysis": analysis}
    return _estimates(plan, {"subjects": subjects}, cutoff, alternative=alternative)


def survival(
    subjects: pd.DataFrame,
    *,
    cutoff: str | float | date,
    control: _Label,
    event_date: str,
    effect: str = "hazard-ratio",
    id: str = "id",  # noqa: A002
    entry: str = "entry",
    arm: str = "arm",
    last_contact: str | None = None,
    censored: str | None = None,
    strata: str | Sequence[str] = (),
    horizon: float | None = None,
    ties: str = "breslow",
    baseline: str | None = None,
    margin: float | None = None,
    arms: Sequence[_Label] | None = None,
    alternative: str = "two-sided",
    estimator: str | None = None,
    small_sample: bool = True,
) -> Estimates:
    """Estimate the log hazard ratio, or the difference in restricted means, at `cutoff`.

    The arguments are the plan's keys of the same names.
    """
    analysis = {
        "method": "survival",
        "event_date": event_date,
        "censored": censored,
        "effect": effect,
        "horizon": horizon,
        "ties": ties,
        "baseline": baseline,
        "margin": margin,
        "estimator": estimator,
        "small_sample": small_sample,
    }
    columns = {"id": id, "entry": entry, "arm": arm, "last_contact": last_contact}
    table = columns | {"control": control, "arms": arms} | _given(strata=strata)
    plan = {"subjects": table, "analysis": analysis}
    return _estimates(plan, {"subjects": subjects}, cutoff, alternative=alternative)


def boundaries(
    looks: Sequence[float],
    *,
    alpha: float,
    boundary: str,
    alternative: str = "two-sided",
    delta: float | None = None,
    gamma: float | None = None,
    rho: float | None = None,
    update: str = "dynamic",
    df: int | None = None,
    observed: Sequence[float] | None = None,
    final: bool = False,
    interim_z: float | None = None,
    spent: Sequence[float] | None = None,
) -> pd.DataFrame:
    """The columns fraction, boundary and alpha_spent, for each look, counted from 1.

    The arguments are the keys of the plan's [monitoring]; `df` asks for chi-square boundaries.
    Given the fractions `observed` so far, the rows are those looks as `interlook look` would take
    them, the last one as the `final` look if so marked. A look without a boundary has NaN there.
    """
    keys: dict[str, Any] = {"alpha": alpha, "boundary": boundary, "alternative": alternative}
    keys |= {"looks": looks, "delta": delta, "gamma": gamma, "rho": rho, "update": update}
    keys |= {"interim_z": interim_z, "spent": spent}
    settings = validated(Monitoring, keys, "boundaries()")
    if df is not None and (df < 1 or df != int(df) or alternative != "two-sided"):
        raise PlanError("boundaries(): df must be a whole number from 1, with no one-sided test.")
    if observed is not None and not all(isfinite(t) and t > 0 for t in observed):
        raise PlanError("boundaries(): each observed fraction must be a number above 0.")
    test = GroupSequentialTest(settings, df)
    rows = test.ahead() if observed is None else test.replay(list(observed), final=final)
    figures = np.array([(row.fraction, row.value, row.alpha_spent) for row in rows], dtype=float)
    index = pd.RangeIndex(1, len(rows) + 1, name="look")
    return pd.DataFrame(figures.reshape(-1, 3), index, _BOUNDARY_COLUMNS.copy())


def _given(**keys: object) -> dict[str, object]:
    return {key: value for key, value in keys.items() if value}


def _estimates(
    keys: Mapping[str, Any],
    frames: Mapping[str, pd.DataFrame | None],
    cutoff: str | float | date,
    seed: int = 0,
    workers: int | None = None,
    alternative: str = "two-sided",
) -> Estimates:
    tables = {name: frame for name, frame in frames.items() if frame is not None}
    named = {name: {"file": name, **keys[name]} for name in tables}
    function = f"{keys['analysis']['method']}()"
    if alternative not in get_args(Alternative):
        raise PlanError(f"{function}: alternative must be one of {get_args(Alternative)}.")
    plan = validated(OutcomePlan, {**keys, **named}, function)
    text = {
        name: from_frame(name, numbered(frame), wanted_columns(plan, name))
        for name, frame in tables.items()
    }
    snapshot = parse_snapshot(plan, text, Cutoff.parse(cutoff))
    check_snapshot(snapshot, run_with_pandas)
    cohort = cut(snapshot)
    data = prepare(AnalysisSpec.of(PRIMARY, plan, alternative, "observed", seed), cohort)
    everyone = len(cohort) == len(snapshot.tables["subjects"].values)
    with without_more_data(everyone and data.prepared.follow_up_status.awaited == 0):
        analysis = analyse(impute(data, workers))
        described = analysis.description
    curve, time = described.sensitivity, snapshot.cutoff
    findings = [future_cutoff(time)] if is_in_the_future(time, now().date()) else []
    findings += [*data_findings(snapshot, cohort), *data.prepared.findings, *described.findings]
    return Estimates(
        table=described.table(),
        influence=described.influence(cohort.ids),
        statistic=analysis.statistic.value,
        df=analysis.statistic.df,
        tipping=pd.Series(curve.statistics, curve.shifts, name="statistic") if curve else None,
        warnings=tuple(texts(findings)),
        intervals=described.intervals(),
    )
