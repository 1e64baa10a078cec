"""What the reports say where alpha passes along a graph, or primary outcomes are co-primary."""

import numpy as np
import pytest
from scipy import stats

import interlook
from interlook.errors import PlanError
from interlook.report.numbers import p_and_level
from tests.flows.test_two_worlds import outside_view
from tests.report.test_several_hypotheses import rows_of
from tests.several_outcomes import CAUTIOUS, advice, outcome, participants, trial_of
from tests.unsigned import UnsignedTrial
from tests.untypeset import UntypesetTrial

CYCLE = "alpha = { A = 0.01, B = 0.015 }\ntransitions = { A = { B = 1 }, B = { A = 1 } }"
CO_PRIMARY, HOLM = 'procedure = "co-primary"', 'procedure = "holm"'
FUTILE = "monitoring.futility = [0, 0]"


def plan_of(graph, first="", second=""):
    """Two primary outcomes: A of the column y, and B of z."""
    further = (
        outcome("B", keys=second).replace("secondary", "analysis").replace("tested = true", "")
    )
    text = CAUTIOUS.replace("[analysis]", f'[[analysis]]\nname = "A"\n{first}')
    return f"{text.replace('[monitoring]', further + '[monitoring]')}[graph]\n{graph}\n"


@pytest.fixture(scope="module")
def rejected_later(tmp_path_factory):
    """A misses at its only analysis, and is rejected on the alpha that B passes at look 2."""
    plan = plan_of(CYCLE, first="final_look = 1")
    trial = trial_of(tmp_path_factory.mktemp("later"), plan, y=(30, 0.42), z=(30, 0.5))
    trial.look(110), trial.look(200)
    return trial


def test_a_final_analysis_that_may_yet_get_alpha_is_not_called_a_failure(rejected_later):
    page = rejected_later.page_one(0)
    assert "A does not cross at its final analysis, but more alpha may come" in page
    assert "The rule advises continuing, for B" in page


def test_a_frozen_hypothesis_is_shown_with_the_level_that_rejected_it(rejected_later):
    status, effect, test, p_value, to_beat, adjusted = rows_of(rejected_later)["A (primary)"]
    (fit,) = rejected_later.outcome("Primary outcome", 0).analysis.effects.values()
    assert (status, test[:6], to_beat) == ("Rejected at look 2; favourable", "Look 1", "0.025")
    assert f"{fit.estimate:.2f} (" in effect
    p = stats.norm.sf(rejected_later.results[0]["test"]["statistic"])
    assert float(p_value) == pytest.approx(p, rel=0.05)
    assert p <= float(adjusted) * 1.05 < 0.025
    assert "rises for A from 0.01 to 0.025" in advice(rejected_later)[1]


def test_the_graph_is_drawn_before_and_after_and_each_boundary_as_solved_again(rejected_later):
    figures = rejected_later.figures()
    before, after = (
        figures[f"The graph of alpha {when} this look"] for when in ("before", "after")
    )
    assert before.description.startswith("A: alpha = 0.01. B: alpha = 0.015.")
    assert after.description.startswith("A: Rejected at look 2; with alpha = 0.025. B: Rejected")
    plots = [caption for caption in figures if "against the boundary" in caption]
    assert [caption[0] for caption in plots] == ["A", "B"]
    assert "solved again for an alpha of 0.025" in plots[0]
    assert "With less alpha" in figures[plots[0]].svg
    _, first, _ = rejected_later.tables("record")["A. Each look's test"]
    assert first[5] == "{:.3f} ({:.3f})".format(*stats.norm.isf([0.025, 0.01]))


def test_a_co_primary_outcome_awaits_the_other_and_falls_with_it(tmp_path):
    trial = trial_of(tmp_path, plan_of(CO_PRIMARY), y=(30, 1), z=(30, 0.1))
    trial.look(150)
    assert "A has crossed its boundary, but success needs B to cross too" in advice(trial)[0]
    assert "shown better" not in trial.page_one()
    trial.look(160, "--no-test")
    assert rows_of(trial)["A (primary)"][0] == "Crossed; awaits the other co-primary outcomes"
    trial.look(240)
    assert "A has crossed, but that is no success without B" in advice(trial)[0]
    assert "The final analysis of B does not show the effect" in advice(trial)[0]


