"""Each method's part of the closed report, in a module named after the method."""

from dataclasses import dataclass
from importlib import import_module
from typing import Literal

from interlook.report.context import ClosedContext
from interlook.report.model import Section


@dataclass(frozen=True)
class MethodReport:
    """`finding` ends the sentence "The data show …", and `verdict` says what that would mean.

    `effect` is the estimate in words, for page one; `methods` are rows of the appendix.
    """

    finding: str
    verdict: Literal["benefit", "harm", "a difference"]
    effect: str
    sections: list[Section]
    methods: list[tuple[str, str]]


def method_report(context: ClosedContext) -> MethodReport:
    report: MethodReport = import_module(f"{__name__}.{context.results.method}").report(context)
    return report
