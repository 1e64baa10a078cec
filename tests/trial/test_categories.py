"""Codes of strata, and numbers stored as text, are categories; a visit's number is questioned."""

import numpy as np
import pytest

import interlook
from interlook.trial import pending
from tests.unsigned import UnsignedTrial
from tests.visit_trials import KEYS, PLAN, fit, tables, trial_of

FORMULA = "y ~ arm * C(visit) + {}"
SITES = np.array([701, 95, 1200, 703])


@pytest.fixture(scope="module")
def frames():
    subjects, visits = tables()
    place = subjects["id"] // 3 % 4
    visits["y"] += np.array([0, 3, 1, -2])[place[visits["id"]]]
    last = visits[visits["visit"] == 1].set_index("id")["y"].reindex(subjects["id"]).fillna(0)
    return subjects.assign(site=SITES[place], y=last, day=subjects["entry"] + 30), visits


def estimate(method, frames, term, **keys):
    subjects, visits = frames
    if method in ("mmrm", "gee"):
        keys |= KEYS | {"formula": FORMULA.format(term)}
        return getattr(interlook, method)(subjects.drop(columns="y"), visits, **keys).p_value
    keys |= {"cutoff": 170, "control": "control", "baseline": term}
    if method == "lagged":
        keys |= {"outcome": "y", "outcome_date": "day", "follow_up": 30}
        return interlook.lagged(subjects, effect="mean-difference", **keys).p_value
    subjects = subjects.assign(event=subjects["entry"] + np.exp(3 + subjects["y"] / 3))
    return interlook.survival(subjects, event_date="event", effect="hazard-ratio", **keys).p_value


@pytest.mark.parametrize("method", ["mmrm", "gee", "lagged", "survival"])
def test_numbers_stored_as_text_are_fitted_as_within_c(method, frames):
    as_text = frames[0].astype({"site": "str"}), frames[1]
    category, slope = (estimate(method, frames, term) for term in ("C(site)", "site"))
    # Imputations follow the order of the levels, which differs.
    assert estimate(method, as_text, "site") == pytest.approx(
        estimate(method, (frames[0].assign(site="s" + as_text[0]["site"]), frames[1]), "site")
    )
    assert category != pytest.approx(slope)
    if method != "gee":
        assert estimate(method, as_text, "site") == pytest.approx(category)
        assert estimate(method, as_text, "I(site)") == pytest.approx(slope)


def test_a_measurement_stored_as_text_stays_a_number(frames):
    as_text = frames[0].astype({"x": "str"}), frames[1]
    assert estimate("mmrm", as_text, "x") == pytest.approx(estimate("mmrm", frames, "x"))


def stratified(frames, folder, cli):
    plan = PLAN.replace("x * C(visit)", "site").replace("[visits]", 'strata = ["site"]\n[visits]')
    plan += '[report]\nsubgroups = ["site"]\n'
    return trial_of(frames[0].drop(columns="y"), frames[1], folder, cli, plan, UnsignedTrial)


def test_a_stratum_is_a_category_at_every_look(frames, tmp_path, cli):
    trial = stratified(frames, tmp_path, cli)
    for cutoff in (150, 200):
        assert "site[T.703]" in trial.look(cutoff).json["estimates"]["mmrm"]
    assert "numbers-taken-as-category" in trial.findings()
    assert trial.differences() == []


def test_a_trial_that_began_with_a_slope_keeps_it_and_is_told(frames, tmp_path, cli, monkeypatch):
    trial = stratified(frames, tmp_path, cli)
    with monkeypatch.context() as as_released:
        as_released.setattr("interlook.trial.categories._plain_variables", lambda outcome: [])
        assert "site" in trial.look(150).json["estimates"]["mmrm"]
    monkeypatch.setattr(pending, "CATEGORIES_SINCE", 99)
    assert "site" in trial.look(200).json["estimates"]["mmrm"]
    assert "codes-kept-as-slope" in trial.findings()


@pytest.mark.parametrize(
    ("formula", "is_warned"),
    [
        ("arm * visit", True),
        ("C(visit) + arm:visit + arm", True),
        ("arm * C(visit) + x:visit", False),
    ],
)
def test_a_visit_outside_c_is_warned_of(formula, is_warned):
    warnings = fit(*tables(), formula=f"y ~ {formula}").warnings
    assert any("'visit' as a number" in text for text in warnings) == is_warned
