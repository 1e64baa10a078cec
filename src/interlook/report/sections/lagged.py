"""The closed report's account of a time-lagged outcome."""

from typing import Any

from interlook.methods.reference import z_from_t
from interlook.report.context import ClosedContext
from interlook.report.forest_plot import Interval, forest_plot
from interlook.report.model import Block, Figure, Paragraph, Section, Table
from interlook.report.numbers import change, fixed, percent
from interlook.report.scales import Scale
from interlook.report.sections import MethodReport, Verdict, verdict_of
from interlook.schemas.lagged import LaggedAnalysis
from interlook.schemas.results import EstimateResult

_ESTIMATORS = {
    "complete": "Completers only",
    "ipw": "With those in follow-up",
    "aipw1": "Plus baseline data",
    "aipw2": "Plus data from visits",
}


# Each effect's scale, and what the arms differ in.
_SCALES = {
    "mean-difference": (Scale("Difference in means"), "mean"),
    "risk-difference": (Scale("Risk difference, percentage points", lambda x: 100 * x), "risk"),
    "risk-ratio": (Scale.of_ratio("Risk ratio"), "risk"),
    "odds-ratio": (Scale.of_ratio("Odds ratio"), "risk"),
    "proportional-odds": (Scale.of_ratio("Odds ratio for a better outcome"), "odds"),
}


