"""The tipping-point analysis: how wrong the imputed values could be before the advice changes."""

from interlook.report.canvas import BLUE, GREY, VERMILION, canvas, label_of, svg_of
from interlook.report.model import Figure, Paragraph, Section
from interlook.report.numbers import decimals_for, fixed
from interlook.schemas.results import Results, TippingResult


def tipping_section(results: Results, tipping: TippingResult, meaning: str) -> Section:
    decimals = decimals_for(max(tipping.shifts) / 5)
    found = [
        fixed(shift, decimals) for shift in (tipping.below, tipping.above) if shift is not None
    ]
    ends = " to ".join(fixed(tipping.shifts[end], decimals) for end in (0, -1))
    verdict = f"No shift from {ends} changes the decision."
    if found:
        verdict = f"The decision changes at a shift of {' or '.join(found)}; {ends} was tried."
    text = (
        "Imputation assumes that those with missing outcomes are like those without, given what is "
        f"known of them. Here the imputed outcomes of {tipping.arm} are shifted. "
        f"{meaning} {verdict}"
    )
    figure = Figure("The statistic after each shift", verdict, _plot(results, tipping))
    return Section("If the imputed values are wrong", [Paragraph(text), figure])


def _plot(results: Results, tipping: TippingResult) -> str:
    with canvas(2.2) as axes:
        axes.plot(tipping.shifts, tipping.statistics, color=BLUE, label="Test statistic")
        axes.axhline(results.boundary or 0, color=VERMILION, linestyle="--", label="Boundary")
        axes.axvline(0, color=GREY, linewidth=0.6)
        axes.set_xlabel(f"Shift of the imputed outcomes of {label_of(tipping.arm, 50)}")
        axes.set_ylabel("Z statistic" if results.test.scale == "z" else "Chi-square statistic")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
        return svg_of(axes)
