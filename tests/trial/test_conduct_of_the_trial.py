"""Assessments on leaving, unrecorded losses, blank rows, long tails, and unscheduled visits."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from benchmarks.validation import conduct
from benchmarks.validation.conduct import CUTOFF, VISITS, N, Snapshot, enrolled, first_look_at
from interlook.trial.protocol import PRIMARY

EXITS = "visits-off-schedule"


def said(snapshot, code, cutoff=CUTOFF):
    """The table's row with this code, and the codes of the warnings."""
    record = first_look_at(snapshot, cutoff)
    rows = [row for row in record.outcomes[PRIMARY].analysis.assumptions if row.code == code]
    return next(iter(rows), None), {found.code for found in record.warnings}


def with_exits():
    snapshot = conduct.ExitVisits((0.08, 0.22), "lagged")(np.random.default_rng(0))
    frame = snapshot.subjects
    return snapshot, frame, frame.day - frame.entry < 120


def test_assessments_on_leaving_are_counted_by_arm():
    snapshot, frame, left = with_exits()
    row, codes = said(snapshot, EXITS)
    counts = left.groupby(frame.arm).sum()
    assert f"{counts.control} of 200 on control and {counts.active} of 200 on active" in row.found
    assert EXITS in codes


@pytest.mark.parametrize("kind", ["a failure's score", "ranked below all", "of the dead"])
def test_outcomes_that_are_early_by_nature_are_no_assessments(kind):
    snapshot, frame, left = with_exits()
    if kind == "of the dead":
        frame["died"], snapshot.tables["conduct"] = frame.day.where(left), {"death": "died"}
    else:
        frame.loc[left, "y"] = 0.0 if kind == "a failure's score" else frame.y[left] - 20
    assert said(snapshot, EXITS)[0] is None


@pytest.mark.parametrize(("day", "window", "follow_up"), [(28, 7, 35), (28, 7, 28), (7, 2, 9)])
@pytest.mark.parametrize("exits", [0, 30])
def test_the_start_of_a_visits_window_is_not_early(day, window, follow_up, exits):
    snapshot, frame, _ = with_exits()
    time = day - window + frame.id % (2 * window + 1)
    time[frame.index[frame.arm == "active"][:exits]] = 2
    frame["day"], frame["y"] = frame.entry + time, frame.id % 11
    snapshot.tables["analysis"] |= {"follow_up": follow_up}
    row = said(snapshot, EXITS)[0]
    assert ("0 of 200 on control and 30 of 200 on active" in row.found) if exits else row is None


@pytest.mark.parametrize("have_withdrawn", [False, True])
def test_early_outcomes_unlike_the_usual_ones_count_only_for_dropouts(have_withdrawn):
    """Days alive and out of hospital, where the plan names no deaths."""
    snapshot, frame, left = with_exits()
    in_hospital = np.random.default_rng(0).exponential(35, N).round()
    frame["y"] = (np.minimum(frame.day - frame.entry, 180) - in_hospital).clip(0)
    if have_withdrawn:
        frame["left"], frame["why"] = frame.day.where(left), np.where(left, "Withdrew", "")
        snapshot.tables["conduct"] = {"left_date": "left", "left_reason": "why"}
    assert (said(snapshot, EXITS)[0] is not None) == have_withdrawn


@pytest.mark.parametrize("names_the_leaving", [False, True])
def test_a_binary_assessment_on_leaving_shows_only_by_the_conduct(names_the_leaving):
    snapshot, frame, left = with_exits()
    frame["y"], frame["why"] = np.where(frame.y > 0, "yes", "no"), np.where(left, "Withdrew", "")
    snapshot.tables["analysis"] |= {"event": "yes", "effect": "risk-difference"}
    if names_the_leaving:
        frame["left"] = frame.day.where(left)
        snapshot.tables["conduct"] = {"left_date": "left", "left_reason": "why"}
    assert (EXITS in said(snapshot, EXITS)[1]) == names_the_leaving


def test_a_smart_counts_assessments_on_leaving_by_the_first_treatment():
    snapshot = conduct.SkewedSmart(100)(np.random.default_rng(0))
    frame = snapshot.subjects
    frame.loc[frame.index[frame["first"] == "A"][:40], "day"] -= 60
    assert "40 of 200 on A and 0 of 200 on B" in said(snapshot, EXITS)[0].found


