"""Run the plan's method."""

from dataclasses import replace

from interlook.methods.analysis import Analysis, run_estimators
from interlook.methods.contract import Prepared
from interlook.methods.imputation.draws import Imputations
from interlook.tasks.validate import Validated


def estimate(data: Validated, imputations: Imputations | None) -> Analysis:
    analysis = in_full(data.prepared, imputations)
    reading = {"reading": sorted(data.corrected)} if data.corrected else {}
    periods = {"periods": list(data.periods)} if data.periods else {}
    details = {**analysis.description.details, **reading, **periods}
    vars(analysis)["description"] = replace(analysis.description, details=details)
    return analysis


def in_full(prepared: Prepared, imputations: Imputations | None) -> Analysis:
    analysis = run_estimators(prepared, imputations, prepared.estimators)
    _ = analysis.description
    return analysis
