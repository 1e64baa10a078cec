"""Run a method on frames up to `Prepared`, for measurements of its inner parts."""

from typing import Any

import pandas as pd

from interlook.methods.contract import Options
from interlook.methods.table import prepare
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.data_plan import DataPlan
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.cut import cut
from interlook.snapshot.formats.readers import wanted_columns
from interlook.snapshot.formats.text_table import from_frame, numbered


def prepared(
    subjects: pd.DataFrame, cutoff: float, analysis: dict[str, Any], alternative: str, **keys: str
) -> Any:
    table = {"file": "subjects", "id": "id", "entry": "entry", **keys}
    plan = DataPlan.model_validate({"subjects": table, "analysis": analysis})
    text = from_frame("subjects", numbered(subjects), wanted_columns(plan, "subjects"))
    cohort = cut(parse_snapshot(plan, {"subjects": text}, Cutoff.parse(cutoff)))
    return prepare(cohort, plan.analysis, Options(alternative))


def prepared_smart(subjects: pd.DataFrame, cutoff: float, analysis: dict[str, Any]) -> Any:
    return prepared(subjects, cutoff, analysis | {"method": "smart"}, "two-sided")
