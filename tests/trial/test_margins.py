"""Margins: impossible ones, those on the good side, ratios given for logs, and their words."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import interlook
from interlook.errors import PlanError
from interlook.report.sections.margins import margin_in_words
from interlook.report.wording import Wording
from interlook.schemas.plan.margin import require_possible_margins
from interlook.tasks import validate
from interlook.trial.margins import margin_findings
from interlook.trial.protocol import compile_protocol
from tests.snapshot.assembling import GEE, LAGGED, plan_with
from tests.unsigned import UnsignedTrial

OUTCOME = """
method = "lagged"
outcome = "cured"
outcome_date = "day"
follow_up = 30
effect = "risk-difference"
better = "higher"
"""
PLAN = f"""
format = 1
trial = {{ id = "T", max_subjects = 900 }}
subjects = {{ file = "subjects.csv", id = "id", entry = "entry", arm = "arm", control = "old" }}
[monitoring]
alpha = 0.025
alternative = "greater"
looks = [0.5, 1.0]
boundary = "spending-obrien-fleming"
[analysis]{OUTCOME}"""
SECOND = f'[[secondary]]\nname = "Again"\ntested = true{OUTCOME}'
SURVIVAL = {"method": "survival", "event_date": "day"}
AT_8 = "test = false\ntest_at = 8\n"


def subjects(cured=0.78):
    ids = np.arange(600)
    is_new, share = ids % 2 == 1, (ids // 2 * 37 % 100) / 100
    columns = {"id": ids, "entry": ids // 2, "arm": np.where(is_new, "new", "old")}
    outcome = (share < np.where(is_new, cured, 0.8)).astype(int)
    return pd.DataFrame(columns | {"cured": outcome, "day": ids // 2 + 30})


def trial_with(keys, folder, cli, cured=0.78):
    trial = UnsignedTrial.with_plan(PLAN + keys, folder, cli)
    trial.write(subjects(cured))
    return trial


def spec_of(keys, method, alternative="less"):
    plan = plan_with(f"[analysis]\n{keys}", method)
    return replace(compile_protocol(plan).primary.spec, alternative=alternative)


@pytest.mark.parametrize("keys", ["margin = -12", f"{SECOND}margin = -12"])
def test_percentage_points_are_refused_with_the_share_that_was_meant(keys, tmp_path, cli):
    trial = trial_with(keys, tmp_path, cli)
    for run in (trial.look(300), trial.validate(300), cli("design", trial.plan)):
        assert run.code == 2
        assert "the margin is -0.12" in " ".join(run.err.split())


def test_the_functions_and_an_identity_link_refuse_them_too():
    keys = {"outcome": "cured", "outcome_date": "day", "follow_up": 30, "control": "old"}
    with pytest.raises(PlanError, match="risk difference"):
        interlook.lagged(subjects(), cutoff=300, effect="risk-difference", margin=-1, **keys)
    plan = plan_with('[analysis]\nfamily = "binomial"\nlink = "identity"\nmargin = 5', GEE)
    with pytest.raises(PlanError, match="risk difference"):
        require_possible_margins(plan)


def test_a_trial_filed_under_an_impossible_margin_goes_on_and_may_rescale_it(
    tmp_path, cli, monkeypatch
):
    trial = trial_with("margin = 12", tmp_path, cli)
    with monkeypatch.context() as as_released:
        as_released.setattr(validate, "require_possible_new_margins", lambda look: None)
        assert trial.look(150).code == 0
    assert trial.look(200).code == 0
    assert "impossible-margin" in trial.findings()
    trial.edit_plan("margin = 12", "margin = -0.2")
    assert trial.look(300, "--amend", "Another margin").code != 0
    trial.edit_plan("margin = -0.2", "margin = 0.12")
    assert trial.look(300, "--amend", "A share").code == 0
    assert "impossible-margin" not in trial.findings()
    assert trial.differences() == []


@pytest.mark.parametrize(("cured", "is_harm"), [(0.78, False), (0.55, True)])
def test_to_fall_short_of_a_superiority_margin_is_no_harm(cured, is_harm, tmp_path, cli):
    trial = trial_with("margin = 0.12", tmp_path, cli, cured)
    assert trial.look(300).json["test"]["statistic"] < -3
    assert "superiority-margin" in trial.findings()
    assert ("wrong-direction" in trial.findings()) == is_harm
    assert "This is a test of superiority by 12 percentage points." in trial.page_one()


def test_page_one_and_validate_state_every_hypothesis_margin(tmp_path, cli):
    trial = trial_with(f"margin = -0.03\n{SECOND}margin = 0.05", tmp_path, cli)
    assert trial.look(200).code == 0
    run = trial.validate(200)
    for text in (trial.page_one(), " ".join(run.out.split())):
        assert "on new is lower than on old by 3 percentage points or more" in text
        assert "on new is higher than on old by at most 5 percentage points" in text
    assert "Again: The margin, 0.05, lies on the good side" in " ".join(run.err.split())


@pytest.mark.parametrize(
    ("keys", "method", "kind", "null"),
    [
        ("margin = 2", LAGGED, "non-inferiority", "“y” on b is higher than on a by 2 or more"),
        (
            'effect = "odds-ratio"\nmargin = 0.8',
            LAGGED,
            "superiority by a ratio of 0.8",
            "odds of “y” on b are at least 0.8 times",
        ),
        (
            'effect = "hazard-ratio"\nmargin = 1.3',
            SURVIVAL,
            "non-inferiority",
            "hazard on b is at least 1.3 times",
        ),
        (
            'effect = "restricted-mean"\nhorizon = 99\nmargin = -9',
            SURVIVAL,
            "superiority by 9 days",
            "lower than on a by at most 9 days",
        ),
        (
            f'{AT_8}formula = "log10(y) ~ arm"\nmargin = 0.301',
            GEE,
            "non-inferiority",
            "geometric mean of “y” on b is at least 2 times",
        ),
        ("margin = 3", GEE, "non-inferiority", "coefficient for arm is at least 3"),
    ],
)
def test_the_null_hypothesis_in_words(keys, method, kind, null):
    (said,) = margin_in_words(spec_of(keys, method), ["a", "b"], Wording({}), "days")
    assert f"test of {kind}." in said
    assert null in said


@pytest.mark.parametrize(
    ("keys", "method", "ratio"),
    [
        ('formula = "log(y) ~ arm"\nmargin = 1.25', GEE, "3.49"),
        ('formula = "log2(y + 1) ~ arm"\nmargin = 1.5', GEE, "2.83"),
        ('margin = 1.1\n[subjects.derive]\ny = "log10(a) - log10(`b c`)"', LAGGED, "12.6"),
        ('formula = "log(y) ~ arm"\nmargin = 0.223', GEE, None),
        ('formula = "log(y) ~ arm"\nmargin = 0.693', GEE, None),
        ('formula = "sqrt(y) ~ arm"\nmargin = 1.25', GEE, None),
        ('link = "log"\nmargin = 1.25', GEE, None),
    ],
)
def test_a_ratio_given_for_logs_is_told_what_it_means(keys, method, ratio):
    found = list(margin_findings(spec_of(keys, method), np.empty(0)))
    assert [finding.code for finding in found] == (["ratio-margin-for-logs"] if ratio else [])
    assert all(f"a ratio of {ratio} " in finding.text for finding in found)


def test_a_difference_wider_than_all_outcomes_is_questioned():
    shares = np.linspace(0, 1, 30)
    (found,) = margin_findings(spec_of("margin = 12", LAGGED), shares)
    assert found.code == "margin-beyond-the-outcomes"
    assert not list(margin_findings(spec_of("margin = 0.12", LAGGED), shares))