@pytest.mark.parametrize(
    ("graph", "other", "advised"),
    [
        (HOLM, 0.2, "continuing, for B."),
        (HOLM, -0.2, "stopping for futility in A and in B."),
        (CO_PRIMARY, 0.2, "stopping for futility in A."),
    ],
)
def test_futility_stops_the_trial_only_if_no_other_outcome_can_succeed(
    tmp_path, graph, other, advised
):
    trial = trial_of(tmp_path, plan_of(graph, FUTILE, FUTILE), y=(30, -0.2), z=(30, other))
    trial.look(110)
    assert advice(trial)[0].endswith(f"The rule advises {advised}")


def test_futility_of_one_arms_hypothesis_stops_that_arm(tmp_path):
    first, second = (f"arm = '{arm}'\nmax_subjects = 133\n{FUTILE}" for arm in ("low", "high"))
    trial = trial_of(tmp_path, plan_of(HOLM, first, second), y=(30, -0.2, 0), z=(30, 0, 0.3))
    trial.look(110)
    assert "advises stopping low for futility in A, and continuing" in advice(trial)[0]


@pytest.mark.parametrize(
    ("keys", "named", "count"),
    [
        ("arm = 'low'", "low and the control", 101),
        ("population = 'old == 1'", "those with old = 1", 76),
    ],
)
def test_the_trials_own_sections_are_of_everyone(tmp_path, keys, named, count):
    plan = plan_of(HOLM, f"{keys}\nmax_subjects = 120")
    plan += '[conduct]\ndeath = "died"\n[report]\nbaseline = ["old"]\n'
    trial, frame = (
        UnsignedTrial.with_plan(plan, tmp_path, None),
        participants(y=(30, 0, 0), z=(30, 0, 0)),
    )
    died = (frame.entry + 35).where(frame.id % 10 == 1)
    trial.write(frame.assign(old=np.where(frame.id % 6 < 3, 1, 0), died=died))
    assert trial.look(150).code == 0
    assert f"A (primary; {named})" in rows_of(trial)
    assert f"A is analysed only in {named}: {count} of the 151 enrolled" in trial.page_one()
    assert "151 of the planned 200" in trial.text(side="open")
    assert "Follow-up" not in trial.tables("enrolment", side="open")
    baseline, *_ = trial.tables("participants")["Characteristics at entry"]
    assert baseline[1:] == ["placebo (n = 51)", "high (n = 50)", "low (n = 50)"]
    assert "Died 4 of 51 (8%) 4 of 50 (8%) 4 of 50 (8%)" in trial.page_one()


def test_a_p_value_has_the_digits_that_part_it_from_its_level():
    assert p_and_level(0.02504, 0.025) == ("0.02504", "0.02500")
    assert p_and_level(3e-6, 0.012) == ("< 0.0001", "0.012")
    assert p_and_level(3e-6, 1e-5) == ("0.0000030", "0.000010")


def test_a_trial_that_goes_on_after_a_rejection_looks_like_one_without(
    tmp_path, cli, webhook, small
):
    small.look(100)  # The first use of a key is logged.
    views = []
    for name, effect in ("quiet", 0), ("rejected", 1.5):
        trial = UntypesetTrial.with_plan(plan_of(CYCLE), tmp_path / name, cli)
        trial.write(participants(y=(30, effect), z=(30, 0)))
        trial.add_to_plan("[due]\nlooks = [{ date = 110 }, { date = 170 }]")
        webhook.heard.clear()
        trial.drop(110), trial.drop(170)
        runs = [trial.watch("--webhook", webhook.url), cli("verify", trial.archive)]
        views.append(outside_view(trial, runs, webhook))
    assert views[0] == views[1]
    first, second = (interlook.read_archive(trial.archive / "SMALL", hypothesis=k) for k in "AB")
    assert (list(first.decided_at), list(second.alpha)) == ([1, 1], [0.025] * 2)
    assert first.adjusted_p_value.max() <= 0.025 < second.adjusted_p_value.min()
    with pytest.raises(PlanError, match="It can name 'A', 'B'"):
        interlook.read_archive(trial.archive / "SMALL", hypothesis="Survival")
