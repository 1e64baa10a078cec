"""Trials as a plan's [simulation] describes them."""

from importlib import import_module

from interlook.errors import PlanError
from interlook.schemas.plan.whole import Plan
from interlook.simulation.scenario import Scenario


def described(plan: Plan, *, null: bool) -> Scenario:
    """Hand the plan to the module named after its method."""
    if plan.simulation is None:
        raise PlanError(
            "simulation is missing. Add a [simulation] table with at least the looks' cutoffs, as "
            "in looks = [150, 240, 330]; docs/simulation.md has its keys."
        )
    draw = import_module(f"{__name__}.{plan.analysis.method}").Trials(plan, null=null)
    return Scenario(plan, draw, draw.truth, draw.periods[0], draw.has_dates)