@pytest.mark.parametrize("kind", ["a shorter stage", "an early switch"])
def test_a_smarts_shorter_paths_are_no_assessments_on_leaving(kind):
    snapshot = conduct.SkewedSmart(100)(np.random.default_rng(0))
    frame = snapshot.subjects
    if kind == "a shorter stage":
        frame.loc[frame.responds == "yes", "day"] -= 60
    else:
        sooner = (frame.id % 76).where((frame.responds == "no") & (frame.id % 3 > 0), 0)
        frame["day2"], frame["day"] = frame.day2 - sooner, frame.day - sooner
    assert said(snapshot, EXITS)[0] is None


@pytest.mark.parametrize("has_contacts", [False, True])
@pytest.mark.parametrize(
    "keys", [{"method": "lagged", "follow_up": 200, "effect": "risk-ratio"}, {}]
)
def test_a_crossing_without_last_contacts_says_that_nobody_counts_as_lost(keys, has_contacts):
    arm, entry, frame = enrolled(np.random.default_rng(0))
    frame["event"] = np.where(frame.id % (2 + 4 * arm) == 0, entry + 1 + frame.id % 150, np.nan)
    analysis = {"method": "survival", "event_date": "event", "effect": "hazard-ratio"} | keys
    tables = {"analysis": analysis}
    if not keys:
        tables["trial"] = {"id": "NULL", "max_subjects": N, "max_events": 130}
    if has_contacts:
        frame["seen"], tables["subjects"] = CUTOFF, conduct.TWO_ARMS | {"last_contact": "seen"}
    row, codes = said(Snapshot(tables, frame), "no-last-contacts")
    assert ("crossing-rests-on-full-follow-up" in codes) == (row is not None) == (not has_contacts)


@pytest.mark.parametrize(("lack", "warns"), [((0.1, 0.18), True), ((0.1, 0.1), False)])
def test_a_cluster_trial_counts_its_blank_outcomes_by_arm(lack, warns):
    snapshot = conduct.BlankScores(lack)(np.random.default_rng(0))
    row, codes = said(snapshot, "blank-outcomes")
    control, active = snapshot.visits.y.isna().groupby(snapshot.visits.id % 2).sum()
    assert f"{control} of 1,000 on control and {active} of 1,000 on active" in row.found
    assert ("blank-outcomes" in codes) == warns


def test_members_whose_outcomes_are_awaited_are_not_missing():
    snapshot = conduct.BlankScores((0.1, 0.1))(np.random.default_rng(0))
    visits = snapshot.visits
    is_awaited = visits.date > 250
    visits.loc[is_awaited, "y"] = np.nan
    row, codes = said(snapshot, "blank-outcomes", cutoff=300)
    control = visits.y[~is_awaited & (visits.id % 2 == 0)]
    assert f"{control.isna().sum()} of {len(control)} on control" in row.found
    assert "blank-outcomes" not in codes


def test_a_change_that_is_blank_at_baseline_is_not_missing():
    snapshot = over_time()
    snapshot.visits.loc[snapshot.visits.t == 0, "y"] = np.nan
    assert said(snapshot, "blank-outcomes")[0] is None


def test_a_few_blank_rows_of_a_tiny_trial_are_no_warning():
    snapshot = conduct.BlankScores((0, 0))(np.random.default_rng(0))
    visits = snapshot.visits.groupby("id").head(1).assign(date=200)
    visits.loc[visits.id < 10, "y"] = np.nan
    row, codes = said(snapshot._replace(visits=visits), "blank-outcomes")
    assert "5 of 20 on control" in row.found
    assert (row.verdict, "blank-outcomes" in codes) == ("doubtful", False)


def test_long_tailed_counts_get_the_score_statistic_of_the_participants_totals():
    snapshot = conduct.LongTailedCounts(400)(np.random.default_rng(0))
    snapshot.tables["analysis"] |= {"small_sample": False, "correlation": "independence"}
    snapshot.visits["y"] *= np.where(snapshot.subjects.arm[snapshot.visits.id] == "active", 3, 1)
    totals = snapshot.visits.groupby("id").y.sum()
    correlation = np.corrcoef(totals, snapshot.subjects.arm == "active")[0, 1]
    found = said(snapshot, "long-tailed-outcome")[0].found
    wald, score = map(float, re.findall(r"-?\d+\.\d+", found)[-2:])
    assert score == pytest.approx(correlation * 20, abs=0.006)
    assert wald > score + 1


