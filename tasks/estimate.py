"""Run the plan's method. This is the first step that sees results by arm."""

from interlook.methods.contract import Analysis
from interlook.tasks.validate import Validated


def estimate(data: Validated) -> Analysis:
    return data.prepared.analyse()
