"""Run the plan's method."""

from interlook.methods.contract import Analysis
from interlook.methods.imputation.draws import Imputations
from interlook.tasks.validate import Validated


def estimate(data: Validated, imputations: Imputations | None) -> Analysis:
    return data.prepared.analyse(imputations)
