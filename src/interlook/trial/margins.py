"""A margin's hypothesis, and the findings on a margin that may not be the protocol's."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import exp, log

import numpy as np

from interlook.findings import Finding
from interlook.methods.numerics.arrays import Floats
from interlook.schemas.plan.margin import base_of_logs, is_a_risk_difference, why_impossible
from interlook.schemas.plan.monitoring import TESTED_SIDES
from interlook.trial.protocol import AnalysisSpec

# A ratio of a protocol is seldom below this, and the log of one seldom above it.
_LEAST_RATIO = 0.5
_ENOUGH_OUTCOMES = 20


@dataclass(frozen=True)
class Margin:
    """A margin as the plan has it: a ratio, or else a difference.

    `side` is the side of no effect that it lies on, `tested_side` the side of it that a one-sided
    test looks for, and `benefit_side` the good one. Each is 1, −1, or 0 if there is none. `base`
    is that of an outcome which is a logarithm.
    """

    value: float
    is_ratio: bool
    is_of_risks: bool
    tested_side: int
    benefit_side: int
    base: float | None

    @classmethod
    def of(cls, spec: AnalysisSpec) -> "Margin | None":
        settings = spec.settings
        if not (settings.has_margin and settings.margin):
            return None
        return cls(
            settings.margin,
            settings.is_ratio,
            is_a_risk_difference(spec.outcome),
            TESTED_SIDES[spec.alternative],
            settings.benefit_side,
            base_of_logs(spec.outcome),
        )

    @property
    def side(self) -> int:
        return 1 if self.value > (1 if self.is_ratio else 0) else -1

    @property
    def claimed_side(self) -> int:
        return self.tested_side or self.benefit_side

    @property
    def is_for_superiority(self) -> bool:
        """Without `better`, the side that is tested is taken to be the good one."""
        return self.side == self.claimed_side != -self.benefit_side

    @property
    def is_for_non_inferiority(self) -> bool:
        return -self.side == self.claimed_side != -self.benefit_side

    @property
    def ratio_of_geometric_means(self) -> float | None:
        return exp(min(self.value * log(self.base), 700)) if self.base else None

    @property
    def size(self) -> str:
        """How far it lies from no effect, in words."""
        if ratio := self.value if self.is_ratio else self.ratio_of_geometric_means:
            return f"a ratio of {ratio:g}" if self.is_ratio else f"a ratio of {ratio:.3g}"
        if self.is_of_risks:
            points = f"{100 * abs(self.value):g}"
            return f"{points} percentage point{'' if points == '1' else 's'}"
        return f"{abs(self.value):g}"


def margin_findings(spec: AnalysisSpec, outcomes: Floats) -> Iterator[Finding]:
    """Warnings on the margin of an analysis that has these known outcomes, over all arms."""
    if not (margin := Margin.of(spec)):
        return
    if cause := why_impossible(spec.outcome):
        yield Finding(
            "impossible-margin",
            f"The {cause} The trial was begun under this plan and goes on, but a test against "
            "this margin means nothing. An amendment may divide the margin by 100.",
        )
        return
    if margin.is_for_superiority:
        opposite = 1 / margin.value if margin.is_ratio else -margin.value
        yield Finding(
            "superiority-margin",
            f"The margin, {margin.value:g}, lies on the good side of no effect, so this is a test "
            f"of superiority by {margin.size}. A non-inferiority margin of that size would be "
            f"{opposite:.4g}. Check it against the protocol.",
        )
    if margin.base and _looks_like_a_ratio(margin):
        yield Finding(
            "ratio-margin-for-logs",
            f"The outcome is a logarithm, so the margin of {margin.value:g} is a difference of "
            f"logs, which means {margin.size} between geometric means. If the protocol's margin is "
            f"a ratio of {margin.value:g}, the plan needs margin = "
            f"{log(margin.value, margin.base):.4g}.",
        )
    elif _is_wider_than(outcomes, margin, spec):
        yield Finding(
            "margin-beyond-the-outcomes",
            f"The margin, {margin.value:g}, is a difference that is larger than that between the "
            "highest and the lowest outcome. Check that it is in the outcome's own unit, and not "
            "a percentage.",
        )


def _looks_like_a_ratio(margin: Margin) -> bool:
    """The log of a round ratio, such as 0.693 for 2, was plainly worked out."""
    quarters = 4 * (margin.ratio_of_geometric_means or 0)
    is_round = abs(quarters - round(quarters)) < quarters / 1000
    is_worked_out = is_round and round(margin.value, 2) != margin.value
    return margin.value >= _LEAST_RATIO and not is_worked_out


def _is_wider_than(outcomes: Floats, margin: Margin, spec: AnalysisSpec) -> bool:
    """Only of a difference in means of the outcome's column as it stands."""
    settings = spec.settings
    if settings.is_ratio or settings.has_events or len(outcomes) < _ENOUGH_OUTCOMES:
        return False
    if settings.method in ("gee", "mmrm") and not (
        settings.test_at and settings.response == settings.outcome
    ):
        return False
    return bool(0 < np.ptp(outcomes) < abs(margin.value))
