"""Run the plan's method."""

from dataclasses import replace

from interlook.methods.contract import Analysis
from interlook.methods.imputation.draws import Imputations
from interlook.tasks.validate import Validated


def estimate(data: Validated, imputations: Imputations | None) -> Analysis:
    analysis = data.prepared.analyse(imputations)
    reading = {"reading": sorted(data.corrected)} if data.corrected else {}
    periods = {"periods": list(data.periods)} if data.periods else {}
    return replace(analysis, details={**analysis.details, **reading, **periods})
