"""A planned design's boundaries."""

from matplotlib.ticker import PercentFormatter

from interlook.report.figures.canvas import BLUE, GREY, VERMILION, canvas, svg_of
from interlook.schemas.stored.design import DesignFigures


def design_plot(figures: DesignFigures, *, mirrored: bool) -> str:
    lines = [("Efficacy", figures.boundaries, 1, VERMILION, "s-")]
    if mirrored:
        lines.append(("_mirror", figures.boundaries, -1, VERMILION, "s-"))
    lines.append(("Futility", figures.futility_boundaries, 1, BLUE, "v-"))
    lines.append(("Harm", figures.harm_boundaries, 1, "black", "x:"))
    with canvas(3.2) as axes:
        for label, values, sign, colour, style in lines:
            pairs = zip(figures.fractions, values, strict=False)
            if points := [(t, sign * value) for t, value in pairs if value is not None]:
                axes.plot(*zip(*points, strict=True), style, color=colour, label=label)
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.set(xlim=(0, 1.05), xlabel="Information, as a share of that planned")
        axes.set_ylabel("Z statistic" if figures.scale == "z" else "Chi-square statistic")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
        return svg_of(axes)
