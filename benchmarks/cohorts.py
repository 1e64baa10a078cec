"""Run a method on frames up to `Prepared`, for measurements of its inner parts."""

from typing import Any

import pandas as pd

from interlook.methods.analysis import Options
from interlook.methods.registry import prepare
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.cut import cut
from interlook.snapshot.formats.readers import wanted_columns
from interlook.snapshot.formats.text_table import from_frame, numbered


def prepared(
    subjects: pd.DataFrame,
    cutoff: float,
    analysis: dict[str, Any],
    alternative: str,
    visits: pd.DataFrame | None = None,
    **keys: Any,
) -> Any:
    """`keys` are those of [subjects]. Any `visits` have their time in the column "day"."""
    tables = {"subjects": {"file": "subjects", "id": "id", "entry": "entry", **keys}}
    frames = {"subjects": subjects}
    if visits is not None:
        tables["visits"], frames["visits"] = {"file": "visits", "id": "id", "date": "day"}, visits
    plan = OutcomePlan.model_validate({**tables, "analysis": analysis})
    text = {
        name: from_frame(name, numbered(frame), wanted_columns(plan, name))
        for name, frame in frames.items()
    }
    cohort = cut(parse_snapshot(plan, text, Cutoff.parse(cutoff)))
    return prepare(cohort, plan.analysis, Options(alternative))


def prepared_smart(subjects: pd.DataFrame, cutoff: float, analysis: dict[str, Any]) -> Any:
    return prepared(subjects, cutoff, analysis | {"method": "smart"}, "two-sided")
