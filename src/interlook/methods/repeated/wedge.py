"""The variance of the effect in a stepped wedge that is still to be run."""

from dataclasses import dataclass

import numpy as np

from interlook.errors import PlanError
from interlook.methods.numerics.arrays import Floats
from interlook.methods.planning import DesignAssumptions, Schedule
from interlook.methods.settings import GeeSettings


@dataclass(frozen=True)
class Wedge:
    """After one period on control, an equal share of the clusters switches at each of the `steps`.

    A cluster has so many `outcomes` a period, and any two of its outcomes have the `correlation`.
    The analysis gives each period a mean of its own, and may or may not be one that
    `uses_correlation`.
    """

    steps: int
    outcomes: float
    correlation: float
    uses_correlation: bool

    @classmethod
    def of(
        cls, settings: GeeSettings, assumptions: DesignAssumptions, schedule: Schedule
    ) -> "Wedge":
        assert assumptions.steps
        periods = assumptions.steps + 1
        if len(assumptions.effect) > 1 or assumptions.allocation != 1:
            raise PlanError("design.steps takes one effect, and no allocation. Correct it.")
        if not (settings.cluster_size or len(schedule) == periods):
            raise PlanError(
                f"design.steps needs analysis.cluster_size, or a visits.schedule of {periods} "
                "periods. Add it; or, for another layout, give design.variance."
            )
        outcomes = (settings.cluster_size or periods) / periods * (1 - assumptions.dropout)
        uses_correlation = settings.correlation != "independence"
        return cls(assumptions.steps, outcomes, assumptions.correlation, uses_correlation)

    def variance(self, variances: Floats) -> float:
        """Times the number of clusters, from what one untreated and one treated outcome add (2,).

        With equal variances and the correlation used, it is Hussey and Hughes's.
        """
        same = np.eye(self.steps + 1)
        treated = np.triu(np.ones_like(same, dtype=int), 1)[:-1]
        terms = np.array([np.c_[same, row] / np.sqrt(variances[row, None]) for row in treated])
        of_means = self.correlation + (1 - self.correlation) / self.outcomes * same
        weighted = np.linalg.solve(of_means, terms) if self.uses_correlation else terms
        effect = np.linalg.inv((terms.mT @ weighted).mean(axis=0))[-1]
        return float(effect @ (weighted.mT @ of_means @ weighted).mean(axis=0) @ effect)
