"""One active arm's hazard against control's, by each estimator."""

from functools import cached_property

import numpy as np

from interlook.findings import Finding
from interlook.methods.common.arm_effects import ArmEffect, of_the_pair
from interlook.methods.common.event_times import EventTimes
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.numerics.pivots import NO_LIMIT
from interlook.methods.numerics.score_curve import ScoreCurve
from interlook.methods.settings import SurvivalSettings
from interlook.methods.survival.adjustment import Adjustment
from interlook.methods.survival.logrank import HazardRatios, LogRank
from interlook.methods.survival.risk_sets import RiskSets

_ONE_SIDED = (
    "There is no event on {} while both arms had somebody at risk, so the ratio itself is 0 or "
    "infinite. The one shown moves half an event to that arm. The test and the interval need no "
    "such help."
)
_UNADJUSTED = Finding(
    "too-many-baseline-terms",
    "There are too few participants or events for so many baseline terms, so the adjusted "
    "estimator leaves them out at this look.",
)
# Breslow's score is then noticeably nearer to no effect than the continuous-time one.
_HEAVY_TIES = 0.05
_TIED_MARGIN = Finding(
    "heavy-ties",
    "Many events share their time, which draws the tested ratio towards 1 and so makes the margin "
    "easier to pass. Give exact dates if there are any.",
)


class HazardRatio:
    """One active arm and control, compared by the log-rank test and the hazard ratio.

    `terms` (n, p) are of about unit size. All arrays are of the two arms' participants.
    """

    def __init__(
        self,
        times: EventTimes,
        active: Flags,
        stratum: Integers,
        terms: Floats,
        settings: SurvivalSettings,
    ) -> None:
        self.settings, self.active, self.stratum, self.terms = settings, active, stratum, terms
        self.risk = RiskSets.of(times.time[None], times.event[None], active[None], stratum[None])
        self.logrank = LogRank(self.risk, settings)

    @property
    def is_informed(self) -> bool:
        return bool(self.logrank.is_informed[0])

    def unadjusted(self) -> ArmEffect:
        return self._fit(self.logrank.unadjusted(), self._scores)

    def adjusted(self) -> ArmEffect:
        enrolled = np.ones_like(self.risk.active)
        adjustment = Adjustment(self.terms.T[None], self.risk.active, self.stratum[None], enrolled)
        ratios = self.logrank.adjusted(adjustment)
        assert ratios.explained
        return self._fit(ratios, self._scores - adjustment.parts(ratios.explained.slopes)[0])

    @cached_property
    def _scores(self) -> Floats:
        return np.where(self.active, 1, -1) * self.risk.outcomes(self.logrank.breslow)[0]

    def _fit(self, ratios: HazardRatios, scores: Floats) -> ArmEffect:
        table, null = self.risk.table, self.settings.null_value
        estimate, se = float(ratios.estimate[0]), float(ratios.se[0])
        on_control, on_active = table.contested
        without = of_the_pair(control=not on_control[0], active=not on_active[0])
        findings = [Finding("no-events", _ONE_SIDED.format(without))] if without else []
        if ratios.explained and not ratios.explained.used[0]:
            findings.append(_UNADJUSTED)
        tied = (table.events - 1) / (table.control + table.active)
        if null and np.average(tied, weights=table.events) > _HEAVY_TIES:
            findings.append(_TIED_MARGIN)
        return ArmEffect(
            beta=estimate,
            variance=se**2,
            influence=scores / table.score(ratios.estimate)[1],
            effective_n=float(table.events.sum()),
            score=ScoreCurve.of(lambda x: float(ratios.z(x)[0]), estimate, se, null, NO_LIMIT),
            findings=tuple(findings),
        )


def unit_sized(terms: Floats) -> Floats:
    size = np.sqrt(np.square(terms).mean(axis=0))
    return terms / np.where(size > 0, size, 1.0)
