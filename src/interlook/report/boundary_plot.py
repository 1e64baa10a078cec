"""The test statistic against the boundary, over all looks so far."""

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from interlook.report.canvas import BLUE, GREY, VERMILION, canvas, svg_of
from interlook.report.context import ClosedContext
from interlook.report.model import Figure
from interlook.report.numbers import fixed, percent

Points = list[tuple[float, float]]


def boundary_plot(context: ClosedContext) -> Figure:
    looks, is_z = context.looks, context.results.test.scale == "z"
    path = [(look.information_fraction, look.test.statistic) for look in looks]
    used = [(look.information_fraction, look.boundary) for look in looks if look.boundary]
    planned = [(look.fraction, look.value) for look in context.ahead if look.value]
    mirrored = is_z and context.plan.monitoring.alternative == "two-sided"
    with canvas(2.9) as axes:
        _draw_boundary(axes, used, planned, labelled=True)
        if mirrored:
            _draw_boundary(axes, _negated(used), _negated(planned), labelled=False)
        axes.plot(*zip(*path, strict=True), "o-", color=BLUE, label="Test statistic", zorder=3)
        for look, point in zip(looks, path, strict=True):
            below = (look.boundary or 1) > 0 if not mirrored else look.test.statistic > 0
            offset = (0, -12 if below != (look.decision == "reject") else 7)
            label = f"Look {look.look}" if len(looks) <= 6 else str(look.look)
            text = axes.annotate(label, point, offset, textcoords="offset points", ha="center")
            text.set(color=BLUE, bbox={"facecolor": "white", "linewidth": 0, "pad": 0.5})
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.set_xlim(0, 1.06 * max(1, *(fraction for fraction, _ in path + planned)))
        axes.margins(y=0.14)
        _shade_beyond(axes, used + planned)
        if mirrored:
            _shade_beyond(axes, _negated(used + planned))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set_xlabel("Information, as a share of that planned")
        axes.set_ylabel("Z statistic" if is_z else "Chi-square statistic")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
        svg = svg_of(axes)
    described = "; ".join(f"{fixed(value)} at {percent(fraction)}" for fraction, value in path)
    return Figure(
        "The test statistic against the boundary; reaching it at a look is a crossing",
        f"The statistic at each look's information: {described}. The table of looks has the same.",
        svg,
    )


def _draw_boundary(axes: Axes, used: Points, planned: Points, *, labelled: bool) -> None:
    hidden = "" if labelled else "_"  # matplotlib leaves such labels out of the legend.
    if planned:
        axes.plot(*zip(*used[-1:], *planned, strict=True), "--", color=VERMILION, linewidth=1)
        label = f"{hidden}Boundary at planned looks"
        axes.plot(*zip(*planned, strict=True), "s", color=VERMILION, mfc="white", label=label)
    if used:
        axes.plot(*zip(*used, strict=True), "s-", color=VERMILION, label=f"{hidden}Boundary used")


def _shade_beyond(axes: Axes, boundary: Points) -> None:
    if len(boundary) > 1:
        fractions, values = zip(*boundary, strict=True)
        limits = axes.get_ylim()
        axes.fill_between(
            fractions, values, limits[values[0] > 0], color=VERMILION, alpha=0.1, lw=0
        )
        axes.set_ylim(limits)


def _negated(points: Points) -> Points:
    return [(fraction, -value) for fraction, value in points]
