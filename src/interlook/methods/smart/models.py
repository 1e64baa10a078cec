"""Each stage's outcome model, evaluated under every treatment of that stage."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import DataError
from interlook.methods.arrays import Flags, Floats
from interlook.methods.cohort import Records
from interlook.methods.formulas import design as encode
from interlook.methods.formulas import filled
from interlook.methods.smart.stages import Placement

# With this many, all blank, a variable is taken to be measured later rather than missing.
_TELLING = 3


def stage_designs(placement: Placement, number: int, moved_on: Flags) -> tuple[Floats, list[str]]:
    """(treatments, n, p) the model's columns under each treatment; and notes on missing values.

    Rows of those who have not reached the stage are 0, so their data cannot enter a result.
    """
    settings, stage = placement.design.stages[number], placement.stages[number]
    treatments = placement.design.treatments(number)
    if settings.model is None or not stage.reached.any():
        columns = np.eye(len(treatments))[:, None, :] * stage.reached[:, None]
        return columns, []
    records = Records(placement.source, placement.frame.loc[stage.reached, list(settings.roles)])
    notes = _gap_notes(records, number, moved_on[stage.reached])
    frame, versions = filled(records), []
    for name in set(placement.history_columns(number)) & set(frame):
        frame[name] = _as_model_sees(frame[name], sorted(frame[name].unique()))
    for labels in [placement.frame[settings.treatment][stage.reached], *treatments]:
        column = pd.Series(labels, frame.index, dtype="str")
        versions.append(frame.assign(**{settings.treatment: _as_model_sees(column, treatments)}))
    encoding = encode(settings.model, replace(records, frame=versions[0]))
    columns = np.zeros((len(treatments), len(stage.reached), len(encoding.names)))
    for position, version in enumerate(versions[1:]):
        columns[position, stage.reached] = encoding.on(replace(records, frame=version))
    return columns, notes


def _as_model_sees(labels: "pd.Series[str]", levels: list[str]) -> "pd.Series[Any]":
    """Numbers if the labels all are, as in any formula; otherwise a category."""
    if pd.to_numeric(pd.Series(levels), errors="coerce").notna().all():
        return labels.astype(float)
    return labels.astype(pd.CategoricalDtype(levels))


def _gap_notes(records: Records, number: int, moved_on: Flags) -> list[str]:
    notes = []
    for name, values in records.frame.items():
        blank = values.isna().to_numpy()
        if (~moved_on).sum() >= _TELLING and blank[~moved_on].all():
            raise DataError(
                f"{records.source}: {name!r} is blank for everyone who is at stage {number + 1}, "
                "so it seems not yet known there. Move it to a later stage's model, or supply it."
            )
        if blank.any():
            notes.append(
                f"{name} is missing for {blank.sum()} of the {len(blank)} at stage {number + 1}. "
                "Its model gives them the pooled mean or most frequent category."
            )
    return notes
