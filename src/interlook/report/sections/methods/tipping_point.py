"""The tipping-point analysis: how wrong the imputed values could be before the advice changes."""

import math
from dataclasses import dataclass
from functools import partial

from interlook.report.context import OutcomeAtLook
from interlook.report.figures.canvas import BLUE, GREY, VERMILION, canvas, label_of, svg_of
from interlook.report.figures.forest import log_axis
from interlook.report.model import Figure, Paragraph, Section
from interlook.report.numbers import decimals_for, fixed
from interlook.schemas.stored.results import TippingResult


@dataclass(frozen=True)
class Shift:
    """What a shift means. With a `base`, outcomes are multiplied by that to the shift's power."""

    meaning: str
    base: float | None = None

    @property
    def name(self) -> str:
        return "ratio" if self.base else "shift"

    def shown(self, shift: float) -> float:
        return math.exp(min(shift * math.log(self.base), 700)) if self.base else shift


def tipping_point_section(look: OutcomeAtLook, tipping: TippingResult, kind: Shift) -> Section:
    def written(shift: float) -> str:
        size = kind.shown(shift) / 10 if kind.base else max(tipping.shifts) / 5
        return fixed(kind.shown(shift), decimals_for(size))

    found = [written(shift) for shift in (tipping.below, tipping.above) if shift is not None]
    ends = " to ".join(written(tipping.shifts[end]) for end in (0, -1))
    verdict = f"No {kind.name} from {ends} changes the decision."
    if found:
        verdict = (
            f"The decision changes at a {kind.name} of {' or '.join(found)}; {ends} was tried."
        )
    text = (
        "Imputation assumes that those with missing outcomes are like those without, given what is "
        f"known of them. Here the imputed outcomes of {tipping.arm} are moved. "
        f"{kind.meaning} {verdict}"
    )
    figure = Figure(
        f"The statistic at each {kind.name}", verdict, partial(_plot, look, tipping, kind)
    )
    return Section("If the imputed values are wrong", [Paragraph(text), figure])


def _plot(look: OutcomeAtLook, tipping: TippingResult, kind: Shift) -> str:
    with canvas(2.2) as axes:
        shifts, arm = list(map(kind.shown, tipping.shifts)), label_of(tipping.arm, 50)
        axes.plot(shifts, tipping.statistics, color=BLUE, label="Test statistic")
        axes.axhline(
            look.hypothesis.boundary or 0, color=VERMILION, linestyle="--", label="Boundary"
        )
        axes.axvline(kind.shown(0), color=GREY, linewidth=0.6)
        if kind.base:
            log_axis(axes, shifts)
        axes.set_xlabel(f"{kind.name.capitalize()} applied to the imputed outcomes of {arm}")
        axes.set_ylabel("Z statistic" if look.test.scale == "z" else "Chi-square statistic")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
        return svg_of(axes)
