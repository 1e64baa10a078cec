"""The refusal of conditions on an early stop that no data could meet."""

from collections.abc import Mapping

from interlook.errors import quoted, suggestion
from interlook.schemas.plan.analysis import MethodSettings
from interlook.schemas.plan.monitoring import Monitoring

_KEY = "monitoring.stop_requires"


def require_conditions_that_can_be_met(
    tested: MethodSettings, rules: Monitoring, outcomes: Mapping[str, MethodSettings]
) -> None:
    """`outcomes` are all of the plan's, by name. Raises ValueError, or PlanError for a ratio."""
    if not rules.stop_requires:
        return
    if not (tested.has_a_signed_test and (rules.tested_side or tested.benefit_side)):
        raise ValueError(
            f"{_KEY} needs a test of each arm or regime against a control, and analysis.better to "
            "say which side is benefit. Give those, or remove it"
        )
    for condition in rules.stop_requires:
        name = condition.outcome
        if (outcome := outcomes.get(name)) is None:
            hint = suggestion(name, outcomes) or f" It can name {quoted(outcomes)}."
            raise ValueError(f"{_KEY} names {name!r}, which is not in the plan.{hint}")
        if not (outcome.has_a_signed_test and outcome.benefit_side):
            raise ValueError(
                f"{_KEY} names {name!r}, which needs a comparison of each arm or regime with a "
                "control, and better to say which side is benefit. Give it those"
            )
        if outcome.arm not in (None, tested.arm):
            raise ValueError(
                f"{_KEY} names {name!r}, which is only about the arm {outcome.arm!r}. Make it a "
                "condition of that arm's own hypothesis"
            )
        if condition.effect is not None:
            outcome.estimated(condition.effect, f"{_KEY}: effect")
