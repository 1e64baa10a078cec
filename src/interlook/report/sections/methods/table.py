"""Each method's part of the closed report, by its name in a plan."""

from collections.abc import Callable

from interlook.report.context import ClosedContext
from interlook.report.sections.methods import gee, lagged, smart
from interlook.report.sections.methods.contract import MethodReport

REPORTS: dict[str, Callable[[ClosedContext], MethodReport]] = {
    "lagged": lagged.report,
    "gee": gee.report,
    "smart": smart.report,
}
