"""The columns of a stage's models, of the outcome or of dropout, under each treatment."""

from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import DataError
from interlook.findings import Finding
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.numerics.formulas import design as encode
from interlook.methods.numerics.formulas import filled
from interlook.methods.records import Records, as_numbers
from interlook.methods.smart.stages import Placement

# With this many, all blank, a variable is taken to be measured later rather than missing.
_TELLING = 3


def stage_designs(
    placement: Placement, number: int, model: str | None, roles: Collection[str], passed: Flags
) -> tuple[Floats, list[Finding]]:
    """(treatments, n, p) the model's columns under each treatment; and findings on missing values.

    Rows of those who have not reached the stage are 0, so their data cannot enter a result.
    """
    settings, stage = placement.design.stages[number], placement.stages[number]
    treatments = placement.design.treatments(number)
    if model is None or not stage.reached.any():
        columns = np.eye(len(treatments))[:, None, :] * stage.reached[:, None]
        return columns, []
    rows = np.flatnonzero(stage.reached)
    records = placement.subjects.only(roles).take(rows)
    labels = {
        name: _as_model_sees(*pd.factorize(placement.labels[name][rows], sort=True))
        for name in placement.history_columns(number)
        if name in roles
    }

    def under(given: Integers) -> dict[str, Any]:
        return {settings.treatment: _as_model_sees(given, treatments)}

    records = records.having(labels | under(stage.given[rows]))
    findings, records = _gap_findings(records, number, passed[rows]), filled(records)
    encoding = encode(model, records)
    columns = np.zeros((len(treatments), len(stage.reached), len(encoding.names)))
    for position in range(len(treatments)):
        columns[position, rows] = encoding.on(records.having(under(np.full(len(rows), position))))
    return columns, findings


def _as_model_sees(codes: Integers, levels: Iterable[str]) -> Any:
    """Numbers if the labels all are, as in any formula; otherwise a category."""
    labels = tuple(levels)
    if (numbers := as_numbers(labels)) is None:
        return pd.Categorical.from_codes(codes, dtype=_category(labels))
    return np.append(numbers, np.nan)[codes]


@lru_cache(maxsize=256)
def _category(labels: tuple[str, ...]) -> pd.CategoricalDtype:
    """Making one takes a quarter of a simulated look's time."""
    return pd.CategoricalDtype(list(labels))


def _gap_findings(records: Records, number: int, passed: Flags) -> list[Finding]:
    findings = []
    for name, blank in zip(records.columns, records.gaps(records.columns).T, strict=True):
        if (~passed).sum() >= _TELLING and blank[~passed].all():
            raise DataError(
                f"{records.source_of(name)}: {name!r} is blank for everyone who is at stage "
                f"{number + 1}, so it seems not yet known there. Move it to a later stage's "
                "model, or supply it."
            )
        if blank.any():
            findings.append(
                Finding(
                    "missing-stage-covariate",
                    f"{name!r} is missing for {blank.sum()} of the {len(blank)} at stage "
                    f"{number + 1}. Its model gives them the pooled mean or most frequent "
                    "category.",
                    columns=(name,),
                )
            )
    return findings
