"""Each method's part of the closed report, by its name in a plan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from interlook.report.context import OutcomeContext
from interlook.report.scales import Scale
from interlook.report.sections.methods import gee, lagged, mmrm, smart, survival
from interlook.report.sections.methods.at_visit import at_visit_question
from interlook.report.sections.methods.contract import MethodReport
from interlook.report.wording import Wording
from interlook.trial.protocol import AnalysisSpec


def _plain_scale(spec: AnalysisSpec, unit: str) -> Scale:
    return Scale.of_ratio("Ratio") if spec.settings.is_ratio else Scale("Difference")


@dataclass(frozen=True)
class Reporter:
    """`question` words what will be tested, from the plan, the arms and the unit of time.

    `scale` is that of a secondary outcome's effects.
    """

    report: Callable[[OutcomeContext], MethodReport]
    question: Callable[[AnalysisSpec, Sequence[str], Wording, str], list[str]]
    scale: Callable[[AnalysisSpec, str], Scale] = _plain_scale


REPORTS = {
    "lagged": Reporter(lagged.report, lagged.question, lagged.scale_of),
    "gee": Reporter(gee.report, gee.question),
    "mmrm": Reporter(mmrm.report, at_visit_question),
    "smart": Reporter(smart.report, smart.question),
    "survival": Reporter(survival.report, survival.question, survival.scale_of),
}


def method_report(outcome: OutcomeContext) -> MethodReport:
    """The account that its method gives of a tested outcome, which this look has analysed."""
    return REPORTS[outcome.spec.settings.method].report(outcome.with_tested_arms())
