"""Draw the imputations, if the plan asks for them and something is missing."""

import os

from interlook.errors import PlanError
from interlook.methods.imputation import draws
from interlook.progress import count_progress
from interlook.schemas.plan.whole import Plan
from interlook.tasks.validate import Validated


def impute(plan: Plan, data: Validated) -> draws.Imputations | None:
    table, settings = data.prepared.incomplete(), plan.imputing
    if table is None or settings is None:
        return None
    return draws.impute(table, settings, plan.trial.seed, workers(), count_progress)


def workers() -> int | None:
    chosen = os.environ.get("INTERLOOK_WORKERS", "").strip()
    if chosen and not (chosen.isdecimal() and int(chosen) > 0):
        raise PlanError(f"INTERLOOK_WORKERS is {chosen!r}. Set it to a number from 1, or unset it.")
    return int(chosen) if chosen else None