class _LaggedReport:
    def __init__(self, context: ClosedContext) -> None:
        assert isinstance(context.plan.analysis, LaggedAnalysis)
        self.settings, self.results = context.plan.analysis, context.results
        self.arms: list[dict[str, Any]] = self.results.details["arms"]
        self.control, self.active = (arm["arm"] for arm in self.arms)
        self.scale, self.measure = _SCALES[self.settings.effect]
        unit = "days" if context.cover.cutoff.is_date else "time units"
        self.window = f"{self.settings.follow_up:g} {unit}"
        # Without their terms these repeat the estimator before.
        idle = {"aipw1": not self.settings.baseline, "aipw2": not self.settings.time_varying}
        self.fits = {
            name: by_arm[self.active]
            for name, by_arm in self.results.estimates.items()
            if name == self.settings.estimator or not idle.get(name)
        }
        self.primary = self.fits[self.settings.estimator]

    def outcome(self) -> str:
        settings = self.settings
        if settings.event_date:
            return f"“{settings.event_date}” within {self.window} of entry"
        value = f" = “{settings.event}”" if settings.event else ""
        return f"“{settings.outcome}”{value} at {self.window}"

    def finding(self) -> str:
        size = "higher" if self.primary.estimate > 0 else "lower"
        measure = {
            "odds": f"{size} odds of a better",
            "risk": f"a {size} risk of",
            "mean": f"a {size} mean",
        }[self.measure]
        return f"{measure} {self.outcome()} on {self.active} than on {self.control}"

    def verdict(self) -> Verdict:
        ordinal = self.settings.effect == "proportional-odds"
        return verdict_of(self.primary.estimate, "higher" if ordinal else self.settings.better)

    def effect(self) -> str:
        estimate, interval = self.scale.written(self.primary)
        return (
            f"{self.scale.name}, {self.active} against {self.control}: {estimate} (95% interval "
            f"{interval}, not adjusted for repeated looks). The outcome is {self.outcome()}."
        )

    def participants(self) -> Section:
        counted = {
            "enrolled": "Enrolled",
            "known": "Outcome known",
            "events": "… with the event",
            "in_follow_up": "No outcome yet, within the follow-up period",
            "missing": "No outcome, past the follow-up period (lost or overdue)",
        }
        rows = [
            [label, *(fixed(arm[key], 0) for arm in self.arms)]
            for key, label in counted.items()
            if key in self.arms[0]
        ]
        rows[2:2] = [
            [f"… {level}", *(fixed(arm["levels"][level], 0) for arm in self.arms)]
            for level in self.arms[0].get("levels", ())
        ]
        if "mean" in self.arms[0]:
            means = (self._arm_mean(arm["mean"]) for arm in self.arms)
            rows.append([f"Estimated {self.measure} at {self.window}", *means])
        note = (
            "Outcomes that come early are over-represented among the known ones. Every estimate "
            "allows for that; these counts do not."
        )
        header = ["", self.control, self.active]
        return Section("Participants", [Table("By arm, at the cutoff", header, rows, note)])

    def estimators(self) -> Section:
        intervals = [self._interval(name, fit) for name, fit in self.fits.items()]
        rows = [
            [
                row.label,
                *self.scale.written(fit, like=self.primary),
                fixed(z_from_t(fit.estimate / fit.se, fit.df)),
                fixed(fit.effective_n, 0),
            ]
            for row, fit in zip(intervals, self.fits.values(), strict=True)
        ]
        table = Table(
            f"{self.active} against {self.control}",
            ["Estimator", self.scale.name, "95% interval", "Z", "Effective size"],
            rows,
            "Only the plan's estimator, in bold, is tested against the boundary. Effective size is "
            "the number of fully followed participants that would give that estimator the same "
            "precision.",
            marked=[i for i, row in enumerate(intervals) if row.marked],
        )
        figure = Figure(
            "The same estimates, with 95% intervals; the dotted line is no effect",
            "A plot of the estimates and intervals in the table above.",
            forest_plot(intervals, self.scale.name, self.scale.natural(0), ratio=self.scale.ratio),
        )
        return Section("The estimators side by side", [table, figure])

    def gain(self) -> Section:
        title, usual = "What using participants in follow-up gained", self.fits.get("complete")
        if usual is None:
            text = "The usual analysis, of completers only, cannot be computed from these data yet."
            return Section(title, [Paragraph(text)])
        others = self.results.enrolled - round(usual.effective_n)
        text = (
            f"The usual analysis uses the {fixed(usual.effective_n, 0)} participants who entered "
            f"at least {self.window} before the cutoff and have an outcome. "
        )
        if others:
            text += f"The other estimators also use what is known of the other {others:,}."
        else:
            text += "That is everyone, so any gain now comes from baseline data alone."
        rows = [
            [self._label(name), change(fit.se / usual.se), change((usual.se / fit.se) ** 2)]
            for name, fit in self.fits.items()
            if name != "complete"
        ]
        note = (
            "Information is 1 / variance. A gain can be negative: both variances are estimates"
            + (
                ", and that of the completers has no small-sample correction."
                if self.settings.small_sample
                else "."
            )
        )
        header = ["Estimator", "Standard error", "Information"]
        blocks: list[Block] = [Paragraph(text)]
        if rows:
            blocks.append(Table("Change from the analysis of completers", header, rows, note))
        return Section(title, blocks)

    def methods(self) -> list[tuple[str, str]]:
        settings = self.settings
        correction = (
            "corrected for leverage, with a t reference" if settings.small_sample else "uncorrected"
        )
        return [
            ("Outcome", self.outcome()),
            (
                "Estimator",
                f"{settings.estimator}. The ipw and aipw estimators weight each known outcome by "
                "the inverse of its chance of being known by now; aipw adds what the covariates "
                "predict (Tsiatis and Davidian, 2022).",
            ),
            ("Baseline terms", settings.baseline or "None"),
            ("Terms from visits", settings.time_varying or "None"),
            ("Standard errors", f"Sandwich, {correction}. For completers, the model's own."),
            ("Information", "Effective size, over the participants planned"),
            (
                "Assumes",
                "Randomised arms, and that within an arm the length of follow-up so far, dropout "
                "included, is unrelated to the outcome.",
            ),
        ]

    def _label(self, name: str) -> str:
        return f"{_ESTIMATORS[name]} ({name})"

    def _interval(self, name: str, fit: EstimateResult) -> Interval:
        return Interval(
            self._label(name), *self.scale.interval(fit), name == self.settings.estimator
        )

    def _arm_mean(self, mean: float) -> str:
        return (
            percent(mean, 1)
            if self.measure == "risk"
            else fixed(mean, self.scale.decimals(self.primary))
        )


def report(context: ClosedContext) -> MethodReport:
    parts = _LaggedReport(context)
    sections = [parts.participants(), parts.estimators(), parts.gain()]
    return MethodReport(
        parts.finding(), parts.verdict(), [Paragraph(parts.effect())], sections, parts.methods()
    )
