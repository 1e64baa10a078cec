"""Secondary outcomes: their estimates and tests, and one plot of benefit beside harm."""

from functools import partial

from interlook.methods.numerics.pivots import Z_95, interval_of, pivot_of
from interlook.methods.numerics.proportions import risk_difference
from interlook.report.context import ClosedContext, OutcomeAtLook, OutcomeContext
from interlook.report.figures.forest import Interval, forest_plot
from interlook.report.model import Block, Bullets, Facts, Figure, Section, Table
from interlook.report.numbers import apart, percent
from interlook.report.sections.adverse_events import deaths_and_saes
from interlook.report.sections.methods.registry import REPORTS
from interlook.schemas.stored.estimates import EstimateResult

_LONGEST, _MOST_INTERVALS = 12.0, 45
_IN_ORDER = (
    "Each is tested only once the primary outcome and those above it are rejected, for every arm, "
    "and then against its own boundary."
)


def testing_order_status(look: OutcomeAtLook) -> str:
    """Where a tested secondary outcome stands in the testing order, in a few words."""
    result = look.hypothesis
    rejected = {
        arm: f"at look {comparison.decided_at or look.number}"
        for arm, comparison in result.comparisons.items()
        if comparison.decision == "reject"
    }
    if rejected and look.is_analysed and set(rejected) < set(look.test.quantities):
        return f"crossed {', '.join(f'for {arm} {when}' for arm, when in rejected.items())}"
    if rejected:
        return f"crossed {', '.join(dict.fromkeys(rejected.values()))}"
    if result.decision == "reject" and not result.comparisons:
        return f"crossed at look {result.decided_at or look.number}"
    if not result.alpha:
        return "not reached yet" if result.decision == "continue" else "not reached"
    return "no test at this look" if result.boundary is None else "not crossed"


def tested_table(context: ClosedContext) -> list[Block]:
    """The table of tested secondary outcomes, for page one."""
    rows = [_tested_row(outcome) for outcome in context.secondary if outcome.hypothesis]
    header = ["", "Result", "Information", "Statistic", "Boundary"]
    return [Table("Tested secondary outcomes", header, rows, _IN_ORDER, 2)] if rows else []


def _tested_row(outcome: OutcomeContext) -> list[str]:
    look, cells = outcome.latest, ["–"] * 3
    result, state = look.hypothesis, testing_order_status(look) + _directions(outcome)
    if result.boundary is not None and result.fraction_reached:
        statistic, boundary = apart(look.test.statistic, result.boundary)
        whose = look.for_most_extreme
        cells = [percent(result.fraction_reached), statistic + whose, boundary]
    return [outcome.spec.title, state[0].upper() + state[1:], *cells]


def _directions(outcome: OutcomeContext) -> str:
    """Words to follow a crossing, which say whether it favours the arm if that can be told."""
    look = outcome.latest
    if not (look.is_analysed and look.analysis.benefit_side) or outcome.spec.settings.null_value:
        return ""
    comparisons = look.hypothesis.comparisons
    sides = {
        look.analysis.benefit_side * fit.estimate > 0
        for arm, fit in look.test.quantities.items()
        if arm in comparisons and comparisons[arm].decision == "reject"
    }
    return "".join(f"; {'favourable' if is_good else 'unfavourable'}" for is_good in sorted(sides))


def secondary_sections(context: ClosedContext) -> list[Section]:
    if not context.secondary:
        return []
    header = ["Outcome", "Comparison", "Effect", "Estimate", "95% interval"]
    rows = [row for outcome in context.outcomes for row in _estimate_rows(outcome)]
    note = "No interval allows for repeated looks, or for the number of outcomes."
    blocks: list[Block] = [_plot(context), Table("Each outcome", header, rows, note, 3)]
    if notes := [text for outcome in context.secondary for text in _notes(outcome)]:
        blocks.append(Bullets(notes, "Notes on the secondary outcomes"))
    return [Section("Secondary outcomes", [*blocks, _estimands(context)])]


def _effects(outcome: OutcomeContext) -> dict[str, EstimateResult]:
    return outcome.latest.analysis.effects if outcome.latest.is_analysed else {}


def _estimate_rows(outcome: OutcomeContext) -> list[list[str]]:
    spec = outcome.spec
    scale = REPORTS[spec.settings.method].scale(spec, outcome.cutoff.unit)
    return [
        [spec.title, outcome.words.sentence(name), scale.name, *scale.written(fit)]
        for name, fit in _effects(outcome).items()
    ]


def _notes(outcome: OutcomeContext) -> list[str]:
    title, words = outcome.spec.title, outcome.words
    if omitted := outcome.latest.outcome.omitted:
        return [f"{title}: Left out. {words.sentence(omitted)}"]
    return [f"{title}: {words.finding(finding)}" for finding in outcome.findings]


def _plot(context: ClosedContext) -> Figure:
    """Outcomes have different units, so each is drawn in its own standard errors."""
    intervals = []
    for outcome in context.outcomes:
        for name, fit in _effects(outcome).items():
            title, side = outcome.spec.title, outcome.latest.analysis.good_side
            row = title if side else f"{title} (right is higher)"
            values, is_primary = (
                (fit.estimate, *interval_of(pivot_of(fit))),
                outcome is context.primary,
            )
            intervals.append(_drawn(row, name, values, (side or 1) / fit.se, marked=is_primary))
    has_a_control = context.primary.spec.settings.compares_each_arm
    for label, share in deaths_and_saes(context).items():
        counts, sizes = share.counts, share.sizes
        for arm, name in enumerate(context.groups.names[1:], start=1):
            if sizes[arm] and sizes[0] and has_a_control:
                estimate, low, high = risk_difference(counts[arm], sizes[arm], counts[0], sizes[0])
                intervals.append(
                    _drawn(
                        label, name, (estimate, low, high), -2 * Z_95 / (high - low), marked=False
                    )
                )
    reference = context.groups.names[0] if has_a_control else "the control"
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
    low, high = sorted(
        max(min(limit, estimate + _LONGEST), estimate - _LONGEST) for limit in limits
    )
    return Interval(label, estimate, low, high, marked, series)


def _estimands(context: ClosedContext) -> Facts:
    arms, unit, rows = context.cohort.arms, context.cover.cutoff.unit, []
    for spec in (outcome.spec for outcome in context.secondary):
        lines = REPORTS[spec.settings.method].estimand(spec, arms, context.words, unit)
        rows.append((spec.title, " ".join([*lines, f"The estimator is {spec.estimators[0]}."])))
    return Facts(rows)
