"""What an amendment, a correction or a key meant for another method may change, and no more."""

import pytest

from interlook.trial.protocol import PRIMARY
from tests.several_outcomes import TWO_SIDED
from tests.small_trial import PLAN, small_trial, subjects, three_arms
from tests.unsigned import UnsignedTrial


def test_a_correction_without_the_note_takes_it_away(tmp_path):
    trial, note = small_trial(tmp_path / "trial", None, UnsignedTrial), tmp_path / "note.txt"
    note.write_text("Meant for another committee.")
    first = trial.look(100, "--note", note).json
    assert "Meant for another committee." in trial.text()
    again = trial.look(100, "--correct", "The note was wrong").json
    assert (again["look"], again["revision"]) == (first["look"], first["revision"] + 1)
    assert "Meant for another committee." not in trial.text()


def test_covariance_leaves_a_three_arm_lagged_boundary_alone(tmp_path):
    def second_boundary(covariance):
        plan = f'{PLAN}covariance = "{covariance}"\n'
        trial = UnsignedTrial.with_plan(plan, tmp_path / covariance, None)
        three_arms(trial)
        trial.look(130)
        return trial.look(220).json["boundary"]

    assert second_boundary("observed") == second_boundary("proportional")


@pytest.mark.parametrize(("effect", "is_harm"), [(0.1, False), (1.5, True), (-1.5, False)])
def test_after_better_is_amended_harm_is_a_large_effect_on_the_new_bad_side(
    tmp_path, effect, is_harm
):
    trial = UnsignedTrial.with_plan(f'{TWO_SIDED}harm = "spending-pocock"\n', tmp_path, None)
    frame = subjects()
    frame.loc[(frame["arm"] == "active") & (frame["entry"] > 100), "y"] += 2 * effect
    trial.write(frame)
    assert trial.look(100).json["decision"] == "continue"
    trial.edit_plan('better = "higher"', 'better = "lower"')
    assert trial.look(190, "--amend", "The scale was reversed").json["look"] == 2
    crossed = trial.taken[-1].result.state.latest.hypotheses[PRIMARY].harm_crossed
    assert crossed == (("active",) if is_harm else ())