@pytest.mark.parametrize(("ratio", "verdict"), [(1.6, "doubtful"), (6, "consistent")])
def test_a_clear_effect_is_no_doubt_about_long_tails(ratio, verdict):
    snapshot = conduct.LongTailedCounts(400)(np.random.default_rng(0))
    frame, visits = snapshot.subjects, snapshot.visits
    frame["arm"] = np.where(frame.id < 200, "control", "active")
    counts = np.round(10 * np.exp(1.3 * ndtri((visits.id % 200 + 0.5) / 200)))
    visits["y"] = np.round((counts + visits.visit) * np.where(visits.id < 200, 1, ratio))
    snapshot.tables["analysis"] |= {"correlation": "independence"}
    if ratio < 2:  # Few on control, whose tail has not shown.
        snapshot = snapshot._replace(visits=visits[(visits.id >= 200) | (visits.id % 10 == 4)])
    row = said(snapshot, "long-tailed-outcome")[0]
    wald, score = map(float, re.findall(r"-?\d+\.\d+", row.found)[-2:])
    assert wald > score + 0.2
    assert row.verdict == verdict


@pytest.mark.parametrize(
    "keys", [{"test": "arm", "margin": 1.5}, {"hypothesis": "exp(arm[T.active]) = 1"}]
)
def test_the_variance_is_pooled_only_for_a_log_ratio_of_arms_that_are_alike(keys):
    snapshot = conduct.LongTailedCounts(400)(np.random.default_rng(0))
    del snapshot.tables["analysis"]["test"]
    snapshot.tables["analysis"] |= keys | {"better": "lower"}
    rule = {"alpha": 0.025, "looks": [1.0], "boundary": "pocock", "alternative": "less"}
    snapshot.tables["monitoring"] = rule
    assert said(snapshot, "long-tailed-outcome")[0] is None


def over_time(lead=0.0, leaves=lambda y, rng: np.zeros(y.shape, bool)):
    """Seven visits about 60 days apart. Active has a `lead` at the middle ones."""
    arm, entry, frame = enrolled(rng := np.random.default_rng(0))
    days = 60 * np.arange(7) + rng.integers(-7, 8, (N, 7)) * (np.arange(7) > 0)
    y = rng.normal(size=(N, 1)) + 0.5 * rng.normal(size=(N, 7))
    y += lead * arm[:, None] * np.array([0, 1, 1, 1, 0.5, 0, 0])
    stays = np.c_[np.ones(N, bool), leaves(y[:, :-1], rng).cumsum(axis=1) == 0]
    columns = {"id": np.arange(N)[:, None], "date": entry[:, None] + days, "t": days / 365, "y": y}
    visits = pd.DataFrame({k: np.broadcast_to(v, y.shape)[stays] for k, v in columns.items()})
    analysis = {"method": "gee", "formula": "y ~ arm * t", "test": "arm:t", "cluster_size": 7}
    analysis["correlation"] = "exchangeable"
    return Snapshot({"analysis": analysis, "visits": VISITS}, frame, visits)


@pytest.mark.parametrize(("lead", "verdict"), [(0.5, "doubtful"), (0, "consistent")])
def test_the_shape_over_time_is_checked_without_a_schedule(lead, verdict):
    row, codes = said(over_time(lead), "shape-over-visits")
    assert row.verdict == verdict
    assert ("shape-over-visits" in codes) == bool(lead)


@pytest.mark.parametrize("by_outcome", [True, False])
def test_dropout_is_checked_without_a_schedule(by_outcome):
    snapshot = over_time(leaves=lambda y, rng: by_outcome * y + rng.normal(size=y.shape) > 1.8)
    row, codes = said(snapshot, "dropout-follows-outcomes", cutoff=1000)
    assert f"{(snapshot.visits.groupby('id').size() < 7).sum()} are missing" in row.found
    assert ("dropout-follows-outcomes" in codes) == by_outcome


def test_deaths_are_counted_without_a_schedule():
    snapshot = over_time(leaves=lambda y, _: (np.arange(N) < 20)[:, None] & (y == y))
    frame = snapshot.subjects
    frame["died"], snapshot.tables["conduct"] = (frame.entry + 30)[:20], {"death": "died"}
    row, codes = said(snapshot, "visits-after-death")
    assert row.found.startswith("20 died before their last visit: ")
    assert "visits-after-death" in codes


def test_deaths_after_the_last_visit_are_not_counted_without_a_schedule():
    snapshot = over_time()
    frame = snapshot.subjects
    frame["died"], snapshot.tables["conduct"] = (frame.entry + 400)[:40], {"death": "died"}
    assert said(snapshot, "visits-after-death")[0] is None


