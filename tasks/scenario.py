"""Find the scenario that the user names: one of the papers', or their own plan's."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from interlook.errors import PlanError, suggestion
from interlook.schemas.plan.margin import require_possible_margins
from interlook.simulation.described import described
from interlook.simulation.papers import NAMED
from interlook.simulation.scenario import Scenario
from interlook.tasks.plan import load_plan


def load_scenario(name: str, *, null: bool, plain: bool, nulls: Collection[str] = ()) -> Scenario:
    """`nulls` are the hypotheses of --true-null."""
    if nulls and null:
        raise PlanError("--null makes every null hypothesis true. Leave out it or --true-null.")
    if nulls and name in NAMED:
        raise PlanError(
            f"--true-null needs a plan. The scenario {name} has one hypothesis; give --null."
        )
    scenario = _named(name, null) if name in NAMED else _of_plan(Path(name), null, nulls)
    return scenario.plain() if plain else scenario


def _named(name: str, null: bool) -> Scenario:
    scenario = NAMED[name](null=null)
    trial = scenario.plan.trial.model_copy(update={"id": name})
    return replace(scenario, plan=scenario.plan.model_copy(update={"trial": trial}))


def _of_plan(path: Path, null: bool, nulls: Collection[str]) -> Scenario:
    if not path.suffix and not path.exists():
        hint = suggestion(str(path), NAMED) or f" The scenarios are {', '.join(NAMED)}."
        raise PlanError(f"{path}: neither a plan nor a named scenario.{hint}")
    plan = load_plan(path).plan
    try:
        require_possible_margins(plan)
        return described(plan, null=null, nulls=nulls)
    except PlanError as error:
        raise PlanError(f"{path}: {error}") from None
