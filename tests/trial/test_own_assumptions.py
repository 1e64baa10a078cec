"""Any tested outcome has assumptions of its own."""

import pytest

from interlook.errors import PlanError
from interlook.schemas.plan.loading import parse_plan
from interlook.trial.protocol import compile_protocol
from tests.several_outcomes import CAUTIOUS, outcome, trial_of

IN_THE_ANALYSIS = CAUTIOUS.replace("[analysis]", "[analysis]\ndesign.effect = 0.4")


def protocol_of(text):
    return compile_protocol(parse_plan(text.encode(), "plan.toml"))


def test_the_first_outcome_has_the_plans_design_wherever_it_is_written():
    protocol = protocol_of(IN_THE_ANALYSIS + outcome())
    assert protocol.plan == protocol_of(f"{CAUTIOUS}[design]\neffect = 0.4\n{outcome()}").plan
    assert protocol.primary.assumptions.effect == (0.4,)
    assert protocol.hypotheses["Later"].assumptions is None


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (f"{IN_THE_ANALYSIS}[design]\neffect = 0.4", "both give the first outcome's assumptions"),
        (CAUTIOUS + outcome(keys="design.effect = 1", tested=False), "has design, which only a"),
        (CAUTIOUS + outcome(keys="design.sd = 1"), r"secondary\[1\].design.effect is missing"),
        (
            CAUTIOUS + outcome(keys="design.effect = -1").replace("mean-difference", "risk-ratio"),
            "secondary 'Later': design.effect is -1, but must be a ratio",
        ),
    ],
)
def test_faults_name_their_place(text, fault):
    with pytest.raises(PlanError, match=fault):
        protocol_of(text)


def test_conditional_power_follows_them_and_an_amendment_moves_no_boundary(tmp_path):
    plan = CAUTIOUS + outcome(keys="design.effect = 0.37")
    trial = trial_of(tmp_path / "amended", plan, y=(30, 0.1), z=(30, 0.1))
    unchanged = trial_of(tmp_path / "unchanged", plan, y=(30, 0.1), z=(30, 0.1))
    trial.look(110), unchanged.look(110)
    power = trial.outcome("Later").hypothesis.guidance.power
    assert (power.design_effect, power.derived) == (0.37, False)
    trial.plan.write_text(plan.replace("0.37", "0.21"))
    assert "--amend" in trial.look(150).err
    amended = trial.look(150, "--amend", "Another trial found less").json
    assert trial.outcome("Later").hypothesis.guidance.power.design_effect == 0.21
    assert amended["hypotheses"] == unchanged.look(150).json["hypotheses"]
