"""Each method's part of the closed report, in a module named after the method."""

from dataclasses import dataclass
from importlib import import_module
from typing import Literal

from interlook.report.context import ClosedContext
from interlook.report.model import Block, Section

Verdict = Literal["benefit", "harm", "a difference"]


@dataclass(frozen=True)
class MethodReport:
    """`finding` ends the sentence "The data show …", and `verdict` says what that would mean.

    `effect` is the estimate, for page one; `methods` are rows of the appendix.
    """

    finding: str
    verdict: Verdict
    effect: list[Block]
    sections: list[Section]
    methods: list[tuple[str, str]]


def verdict_of(effect: float, better: str | None) -> Verdict:
    if better is None:
        return "a difference"
    return "benefit" if (effect > 0) == (better == "higher") else "harm"


def method_report(context: ClosedContext) -> MethodReport:
    report: MethodReport = import_module(f"{__name__}.{context.results.method}").report(context)
    return report
