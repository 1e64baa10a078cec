"""Trials as a plan's [simulation] describes them."""

from interlook.errors import PlanError
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.plan.simulation import Simulation
from interlook.simulation.described import lagged, repeated, smart, survival
from interlook.simulation.described.population import Population
from interlook.simulation.scenario import Scenario

TRIALS: dict[str, type[Population]] = {
    "lagged": lagged.LaggedTrials,
    "gee": repeated.RepeatedTrials,
    "mmrm": repeated.RepeatedTrials,
    "smart": smart.SmartTrials,
    "survival": survival.SurvivalTrials,
}


def described(plan: Plan, *, null: bool) -> Scenario:
    if plan.simulation is None and plan.max_events:  # The looks follow from the events.
        plan = plan.model_copy(update={"simulation": Simulation()})
    if plan.simulation is None:
        raise PlanError(
            "simulation is missing. Add a [simulation] table with at least the looks' cutoffs, as "
            "in looks = [150, 240, 330]; docs/simulation.md has its keys."
        )
    draw = TRIALS[plan.analysis.method](plan, null=null)
    # The bulk keeps no Z from no effect, and no influence rows.
    needs_more = plan.primary_rules.harm or plan.subjects.controls == "concurrent"
    in_bulk = None if needs_more else draw.in_bulk
    return Scenario(plan, draw, draw.truth, draw.periods[0], draw.has_dates, in_bulk=in_bulk)
