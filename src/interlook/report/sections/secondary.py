"""Secondary outcomes: their estimates and tests, and one plot of benefit beside harm."""

from collections.abc import Iterator
from functools import partial

from interlook.methods.numerics.pivots import Z_95, interval_of, pivot_of
from interlook.methods.numerics.proportions import risk_difference
from interlook.report.context import ClosedContext
from interlook.report.figures.forest import Interval, forest_plot
from interlook.report.leading import of_leading
from interlook.report.model import Block, Bullets, Facts, Figure, Section, Table
from interlook.report.numbers import apart, percent
from interlook.report.sections.methods.table import REPORTS
from interlook.report.sections.safety.whole import gravest_shares
from interlook.schemas.stored.results import Results, SecondaryResult, effects_of
from interlook.trial.protocol import AnalysisSpec, name_of_secondary

_LONGEST, _MOST_INTERVALS = 12.0, 45
_IN_ORDER = (
    "Each is tested only once the primary outcome and those above it are rejected, for every arm, "
    "and then against its own boundary."
)


def state_of(outcome: SecondaryResult) -> str:
    if outcome.rejected:
        some = outcome.test and set(outcome.rejected) < set(outcome.test.quantities)
        each = (f"{f'for {name} ' * bool(some)}at look {k}" for name, k in outcome.rejected.items())
        return f"crossed {', '.join(dict.fromkeys(each))}"
    if not outcome.reached:
        return "not reached" + " yet" * (outcome.decision == "continue")
    return "no test at this look" if outcome.boundary is None else "not crossed"


def tested_table(context: ClosedContext) -> list[Block]:
    """For page one."""
    rows = []
    for settings in (each for each in context.plan.secondary if each.tested):
        own, cells = context.results.secondary[settings.name], ["–"] * 3
        state = state_of(own)
        if own.test and own.boundary is not None and own.information_fraction:
            cells = [percent(own.information_fraction), *apart(own.test.statistic, own.boundary)]
            cells[1] += of_leading(
                own.test, context.protocol.analyses[name_of_secondary(settings.name)].alternative
            )
        if (
            own.test
            and own.good_side
            and not settings.null_value
            and context.this.masking != "full"
        ):
            sides = {
                own.good_side * x.estimate > 0
                for k, x in own.test.quantities.items()
                if k in own.rejected
            }
            state += "".join(
                f"; {'favourable' if each else 'unfavourable'}" for each in sorted(sides)
            )
        rows.append([settings.name, state[0].upper() + state[1:], *cells])
    header = ["", "Result", "Information", "Statistic", "Boundary"]
    return [Table("Tested secondary outcomes", header, rows, _IN_ORDER, 2)] if rows else []


def secondary_sections(context: ClosedContext) -> list[Section]:
    if not context.plan.secondary:
        return []
    rows, notes = [], []
    for label, spec, own in _outcomes(context):
        scale = REPORTS[spec.settings.method].scale(spec, context.cover.cutoff.unit)
        fits = effects_of(own).items()
        rows += [
            [label, context.words.sentence(x), scale.name, *scale.written(fit)] for x, fit in fits
        ]
        if isinstance(own, SecondaryResult):
            said = [f"Left out. {own.omitted}"] if own.omitted else own.warnings
            notes += [f"{label}: {context.words.sentence(each)}" for each in said]
    note = "No interval allows for repeated looks, or for the number of outcomes."
    blocks: list[Block] = [
        _plot(context),
        Table(
            "Each outcome",
            ["Outcome", "Comparison", "Effect", "Estimate", "95% interval"],
            rows,
            note,
            3,
        ),
    ]
    blocks += [Bullets(notes, "Notes on the secondary outcomes")] if notes else []
    return [Section("Secondary outcomes", [*blocks, _questions(context)])]


def _outcomes(
    context: ClosedContext,
) -> Iterator[tuple[str, AnalysisSpec, Results | SecondaryResult]]:
    yield "Primary outcome", context.protocol.primary.spec, context.results
    for spec in list(context.protocol.analyses.values())[1:]:
        yield spec.title, spec, context.results.secondary[spec.title]


def _plot(context: ClosedContext) -> Figure:
    """Outcomes have different units, so each is drawn in its own standard errors."""
    intervals = []
    for label, _, own in _outcomes(context):
        row = label if own.good_side else f"{label} (right is higher)"
        for name, fit in effects_of(own).items():
            values = fit.estimate, *interval_of(pivot_of(fit))
            intervals.append(
                _drawn(row, name, values, (own.good_side or 1) / fit.se, marked=own is context.this)
            )
    for label, share in gravest_shares(context).items():
        counts, sizes = share.counts, share.sizes
        for arm, name in enumerate(context.groups.names[1:], start=1):
            if sizes[arm] and sizes[0] and context.plan.analysis.compares_each_arm:
                estimate, low, high = risk_difference(counts[arm], sizes[arm], counts[0], sizes[0])
                intervals.append(
                    _drawn(
                        label, name, (estimate, low, high), -2 * Z_95 / (high - low), marked=False
                    )
                )
    reference = (
        context.groups.names[0] if context.plan.analysis.compares_each_arm else "the control"
    )
    return Figure(
        "Benefit beside harm, with 95% intervals; the dotted line is no effect",
        "One row an outcome, the primary first. The next table has the estimates.",
        partial(
            forest_plot,
            intervals[:_MOST_INTERVALS],
            f"← worse than {reference}      Standard errors      better →",
            0.0,
        ),
    )


def _drawn(
    label: str, series: str, values: tuple[float, ...], factor: float, *, marked: bool
) -> Interval:
    estimate, *limits = (factor * value for value in values)
    low, high = sorted(max(min(x, estimate + _LONGEST), estimate - _LONGEST) for x in limits)
    return Interval(label, estimate, low, high, marked, series)


def _questions(context: ClosedContext) -> Facts:
    arms, unit, rows = context.cohort.arms, context.cover.cutoff.unit, []
    for spec in list(context.protocol.analyses.values())[1:]:
        lines = REPORTS[spec.settings.method].question(spec, arms, context.words, unit)
        rows.append((spec.title, " ".join([*lines, f"The estimator is {spec.estimators[0]}."])))
    return Facts(rows)
