"""The closed report's account of a time-lagged outcome."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

from interlook.methods.numerics.pivots import pivot_of
from interlook.report.context import ClosedContext
from interlook.report.figures.boundaries import each_z_plot
from interlook.report.figures.forest import Interval, forest_plot
from interlook.report.model import Block, Figure, Paragraph, Section, Table
from interlook.report.numbers import change, fixed, percent
from interlook.report.scales import Scale
from interlook.report.sections.methods.contract import MethodReport
from interlook.report.sections.methods.lagged_tables import ordinal_levels, participants
from interlook.report.wording import Wording, quoted_values
from interlook.schemas.plan.lagged import LaggedAnalysis
from interlook.schemas.plan.whole import Plan

_ESTIMATORS = {
    "complete": "Completers only (complete)",
    "ipw": "With those in follow-up (ipw)",
    "aipw1": "Plus baseline data (aipw1)",
    "aipw2": "Plus data from visits (aipw2)",
}
# Each effect's scale, and what the arms differ in.
_SCALES = {
    "mean-difference": (Scale("Difference in means"), "mean"),
    "risk-difference": (Scale("Risk difference, percentage points", lambda x: 100 * x), "risk"),
    "risk-ratio": (Scale.of_ratio("Risk ratio"), "risk"),
    "odds-ratio": (Scale.of_ratio("Odds ratio"), "risk"),
    "proportional-odds": (Scale.of_ratio("Odds ratio for a better outcome"), "odds"),
}
_MORE_OR_LESS = {"odds": "{} odds of a better", "risk": "a {} risk of", "mean": "a {} mean"}


def question(plan: Plan, arms: Sequence[str], words: Wording, unit: str) -> list[str]:
    settings, (control, *others) = plan.analysis, arms
    assert isinstance(settings, LaggedAnalysis)
    outcome = _outcome(settings, words, f"{settings.follow_up:g} {unit}")
    scale = _SCALES[settings.effect][0]
    null = (
        f"the margin, {scale.natural(settings.null_value):g}"
        if settings.null_value
        else "no effect"
    )
    compared = f"{', '.join(others) or 'each active arm'} against {control}"
    return [f"{scale.name}, {compared}. The outcome is {outcome}. The null hypothesis is {null}."]


def _outcome(settings: LaggedAnalysis, words: Wording, window: str) -> str:
    if settings.event_date:
        return f"“{words.column(settings.event_date)}” within {window} of entry"
    value = f" = {quoted_values(settings.event)}" if settings.event else ""
    return f"“{words.column(str(settings.outcome))}”{value} at {window}"


class _LaggedReport:
    def __init__(self, context: ClosedContext) -> None:
        assert isinstance(context.plan.analysis, LaggedAnalysis)
        self.settings, self.results = context.plan.analysis, context.results
        self.arms: list[dict[str, Any]] = self.results.details["arms"]
        self.control, self.tested = self.arms[0]["arm"], self.results.test.quantities
        self.scale, self.measure = _SCALES[self.settings.effect]
        self.window = f"{self.settings.follow_up:g} {context.cover.cutoff.unit}"
        self.words, self.has_last_contact = context.words, bool(context.plan.subjects.last_contact)
        # Without their terms these repeat the estimator before.
        idle = {"aipw1": not self.settings.baseline, "aipw2": not self.settings.time_varying}
        self.fits = {
            name: by_arm
            for name, by_arm in self.results.estimates.items()
            if name == self.settings.estimator or not idle.get(name)
        }
        self.primary = self.fits[self.settings.estimator]
        self.decimals = max(map(self.scale.decimals, self.primary.values()))

    def outcome(self) -> str:
        return _outcome(self.settings, self.words, self.window)

    def margin(self) -> str:
        return self.scale.text(self.settings.null_value, self.decimals)

    def finding(self) -> str:
        findings = []
        for arm in self.results.crossed:
            higher = pivot_of(self.tested[arm]).z() > 0
            size = _MORE_OR_LESS[self.measure].format("higher" if higher else "lower")
            findings.append(
                f"an effect of {arm} {'above' if higher else 'below'} the margin of {self.margin()}"
                if self.settings.null_value
                else f"{size} {self.outcome()} on {arm} than on {self.control}"
            )
        return ", and ".join(findings)

    def effect(self) -> list[Block]:
        each = (
            "{} against {}: {} (95% interval {})".format(
                arm, self.control, *self.scale.written(fit)
            )
            for arm, fit in self.primary.items()
        )
        text = f"{self.scale.name}, {'; '.join(each)}. The outcome is {self.outcome()}."
        if self.settings.event_date and not self.has_last_contact:
            text += " Everyone without it on file counts as free of it up to the cutoff."
        if self.settings.conditional:
            text += " The effect is conditional on the baseline terms."
        if self.settings.null_value:
            text += f" The test is against a margin of {self.margin()}."
        return [Paragraph(f"{text} The interval is not adjusted for repeated looks.")]

    def by_arm(self) -> list[Section]:
        def written(mean: float) -> str:
            return percent(mean, 1) if self.measure == "risk" else fixed(mean, self.decimals)

        counts = participants(
            self.arms, f"Estimated {self.measure} at {self.window}, without covariates", written
        )
        return [counts, *ordinal_levels(self.arms, self.results.details.get("cutpoints", {}))]

    def estimators(self) -> Section:
        blocks = [block for arm in self.primary for block in self._side_by_side(arm)]
        return Section("The estimators side by side", blocks)

    def _side_by_side(self, arm: str) -> list[Block]:
        null, intervals, rows = self.settings.null_value, [], []
        for name, by_arm in self.fits.items():
            fit, chosen = by_arm[arm], name == self.settings.estimator
            z = pivot_of(fit).z(null)
            intervals.append(Interval(_ESTIMATORS[name], *self.scale.interval(fit), chosen))
            written = self.scale.written(fit, like=self.primary[arm])
            rows.append([_ESTIMATORS[name], *written, fixed(z), fixed(fit.effective_n, 0)])
        table = Table(
            f"{arm} against {self.control}",
            ["Estimator", self.scale.name, "95% interval", "Z", "Effective size"],
            rows,
            "Only the plan's estimator, in bold, is tested against the boundary. Effective size is "
            "the number of fully followed participants that would give that estimator the same "
            "precision.",
            marked=[i for i, row in enumerate(intervals) if row.marked],
        )
        figure = Figure(
            "The same estimates, with 95% intervals; the dotted line is "
            + ("the margin" if null else "no effect"),
            "A plot of the estimates and intervals in the table above.",
            forest_plot(
                intervals, self.scale.name, self.scale.natural(null), ratio=self.scale.ratio
            ),
        )
        return [table, figure]

    def gain(self) -> Section:
        title, usual = "What using participants in follow-up gained", self.fits.get("complete")
        if usual is None:
            text = "The usual analysis, of completers only, cannot be computed from these data yet."
            return Section(title, [Paragraph(text)])
        completers = sum(arm["completers"] for arm in self.arms)
        text = (
            f"The usual analysis uses the {completers:,} participants who entered at least "
            f"{self.window} before the cutoff and have an outcome. "
        )
        if lost := sum(arm["missing"] for arm in self.arms):
            text += (
                f"They also stand for the {lost:,} who entered as early and have none, weighted as "
                "in a Kaplan–Meier estimate. "
            )
        if others := self.results.enrolled - completers - lost:
            text += f"The other estimators also use what is known of the {others:,} who came later."
        else:
            text += "That is everyone, so any gain now comes from baseline data alone."
        ratios = {
            name: fmean(fit.se / usual[arm].se for arm, fit in by_arm.items())
            for name, by_arm in self.fits.items()
            if name != "complete"
        }
        rows = [
            [_ESTIMATORS[name], change(ratio), change(ratio**-2)] for name, ratio in ratios.items()
        ]
        note = "Information is 1 / variance. A gain can be negative: both variances are estimates"
        if self.settings.small_sample:
            note += ", and that of the completers has no small-sample correction"
        header = ["Estimator", "Standard error", "Information"]
        table = Table("Change from the analysis of completers", header, rows, f"{note}.")
        return Section(title, [Paragraph(text), table] if rows else [Paragraph(text)])

    def methods(self) -> list[tuple[str, str]]:
        settings = self.settings
        correction = (
            "corrected for leverage, with a t reference" if settings.small_sample else "uncorrected"
        )
        test = "Wald's"
        if any(fit.score for fit in self.primary.values()):
            test = "Miettinen and Nurminen's score statistic, corrected for skewness"
        return [
            ("Outcome", self.outcome()),
            ("Statistic and intervals", test),
            (
                "Estimator",
                f"{settings.estimator}. The ipw and aipw estimators weight each known outcome by "
                "the inverse of its chance of being known by now; aipw adds what the covariates "
                "predict (Tsiatis and Davidian, 2022).",
            ),
            ("Baseline terms", self.words.expression(settings.baseline or "") or "None"),
            ("Terms from visits", self.words.expression(settings.time_varying or "") or "None"),
            ("Standard errors", f"Sandwich, {correction}. For completers, the usual ones."),
            ("Information", "Effective size, over the participants planned"),
            (
                "Assumes",
                "Randomised arms, and that within an arm the length of follow-up so far, dropout "
                "included, is unrelated to the outcome.",
            ),
        ]


def report(context: ClosedContext) -> MethodReport:
    parts = _LaggedReport(context)
    counts, *levels = parts.by_arm()
    sections = [parts.estimators(), *levels, parts.gain()]
    if len(parts.primary) > 1:
        sections.insert(0, Section("Each arm against the boundary", [each_z_plot(context)]))
    margin = parts.settings.null_value
    return MethodReport(
        parts.finding(), margin, parts.effect(), parts.scale, [counts], sections, parts.methods()
    )
