"""Designs and inference after a stop against rpact. `selfcheck` compares more of them."""

import json

import pytest

from interlook.examples import REFERENCES
from interlook.methods.monitoring.adjusted import Observed, Stagewise, repeated_p_value
from interlook.methods.monitoring.group_sequential import GroupSequentialTest
from interlook.methods.numerics.pivots import Wald, interval_of
from interlook.schemas.plan.monitoring import Monitoring
from interlook.schemas.plan.plan_file import Outline
from interlook.trial.design import design

RPACT = json.loads((REFERENCES / "rpact.json").read_text())
STORED = json.loads((REFERENCES / "boundaries.json").read_text())["z"]
THIRDS = Monitoring(
    alpha=0.025, alternative="greater", looks=(1 / 3, 2 / 3, 1), boundary="spending-obrien-fleming"
)


def near(figure):
    return pytest.approx(figure, abs=0.001)


@pytest.mark.parametrize("theirs", STORED, ids=lambda d: d["boundary"])
def test_the_stored_boundaries_inflation_and_futility_agree(theirs):
    keys = {key: value for key, value in theirs.items() if key in Monitoring.model_fields}
    keys["alternative"] = "greater" if theirs["sides"] == 1 else "two-sided"
    ours = design(Outline(monitoring=keys), 0.8, None)
    assert ours.boundaries == near(theirs["z"])
    assert ours.futility_boundaries == near(theirs.get("futility_z", []))
    assert ours.inflation_factor == near(theirs["inflation_at_80_power"])


def test_the_worked_example_of_a_stop_at_the_second_look():
    rule = GroupSequentialTest(THIRDS)
    stages = rule.stages(rule.replay([1 / 3, 2 / 3], final=False))
    looks = [
        Observed(Wald(1.5, 1), stages[0]),
        Observed(Wald(2.7577205 / 2**0.5, 2**-0.5), stages[1]),
    ]
    ordering = Stagewise(looks)
    assert ordering.tail(0) == pytest.approx(0.002960, abs=1e-6)
    found = [ordering.effect_with_tail(tail) for tail in (0.5, 0.025, 0.975)]
    assert found == pytest.approx([1.94864, 0.56144, 3.33504], abs=2e-5)
    repeated = [limit for x in looks for limit in interval_of(x.pivot, x.stage.critical_value)]
    assert repeated == pytest.approx([-2.21030, 5.21030, 0.17416, 3.72584], abs=2e-5)


@pytest.mark.parametrize(("look", "z"), [(1, 1.5), (2, 2.7577205)])
def test_repeated_p_values(look, z):
    def excess(alpha):
        rule = GroupSequentialTest(THIRDS.model_copy(update={"alpha": alpha}))
        return z - rule.replay(THIRDS.looks[:look], final=False)[-1].value

    assert repeated_p_value(excess, 1e-7) == pytest.approx(RPACT["repeated_p"][look - 1], abs=1e-5)
