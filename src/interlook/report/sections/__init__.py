"""Each method's part of the closed report, in a module named after the method."""

from dataclasses import dataclass
from importlib import import_module
from typing import Literal

from interlook.report.context import ClosedContext
from interlook.report.model import Block, Section
from interlook.report.scales import Scale
from interlook.schemas.results import Results

Verdict = Literal["benefit", "harm", "non-inferiority", "a difference"]


@dataclass(frozen=True)
class MethodReport:
    """`finding` ends the sentence "The data show …", and `verdict` says what that would mean.

    `effect` is the estimate, for page one, and `scale` that of the tested quantities; `methods`
    are rows of the appendix.
    """

    finding: str
    verdict: Verdict
    effect: list[Block]
    scale: Scale
    follow_up: list[Section]
    analyses: list[Section]
    methods: list[tuple[str, str]]


def verdict_of(results: Results, better: str | None, margin: float) -> Verdict:
    """Passing a margin shows benefit or harm only if the margin lies on that side of no effect."""
    tested = results.test.quantities
    sides = {
        tested[name].estimate > 0 for name in (tested if len(tested) == 1 else results.crossed)
    }
    if better is None or len(sides) != 1 or results.masking == "full":
        return "a difference"
    (above,) = sides
    is_good, past_no_effect = above == (better == "higher"), not margin or (margin > 0) == above
    if past_no_effect:
        return "benefit" if is_good else "harm"
    return "non-inferiority" if is_good else "a difference"


def method_report(context: ClosedContext) -> MethodReport:
    report: MethodReport = import_module(f"{__name__}.{context.results.method}").report(context)
    return report
