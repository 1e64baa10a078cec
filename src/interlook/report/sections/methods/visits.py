"""What the reports of `gee` and `mmrm` share: the visits as observed, and the scales."""

from functools import partial
from typing import Any

import numpy as np

from interlook.methods.settings import RepeatedSettings
from interlook.report.context import OutcomeContext
from interlook.report.figures.profiles import observed_plot
from interlook.report.model import Figure, Section, Table
from interlook.report.numbers import count_and_share, decimals_for, fixed, percent
from interlook.report.scales import Scale
from interlook.report.wording import Wording
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.schemas.stored.estimates import EstimateResult

_RATIOS = {"binomial": "Risk ratio", "poisson": "Rate ratio"}


def response_in_words(settings: RepeatedSettings, words: Wording) -> str:
    if settings.response != settings.outcome:
        return words.expression(settings.response)
    return words.column(settings.outcome)


def ratio_scale(settings: RepeatedSettings) -> Scale | None:
    if settings.link_name == "log":
        return Scale.of_ratio(_RATIOS.get(settings.family, "Ratio of means"))
    return Scale.of_ratio("Odds ratio") if settings.link_name == "logit" else None


def contrast_scale(settings: RepeatedSettings, words: Wording) -> Scale:
    if settings.link_name == "inverse":
        return Scale("Difference in the inverse of the mean")
    of = f" in {response_in_words(settings, words)}" * (settings.response != settings.outcome)
    return ratio_scale(settings) or Scale(f"Difference{of}")


def visit_in_words(plan: OutcomePlan, words: Wording) -> str:
    return words.labels.get(plan.visits.visit or "", "Visit") if plan.visits else "Visit"


def coefficients_of(context: OutcomeContext) -> dict[str, EstimateResult]:
    """With `test_at`, the arms' effects come before them."""
    analysis = context.latest.analysis
    arms = analysis.test.quantities if "means" in analysis.details else ()
    return {
        k: x for k, x in analysis.estimates[analysis.primary_estimator].items() if k not in arms
    }


class VisitTables:
    def __init__(self, context: OutcomeContext, settings: RepeatedSettings) -> None:
        self.context, self.settings, self.words = context, settings, context.words
        self.details, self._visit = (
            context.latest.analysis.details,
            visit_in_words(context.spec.outcome, self.words),
        )
        self.profiles: list[dict[str, Any]] = self.details["profiles"]

    def sections(self) -> list[Section]:
        visits, binary = self.context.spec.outcome.visits, self.settings.family == "binomial"
        axis = (
            f"{'Share with' if binary else 'Mean of'} “{self.words.column(self.settings.outcome)}”"
        )
        if not (visits and visits.schedule):
            rows = [
                [r["arm"], fixed(r["observed"], 0), self._summary(r, "")] for r in self.profiles
            ]
            return [Section("Outcomes", [Table("By arm", ["Arm", "Outcomes", axis], rows)])]
        figure = Figure(
            "Observed means by visit, with one standard error on each side",
            f"{axis} by arm and visit. The next table has the same figures.",
            partial(observed_plot, self.profiles, list(visits.planned.values()), axis, self._visit),
        )
        return [
            Section(
                "Outcomes and missing visits", [figure, self._by_visit(binary), self._missing()]
            )
        ]

    def _by_visit(self, binary: bool) -> Table:
        imputed, shown = "imputation" in self.details, "share" if binary else "mean (SD)"
        order = list(dict.fromkeys(record["visit"] for record in self.profiles))
        rows = [
            [
                record["visit"],
                record["arm"],
                *(fixed(record[key], 0) for key in ("observed", "missed", "not_yet_due")),
                *(self._summary(record, prefix) for prefix in ("", "imputed_")[: 1 + imputed]),
            ]
            for record in sorted(self.profiles, key=lambda record: order.index(record["visit"]))
        ]
        header = [self._visit, "Arm", "Observed", "Missed", "Not yet due", f"Observed {shown}"]
        note = "A visit is missed if it was due by the cutoff and has no outcome."
        if imputed:
            header.append(f"Imputed {shown}")
            note += " Imputed values may rightly differ: those with gaps can be unlike the others."
        return Table("Participants and outcomes by visit", header, rows, note, text_columns=2)

    def _summary(self, record: dict[str, Any], prefix: str) -> str:
        mean, sd = record.get(f"{prefix}mean"), record.get(f"{prefix}sd")
        if mean is None:
            return "–"
        if self.settings.family == "binomial":
            return percent(mean)
        decimals = decimals_for(max(each.get("sd", 0) for each in self.profiles) / 3)
        return fixed(mean, decimals) + ("" if sd is None else f" ({fixed(sd, decimals)})")

    def _missing(self) -> Table:
        groups, cells = self.context.groups, {(r["visit"], r["arm"]): r for r in self.profiles}
        counts = {
            f"Missing since {self._visit.lower()} {visit}": [
                cells[visit, arm]["missing_since"] for arm in groups.names
            ]
            for visit in dict.fromkeys(record["visit"] for record in self.profiles)
        }
        gone, last = np.sum(list(counts.values()), axis=0), self.profiles[-1]["visit"]
        finished = [cells[last, arm]["observed"] for arm in groups.names]
        counts = {
            "Seen at the last visit": finished,
            "In follow-up": (groups.sizes - gone - finished).tolist(),
        } | {k: x for k, x in counts.items() if any(x)}
        rows = [
            [label, *map(count_and_share, each, groups.sizes)] for label, each in counts.items()
        ]
        note = (
            "Someone is missing since a visit if that was due, and they have no outcome from it on."
        )
        return Table("Who is missing, and since when", ["", *groups.headers], rows, note)