@pytest.mark.parametrize("kind", ["planned visits", "members of clusters", "a few retests"])
def test_only_visits_are_checked_as_visits(kind):
    snapshot = over_time()
    snapshot.tables["analysis"] |= {"formula": "y ~ arm", "test": "arm"}
    visits = snapshot.visits
    if kind == "members of clusters":
        visits["date"] = np.random.default_rng(0).integers(360, CUTOFF, len(visits))
    elif kind == "a few retests":
        visits = visits[(visits.t == 0) | (visits.id < 20)]
    for code in ("shape-over-visits", "dropout-follows-outcomes"):
        row = said(snapshot._replace(visits=visits), code)[0]
        assert (row is not None) == (kind == "planned visits")


APART, AT_A_CROSSING = "assessed-apart", "crossing-may-rest-on-assessment-times"


@pytest.mark.parametrize(("later", "verdict"), [(10, "doubtful"), (1, "consistent")])
def test_a_crossing_says_that_one_arm_is_assessed_later(later, verdict):
    """A day is beyond chance, and too slight to matter."""
    snapshot = conduct.Scores(later=later)(np.random.default_rng(0))
    frame = snapshot.subjects
    frame["day"] = frame.entry + 70 + frame.groupby("arm").cumcount() % 5
    frame[["day", "y"]] += np.outer(frame.arm == "active", [later, 1])
    row, codes = said(snapshot, APART)
    assert f"72 on control and {72 + later} on active (p < 0.001)" in row.found
    assert row.verdict == verdict
    assert (AT_A_CROSSING in codes) == (verdict == "doubtful")


def test_outcomes_that_come_when_they_do_have_no_time_of_assessment():
    snapshot = conduct.Scores()(rng := np.random.default_rng(0))
    frame = snapshot.subjects
    stay = rng.gamma(3, np.where(frame.arm == "active", 4, 6))
    frame["day"] = frame.entry + np.ceil(stay)
    assert said(snapshot, APART)[0] is None


def test_a_smart_compares_the_first_treatments_times():
    snapshot = conduct.SkewedSmart(100)(np.random.default_rng(0))
    snapshot.subjects["day"] += 10 * (snapshot.subjects["first"] == "B")
    assert "180 on A and 190 on B" in said(snapshot, APART)[0].found


@pytest.mark.parametrize("method", ["gee", "mmrm"])
def test_repeated_measures_compare_the_tested_visits_times_and_the_losses(method):
    snapshot = conduct.ExitVisits((0, 0), method)(np.random.default_rng(0))
    frame, visits = snapshot.subjects, snapshot.visits
    is_active = frame.arm[visits.id].to_numpy() == "active"
    visits["date"] += 15 * is_active * (visits.visit == 1)
    assert said(snapshot, APART)[0].verdict == "consistent"
    visits["date"] += 15 * is_active * (visits.visit == 3)
    is_gone = is_active & (visits.id % 4 == 0) & (visits.visit > 1)
    row, codes = said(snapshot._replace(visits=visits[~is_gone]), APART)
    assert row.verdict == "doubtful"
    assert "at visit 3" in row.found
    assert "unequal-loss" in codes
    row, _ = said(snapshot._replace(visits=visits[~is_gone]), "loss-to-follow-up")
    assert f"0 (0%) on control and {is_gone.sum() // 2} " in row.found


def test_a_slight_difference_in_the_times_is_called_so():
    snapshot = conduct.Scores()(np.random.default_rng(0))
    frame = snapshot.subjects
    frame["day"] = frame.entry + 70 + 1 / 3 + (frame.arm == "active")
    assert said(snapshot, APART)[0].found == (
        "Median time from entry to the assessment: 70.33 on control and 71.33 on active "
        "(p < 0.001). The difference is too slight to matter."
    )


@pytest.mark.parametrize(("later", "verdict"), [(0, "consistent"), (5, "doubtful")])
def test_discharges_that_the_treatment_brings_forward_are_no_early_visits(later, verdict):
    snapshot = conduct.Scores()(np.random.default_rng(0))
    frame = snapshot.subjects
    is_active, k = frame.arm == "active", frame.groupby("arm").cumcount()
    is_discharged = k % 5 < np.where(is_active, 3, 1)
    visit = 28 + k % 8 + later * is_active
    frame["day"] = frame.entry + np.where(is_discharged, 1 + k % 29, visit)
    assert said(snapshot, APART)[0].verdict == verdict


