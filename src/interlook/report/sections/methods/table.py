"""Each method's part of the closed report, by its name in a plan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from interlook.report.context import ClosedContext
from interlook.report.sections.methods import gee, lagged, mmrm, smart, survival
from interlook.report.sections.methods.at_visit import at_visit_question
from interlook.report.sections.methods.contract import MethodReport
from interlook.report.wording import Wording
from interlook.schemas.plan.whole import Plan


@dataclass(frozen=True)
class Reporter:
    """`question` words what will be tested, from the plan, the arms and the unit of time."""

    report: Callable[[ClosedContext], MethodReport]
    question: Callable[[Plan, Sequence[str], Wording, str], list[str]]


REPORTS = {
    "lagged": Reporter(lagged.report, lagged.question),
    "gee": Reporter(gee.report, gee.question),
    "mmrm": Reporter(mmrm.report, at_visit_question),
    "smart": Reporter(smart.report, smart.question),
    "survival": Reporter(survival.report, survival.question),
}
