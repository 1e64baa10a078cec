"""The primary outcome within subgroups, as an exploration."""

from functools import partial

from interlook.report.context import ClosedContext
from interlook.report.figures.forest import Interval, forest_plot
from interlook.report.model import Block, Bullets, Figure, Paragraph, Section, Table
from interlook.report.numbers import fixed, p_value
from interlook.report.scales import Scale
from interlook.schemas.stored.results import effects_of

_ROWS_A_FIGURE = 28
_EXPLORATORY = (
    "These analyses are exploratory, and decide nothing. No interval or p-value allows for "
    "repeated looks or for the number of subgroups, so some will differ by chance. Go by the test "
    "of interaction, and not by whether one subgroup's interval holds no effect."
)
_ANSWERS = {"true": "yes", "false": "no"}


def subgroup_sections(context: ClosedContext, scale: Scale) -> list[Section]:
    results, overall = context.results, effects_of(context.results)
    if not results.subgroup_counts:
        return []
    rows, notes = [], []
    cautions: dict[str, list[str]] = {}
    lines = [(f"All (n = {results.enrolled:,})", overall)]
    for grouping, levels in results.subgroup_counts.items():
        name, p = (
            context.words.expression(context.words.column(grouping)),
            results.interactions[grouping],
        )
        for place, (level, counts) in enumerate(levels.items()):
            said = (
                _ANSWERS.get(level, level) if grouping in context.plan.report.comparisons else level
            )
            label, fits = f"{name}: {said}", results.subgroups[grouping].get(level, {})
            cells = ("{} ({})".format(*scale.written(fits[x])) if fits else "–" for x in overall)
            sizes = " / ".join(fixed(size, 0) for size in counts.enrolled.values())
            events = [
                "–" if counts.events is None else fixed(counts.events, 0)
            ] * context.plan.analysis.has_events
            mark, test = " *" * bool(counts.warnings), "–" if p is None else p_value(p)
            rows.append([label + mark, sizes, *events, *cells, test * (place == 0)])
            size = sum(counts.enrolled.values())
            lines += [(f"{label} (n = {size:,}){mark}", fits)] * bool(fits)
            for warning in counts.warnings:
                cautions.setdefault(context.words.sentence(warning), []).append(label)
            notes += (
                [f"{label}. {context.words.sentence(counts.omitted)}"] if counts.omitted else []
            )
    header = [
        "Subgroup",
        " / ".join(context.groups.names),
        *["Events"] * context.plan.analysis.has_events,
    ]
    header += [*map(scale.label, overall), "Interaction p"]
    note = "The counts are of everyone, not only of concurrent controls." * (
        context.plan.subjects.controls == "concurrent"
    )
    blocks: list[Block] = [Paragraph(_EXPLORATORY)]
    step = max(2 * _ROWS_A_FIGURE // (len(overall) + 1), 1)
    for start in range(0, len(lines), step):
        intervals = [
            Interval(label, *scale.interval(fit), fits is overall, scale.label(name))
            for label, fits in lines[start : start + step]
            for name, fit in fits.items()
        ]
        plot = partial(forest_plot, intervals, scale.name, scale.natural(0.0), ratio=scale.ratio)
        better = {1: ", and right is better", -1: ", and left is better", 0: ""}[results.good_side]
        caption = f"Subgroups, with 95% intervals; the dotted line is no effect{better}"
        blocks.append(Figure(caption, "One row a subgroup. The table has the same figures.", plot))
    blocks.append(Table(f"{scale.name} in each subgroup (95% interval)", header, rows, note))
    if starred := [f"{'; '.join(labels)}. {text}" for text, labels in cautions.items()]:
        blocks.append(
            Bullets(starred, "* Notes on estimates, which also bear on the interaction p")
        )
    blocks += [Bullets(notes, "Without an estimate")] if notes else []
    return [Section("Subgroups (exploratory)", blocks)]