@pytest.mark.parametrize("kind", ["responders end sooner", "timed from the last stage"])
def test_a_smarts_times_may_follow_the_responses(kind):
    snapshot = conduct.SkewedSmart(100)(np.random.default_rng(0))
    frame = snapshot.subjects
    is_b, k = frame["first"] == "B", frame.groupby("first").cumcount()
    responds = k % 3 < 1 + is_b
    frame["responds"] = np.where(responds, "yes", "no")
    frame["second"] = np.where(responds, frame["first"], np.take(list("CDEF"), 2 * is_b + k % 2))
    if kind == "responders end sooner":
        frame["day"] = frame.entry + np.where(responds, 160, 190) + k % 7
        assert said(snapshot, APART)[0] is None
    else:
        frame["day2"] = frame.entry + 50 + k % 23 + 20 * is_b
        frame["day"] = frame.day2 + 87 + k % 7
        found = said(snapshot, APART)[0].found
        assert "from the last stage to the assessment: 90 on A and 90 on B" in found


LOSS = "loss-to-follow-up"


def with_a_late_arm():
    snapshot = conduct.ExitVisits((0, 0))(np.random.default_rng(0))
    frame = snapshot.subjects
    frame.loc[(frame.entry > 170) & (frame.id % 4 > 0), "arm"] = "new"
    arms = {key: [*x, "new"] for key, x in conduct.TWO_ARMS.items() if isinstance(x, list)}
    snapshot.tables["subjects"] = conduct.TWO_ARMS | arms | {"controls": "all"}
    return snapshot


def test_a_late_arms_pending_visits_are_no_losses():
    snapshot = with_a_late_arm()
    visits = snapshot.visits
    row, codes = said(snapshot._replace(visits=visits[visits.date < 390]), LOSS, 420)
    assert row.verdict == "consistent"
    assert "unequal-loss" not in codes


def test_a_late_arms_first_outcomes_are_not_early():
    snapshot = with_a_late_arm()
    frame, visits = snapshot.subjects, snapshot.visits
    is_last = visits.visit == 3
    visits.loc[is_last, "date"] = (frame.entry + 155 + frame.id * 7 % 51).to_numpy()
    row, _ = said(snapshot._replace(visits=visits[visits.date <= 365]), APART, 365)
    assert row.verdict == "consistent"
    assert "on new" not in row.found


def test_deaths_are_no_losses():
    snapshot = conduct.ExitVisits((0, 0))(np.random.default_rng(0))
    frame, visits = snapshot.subjects, snapshot.visits
    is_control = frame.arm == "control"
    dies = is_control & (is_control.cumsum() <= 50)
    frame["died"], snapshot.tables["conduct"] = (frame.entry + 150).where(dies), {"death": "died"}
    left_before = frame.id[dies].iloc[:2]
    is_gone = dies[visits.id].to_numpy() & (visits.visit > 2 - visits.id.isin(left_before))
    row, codes = said(snapshot._replace(visits=visits[~is_gone]), LOSS)
    assert "after a death: 2 (1%) on control and 0 (0%) on active" in row.found
    assert "visits-after-death" in codes
    assert "unequal-loss" not in codes


def test_a_visit_that_one_arm_does_not_have_is_no_loss():
    snapshot = conduct.ExitVisits((0, 0))(np.random.default_rng(0))
    frame, visits = snapshot.subjects, snapshot.visits
    snapshot.tables["analysis"] = {"method": "gee", "formula": "y ~ arm + visit", "test": "arm"}
    visits["date"] = frame.entry[visits.id].to_numpy() + 60 * visits.visit
    is_held = (frame.arm[visits.id].to_numpy() == "active") | (visits.visit > 1)
    assert said(snapshot._replace(visits=visits[is_held]), LOSS, 300)[0].found.endswith(": none.")


def test_a_wedges_crossing_is_held_against_a_mean_for_each_period():
    """The outcome rises late in the year, as the clusters switch."""
    snapshot = conduct.SeasonalWedge(0)(np.random.default_rng(0))
    snapshot.visits["y"] += 0.02 * (snapshot.visits.month - 4) ** 2
    snapshot.tables["analysis"]["correlation"] = "independence"  # Then one step is exact.
    row, codes = said(snapshot, "secular-trend")
    assert row.verdict == "doubtful"
    assert "crossing-rests-on-secular-trend" in codes
    (own,) = first_look_at(snapshot).outcomes[PRIMARY].analysis.test.quantities.values()
    snapshot.tables["analysis"]["formula"] = "y ~ treated + C(month)"
    assert said(snapshot, "secular-trend")[0] is None
    (refitted,) = first_look_at(snapshot).outcomes[PRIMARY].analysis.test.quantities.values()
    assert f"by {abs(refitted.estimate - own.estimate) / own.se:.1f} standard errors" in row.found


