"""What a hypothesis's futility rule takes from its plan, besides its thresholds."""

from math import inf, sqrt

import numpy as np

from interlook.errors import PlanError
from interlook.methods.monitoring.power import FutilityPremises
from interlook.methods.registry import expected, expected_means
from interlook.schemas.plan.design import Assumptions
from interlook.schemas.plan.monitoring import Monitoring
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.trial.information import PlannedInformation

_DESIGN_POWER = 'monitoring.futility_scale = "design-power"'


def premises_of(
    outcome: OutcomePlan,
    at_most: Monitoring,
    assumptions: Assumptions | None,
    information: PlannedInformation | None,
) -> FutilityPremises:
    """`at_most` has its rules at the most alpha that it can hold.

    Raises PlanError if power under the design's effect is asked for, and that is not known.
    """
    settings, scale = outcome.analysis, at_most.futility_measure
    side = at_most.tested_side or settings.benefit_side or 1
    premises = FutilityPremises(side, at_most, settings.tested_value)
    if scale not in ("design-power", "effect"):
        return premises
    try:
        effect, se = _planned_effect(outcome, assumptions, information)
        if side * effect <= 0:
            raise PlanError("design.effect is not on the side of benefit. Correct it.")
    except PlanError as error:
        if scale == "effect":  # A look needs only its own estimate.
            return premises
        raise PlanError(f"{_DESIGN_POWER}: {error}") from None
    return premises._replace(effect=side * effect, final_se=se)


def _planned_effect(
    outcome: OutcomePlan, assumptions: Assumptions | None, information: PlannedInformation | None
) -> tuple[float, float | None]:
    """The tested quantity, and its SE at the planned size if the plan has one yet."""
    settings, visits = outcome.analysis, outcome.visits
    if assumptions is None or information is None:
        missing = "max_events" if assumptions else "design.effect"
        raise PlanError(f"the outcome has no {missing}. Add that, or choose another scale.")
    if information.inverse_variance:
        means = expected_means(settings, assumptions)
        variances = np.full(len(means), 1 / information.inverse_variance)
    else:
        planned = expected(settings, assumptions, visits.planned if visits else {})
        size = information.events if settings.counts_events else information.subjects
        means, variances = planned.means, np.diag(planned.covariance) / (size or inf)
    if not (np.allclose(means, means[0]) and np.allclose(variances, variances[0], atol=0)):
        raise PlanError(
            "the arms differ in design.effect or in its variance, and the rule takes one of each. "
            "Give each arm a hypothesis of its own, or choose another scale."
        )
    return float(means[0]), sqrt(variances[0]) or None


def require_an_effect_for_each(
    rules: Monitoring, assumptions: Assumptions | None, arms: int
) -> None:
    """The planned precision of each comparison depends on how many there are."""
    if rules.futility_measure == "design-power" and assumptions and len(assumptions.effect) < arms:
        raise PlanError(
            f"{_DESIGN_POWER} needs a design.effect for each of the {arms} comparisons. Give them."
        )
