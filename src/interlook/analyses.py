"""`interlook.analyse`: every outcome of a plan, by a first look's steps, with nothing filed."""

import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from interlook.api.caller_settings import caller_settings_kept
from interlook.api.estimates import Estimates, EstimatesByOutcome, estimates_of, no_estimates
from interlook.api.frames import read_frames
from interlook.api.one_outcome import cutoff_findings
from interlook.errors import PlanError, without_more_data
from interlook.findings import Finding
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.loading import plan_of
from interlook.schemas.plan.plan_file import Plan
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.checks.engines import run_with_pandas
from interlook.snapshot.formats.readers import read_tables
from interlook.snapshot.formats.text_table import TextTable
from interlook.tasks.estimate import estimate_outcomes, impute_outcomes
from interlook.tasks.monitor import Decisions, monitor
from interlook.tasks.plan import load_plan
from interlook.tasks.read import read_snapshot
from interlook.tasks.record import LookResult, record
from interlook.tasks.validate import Validated, examine
from interlook.trial.analysis import Unavailable
from interlook.trial.cautions import cautions
from interlook.trial.history import History, Unfiled
from interlook.trial.pending import PendingLook
from interlook.trial.protocol import PRIMARY, compile_protocol
from interlook.trial.schedule import Finality

_FUNCTION = "analyse()"


@caller_settings_kept()
def analyse(
    plan: str | os.PathLike[str] | Mapping[str, Any],
    snapshot: str | os.PathLike[str] | Mapping[str, pd.DataFrame],
    *,
    cutoff: str | float | date,
) -> dict[str, Estimates]:
    """Analyse every outcome of a plan at a data cutoff, and file nothing.

    The checks, estimates and test statistics are those of the trial's first look at that cutoff.

    Parameters
    ----------
    plan : path or mapping
        The plan's TOML file, or its keys as `tomllib` would read them.
    snapshot : path or mapping of DataFrame
        The folder with the data, or a frame for each file name in the plan.
    cutoff : str, float or date
        A date, or a number if the trial's times are numbers. Nothing dated after it is used.

    Returns
    -------
    dict of str to Estimates
        By the outcomes' names, in the plan's order. The first is the primary outcome, by default
        "Primary outcome". A secondary outcome that cannot be analysed has an empty table, a
        statistic of NaN, and the cause among its warnings.

    Raises
    ------
    PlanError
        If the plan or an argument is wrong.
    DataError
        If a look would refuse the data.

    See Also
    --------
    look : Take a look, with its boundaries and decisions, and file its signed reports.

    Notes
    -----
    The results compare the arms, so they are confidential. CIs and p-values are nominal, and
    allow neither for repeated looks nor for several comparisons.

    A plan with ``report.mask_arms`` gives masked results. The arms' letters are drawn anew at each
    call, so an effect's sign can differ between calls.

    Examples
    --------
    >>> import interlook
    >>> results = interlook.analyse(
    ...     "examples/udca/plan.toml", "examples/udca/snapshot", cutoff="1990-12-31"
    ... )
    >>> list(results)
    ['Primary outcome']
    >>> round(results["Primary outcome"].p_value, 3)
    0.051
    """
    look, data, decisions, result = first_look(plan, snapshot, cutoff)
    findings = [*cutoff_findings(look.cutoff), *_without_cautions(result)]
    results = EstimatesByOutcome()
    for name, key in look.protocol.titles.items():
        outcome = decisions.outcomes[name]
        own = [finding for finding in findings if finding.outcome in (None, name)]
        if isinstance(outcome, Unavailable):
            results[key] = no_estimates(dict.fromkeys([outcome.finding, *own]))
        else:
            masked = data.mask is not None
            results[key] = estimates_of(
                outcome.data, outcome.analysis, own, look.cutoff, masked=masked
            )
    return results


def first_look(
    plan: object, snapshot: object, cutoff: str | float | date, *, final: bool = False
) -> tuple[PendingLook, Validated, Decisions, LookResult]:
    """A trial's first look, up to the record that it would file. With all data it is `final`."""
    protocol = compile_protocol(_plan(plan))
    look = PendingLook(protocol, History([], Unfiled()), Cutoff.parse(cutoff))
    parsed = parse_snapshot(protocol.plan, _tables(protocol.plan, snapshot), look.cutoff)
    data = examine(parsed, look, None, run_with_pandas)
    is_complete = final or data.primary.all_in(protocol.information)
    look = replace(look, finality=Finality(due=frozenset([PRIMARY] if is_complete else [])))
    with without_more_data(is_complete):
        analysed = estimate_outcomes(look, impute_outcomes(look, data.outcomes))
        # Near a boundary this step asks for more imputations, and so can change the estimates.
        decisions = monitor(look, analysed)
        return look, data, decisions, record(look, data, decisions)


def _plan(given: object) -> Plan:
    if isinstance(given, Mapping):
        return plan_of(given, _FUNCTION)
    if isinstance(given, str | os.PathLike):
        return load_plan(Path(given)).plan
    raise PlanError(
        f"{_FUNCTION}: plan is of the type {type(given).__name__}. Give the path of its TOML file, "
        "or a dict of its keys."
    )


def _tables(plan: Plan, given: object) -> dict[str, TextTable]:
    if isinstance(given, Mapping):
        return read_frames(plan, given, _FUNCTION)
    if isinstance(given, str | os.PathLike):
        return read_tables(plan, read_snapshot(plan, Path(given)))
    raise PlanError(
        f"{_FUNCTION}: snapshot is of the type {type(given).__name__}. Give a folder, or a dict of "
        f"frames by the plan's file names, as in {{{plan.subjects.file!r}: frame}}."
    )


def _without_cautions(result: LookResult) -> list[Finding]:
    """The findings that the look would file, but for those about boundaries and decisions."""
    tested = [outcome for outcome in result.circumstances if outcome.is_tested]
    on_decisions = {caution.code for outcome in tested for caution in cautions(outcome)}
    return [finding for finding in result.record.findings if finding.code not in on_decisions]