def test_a_t_tests_crossing_is_held_against_each_arms_own_variance():
    _, entry, frame = enrolled(np.random.default_rng(0))
    frame["arm"] = np.where(is_active := frame.id % 4 > 0, "active", "control")
    swing = np.where(frame.id // 4 % 2, 1, -1)
    frame["y"], frame["day"] = np.where(is_active, 0.35 + swing, 2 * swing), entry + 90
    keys = {"outcome": "y", "outcome_date": "day", "follow_up": 90, "estimator": "complete"}
    analysis = {"method": "lagged", "effect": "mean-difference", **keys}
    record = first_look_at(Snapshot({"analysis": analysis}, frame))
    (text,) = (x.text for x in record.warnings if x.code == "crossing-rests-on-equal-variance")
    assert f"it is {0.35 / (1 / 300 + 4 / 100) ** 0.5:.2f}," in text


@pytest.mark.parametrize(("scale", "crosses"), [(0.9, True), (1.1, False)])
def test_a_crossing_against_a_control_value_says_that_it_is_taken_as_exact(scale, crosses):
    snapshot = conduct.SkewedSmart(100)(np.random.default_rng(0))
    snapshot.subjects["y"] *= scale
    row, codes = said(snapshot, "control-value")
    assert row.verdict == "unknown"
    assert ("crossing-rests-on-control-value" in codes) == crosses


def test_rows_that_are_no_visits_state_that_bad_outcomes_may_come_sooner():
    snapshot = conduct.BlankScores((0, 0))(np.random.default_rng(0))
    assert said(snapshot, "events-known-sooner", cutoff=250)[0].verdict == "unknown"
    assert said(over_time(), "events-known-sooner")[0] is None


@pytest.mark.parametrize(("levels", "code"), [(4, EXITS), (2, "early-outcomes-final")])
def test_carried_scores_on_a_short_scale_are_in_doubt_and_binary_ones_are_stated(levels, code):
    snapshot, frame, left = with_exits()
    frame["y"] = pd.qcut(frame.y, levels, labels=False)
    ordinal = {"effect": "proportional-odds", "levels": [*"3210"]}
    del (analysis := snapshot.tables["analysis"])["better"]
    analysis |= ordinal if levels > 2 else {"effect": "risk-difference", "event": "1"}
    assert f"{left[frame.arm == 'active'].sum()} of 200 on active" in said(snapshot, code)[0].found


@pytest.mark.parametrize(("is_so_far", "cutoff"), [(True, 360), (False, 360), (True, 600)])
def test_an_auxiliary_that_means_so_far_is_warned_of_while_visits_are_to_come(is_so_far, cutoff):
    snapshot = conduct.EarlyEscape(0.3)(rng := np.random.default_rng(0))
    frame = snapshot.subjects
    stops = np.where(rng.random(N) < 0.5, rng.uniform(0, 180, N), np.inf)
    frame["stopped"] = np.where(stops < (360 - frame.entry if is_so_far else 180), "yes", "no")
    snapshot.tables["imputation"] |= {"auxiliary": ["stopped"]}
    row, codes = said(snapshot, "missing-at-random", cutoff)
    assert (
        ("auxiliary-so-far" in codes) == (row.verdict == "doubtful") == (is_so_far and cutoff < 600)
    )


def test_a_smart_states_that_all_were_randomised_and_claims_no_plan_that_it_lacks():
    snapshot = conduct.SkewedSmart(100)(np.random.default_rng(0))
    assert said(snapshot, "later-stages-randomised")[0].verdict == "unknown"
    assert "plan" not in said(snapshot, "allocation")[0].found


@pytest.mark.parametrize("healthier", [0.3, 0.0])
def test_a_cluster_trials_crossing_says_that_the_members_differ_at_baseline(healthier):
    snapshot = conduct.BlankScores((0, 0))(np.random.default_rng(0))
    visits, is_active = snapshot.visits, snapshot.visits.id % 2
    visits["x"] = np.tile(np.linspace(-2, 2, 50), 40) + visits.id // 2 / 50 + healthier * is_active
    visits["y"] += 0.5 * is_active
    snapshot.tables["analysis"]["formula"] = "y ~ arm + x"
    rejects, codes = conduct.looked_at(snapshot)
    assert rejects
    assert ("crossing-may-rest-on-baseline" in codes) == bool(healthier)
