"""Data that are less up to date on one treatment, and a SMART's unequal loss and imbalance."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.validation.timeliness import ANALYSES, CUTOFF, LAG, NullTrial, doubts_of, looked_at
from interlook.findings import AssumptionCheck, Finding
from interlook.methods.common.checks import p_in_words
from interlook.methods.common.timeliness import CODES, completers_check
from interlook.methods.estimates import Estimate
from interlook.report.sections.warnings import Warnings
from interlook.trial.doubts import slight_doubts_at_a_crossing
from tests import small_trial
from tests.unsigned import UnsignedTrial

PLAN = """
format = 1
[trial]
id = "LATE"
max_subjects = 800
[subjects]
file = "subjects.csv"
id = "id"
entry = "entry"
arm = "arm"
control = "placebo"
[analysis]
method = "lagged"
follow_up = 180
event_date = "died"
effect = "risk-ratio"
[monitoring]
alpha = 0.05
looks = [0.6, 1]
boundary = "spending-obrien-fleming"
"""


def warnings_of(result):
    return {finding.code for finding in result.description.findings} & {*CODES}


def row_of(result, code):
    return next(check for check in result.description.assumptions if check.code == code)


def looks_at(draw, name, count):
    rng = np.random.default_rng(0)
    return [looked_at(draw, ANALYSES[name], rng) for _ in range(count)]


@pytest.mark.parametrize("name", ANALYSES)
def test_late_deaths_and_rare_contacts_are_each_named_as_such(name):
    late = looks_at(NullTrial(delays=(0, 60)), name, 8)
    assert sum("events-found-late" in doubts_of(result) for result in late) >= 6
    assert any("events-found-late" in warnings_of(result) for result in late)
    rare = looks_at(NullTrial(intervals=(14, 90)), name, 2)
    assert all("unequal-contact" in warnings_of(result) for result in rare)


@pytest.mark.parametrize("name", ANALYSES)
def test_a_sound_trial_is_seldom_in_doubt(name):
    results = looks_at(NullTrial(intervals=(30, 30)), name, 20)
    assert sum(bool(warnings_of(result)) for result in results) <= 1
    assert sum(bool(doubts_of(result)) for result in results) <= 6


def test_the_expected_events_are_those_of_the_log_rank_test():
    """With "is in the last stretch of the trial" as a group that changes over time."""
    draw = NullTrial(delays=(0, 90))
    trial = draw(np.random.default_rng(0))
    found = row_of(looks_at(draw, "Risk ratio", 1)[0], "events-found-late").found
    share, observed, expected = re.search(r"(\d+)%.* (\d+) on active \((\d+)", found).groups()
    start = CUTOFF - (CUTOFF - trial.entry.min()) * int(share) / 100
    own = (trial.arm == 1) & (trial.entry <= CUTOFF)
    entry, died = trial.entry[own], trial.columns["died"][own]
    time = np.fmin(died, CUTOFF) - entry
    shares = [(entry[time >= at] + at > start).mean() for at in time[died < CUTOFF]]
    assert (int(observed), int(expected)) == ((died > start).sum(), round(sum(shares)))


def test_for_a_mean_the_check_against_completers_is_a_test_of_two_samples():
    y, is_due = np.random.default_rng(0).normal(size=4000), np.arange(4000) < 2500
    y[~is_due] += 0.05

    def mean_of(members):
        rows = (members * (y - y[members].mean()) / members.sum())[:, None]
        return Estimate(("mean",), y[members].mean()[None], rows.T @ rows, rows, members.sum())

    (row,) = completers_check(mean_of(np.ones_like(is_due)), mean_of(is_due))
    welch = stats.ttest_ind(y[is_due], y[~is_due], equal_var=False).pvalue
    assert float(re.search(r"p = ([\d.]*\d)", row.found)[1]) == pytest.approx(welch, rel=0.03)


@pytest.mark.parametrize(
    ("one_in", "late", "decision", "is_warned"),
    [(5, 40, "reject", True), (5, 0, "reject", False), (3, 30, "continue", False)],
)
def test_a_slight_doubt_is_a_warning_only_at_a_crossing(
    one_in, late, decision, is_warned, tmp_path
):
    """A third die on placebo and `one_in` so many on active, whose deaths are filed `late`."""
    pair, is_active = np.divmod(np.arange(720), 2)
    entry, (death, rest) = pair * 0.9, np.divmod(pair, np.where(is_active, one_in, 3))
    died = np.where(rest == 0, entry + 1 + death * 0.618 % 1 * 179, np.nan)  # Evenly spread.
    died[died > CUTOFF - late * is_active] = np.nan
    arm = np.where(is_active, "active", "placebo")
    trial = UnsignedTrial.with_plan(PLAN, tmp_path, None)
    trial.write(pd.DataFrame({"id": range(720), "entry": entry, "arm": arm, "died": died}))
    assert trial.look(CUTOFF).code == 0
    primary = trial.taken[-1].result.record.primary
    doubts = {check.code for check in primary.analysis.assumptions if check.verdict == "doubtful"}
    assert (primary.hypothesis.decision, "events-found-late" in doubts) == (decision, late > 0)
    assert ("recent data are incomplete" in trial.page_one()) == is_warned


def with_deaths(soonest, dies=lambda pair: pair % 3 == 0):
    """The same participants die on each arm, within 30 days of that arm's `soonest`."""
    pair, is_active = np.divmod(np.arange(800), 2)
    entry = pair * 0.8
    died = entry + np.take(soonest, is_active) + pair * 0.618 % 1 * 30
    died[~dies(pair) | (died > CUTOFF)] = np.nan
    arm = np.where(is_active, "active", "placebo")
    return pd.DataFrame({"id": range(800), "entry": entry, "arm": arm, "died": died})


@pytest.mark.parametrize(("soonest", "decision"), [((1, 41), "reject"), ((1, 1), "continue")])
def test_a_crossing_that_shared_gaps_between_contacts_make_says_so(soonest, decision, tmp_path):
    """Survivors are seen on days 40 and 180, so deaths just after day 40 weigh too much."""
    subjects = with_deaths(soonest)
    followed = CUTOFF - subjects.entry
    seen = subjects.entry + np.select([followed >= 180, followed >= 40], [180, 40], 0)
    plan = PLAN.replace("[analysis]", 'last_contact = "seen"\n[analysis]')
    trial = UnsignedTrial.with_plan(plan, tmp_path, None)
    trial.write(subjects.assign(seen=subjects.died.fillna(seen)))
    assert trial.look(CUTOFF).json["decision"] == decision
    assert ("is reported between contacts" in trial.page_one()) == (decision == "reject")


def test_a_shared_trend_is_in_doubt_while_early_outcomes_count(tmp_path):
    trial = UnsignedTrial.with_plan(PLAN, tmp_path, None)
    trial.write(with_deaths((1, 140), dies=lambda pair: pair % np.where(pair < 90, 2, 8) == 0))
    assert trial.look(CUTOFF).code == 0
    checks = trial.taken[-1].result.record.primary.analysis.assumptions
    (check,) = (each for each in checks if each.code == "time-of-entry")
    assert check.verdict == "doubtful"
    assert "biases the test if outcomes come sooner on one arm" in check.found


@pytest.mark.parametrize("analysis", ["Risk ratio", "Ordinal"])
def test_gaps_between_contacts_make_no_trend(analysis):
    looks = looks_at(NullTrial(intervals=(90, 90)), analysis, 10)
    assert sum(row_of(result, "time-of-entry").verdict == "doubtful" for result in looks) <= 1


def test_a_trend_in_early_outcomes_is_tested_as_by_the_stratified_log_rank_test():
    draw = NullTrial(falls=0.3)
    trial = draw(np.random.default_rng(0))
    enrolled = trial.entry <= CUTOFF
    entry, arm, died = (x[enrolled] for x in (trial.entry, trial.arm, trial.columns["died"]))
    time, rank = np.minimum(np.fmin(died, CUTOFF) - entry, LAG), np.arange(len(entry))
    deaths = np.flatnonzero(died <= CUTOFF)
    terms = np.array([k - rank[(arm == arm[k]) & (time >= time[k])].mean() for k in deaths])
    p_value = 2 * stats.norm.sf(abs(terms.sum()) / np.linalg.norm(terms))
    found = row_of(looks_at(draw, "Risk ratio", 1)[0], "time-of-entry").found
    assert f"trend in the outcomes, {p_in_words(2 * p_value)};" in found  # One of two tests.


@pytest.mark.parametrize(
    ("check", "warning", "code", "at_the_final_look"),
    [
        ("censoring-and-covariates", "informative-censoring", "censoring", True),
        ("drift", "outcomes-drift", "early-entrants", False),
        ("time-of-entry", "effect-changes-with-entry", "early-entrants", False),
        ("visits-entered-late", "visits-entered-late", "late-data", True),
    ],
)
def test_each_slight_doubt_is_said_once_at_a_crossing(check, warning, code, at_the_final_look):
    sound = looks_at(NullTrial(), "Risk ratio", 1)[0].description

    def said(verdict, findings=(), final=False):
        row = AssumptionCheck(check, "It holds", "What was found.", verdict)
        description = replace(sound, assumptions=(row,), findings=findings)
        return [*slight_doubts_at_a_crossing(description, final=final)]

    (finding,) = said("doubtful")
    assert finding.code == f"crossing-may-rest-on-{code}"
    assert "What was found." in finding.text
    assert said("consistent") == said("doubtful", [Finding(warning, "It is broken.")]) == []
    assert bool(said("doubtful", final=True)) == at_the_final_look


@pytest.mark.parametrize(("backlog", "is_warned"), [((0, 40), True), ((0, 0), False)])
def test_visits_that_are_entered_late_on_one_arm_are_pointed_out(backlog, is_warned, tmp_path):
    subjects = with_deaths((30, 30))
    visits = subjects.assign(day=subjects.entry + 14, score=subjects.id // 2 % 5)
    visits = visits[visits.day <= CUTOFF - np.take(backlog, visits.id % 2)]
    plan = PLAN.replace("[monitoring]", 'time_varying = "score"\n[monitoring]')
    plan += '[visits]\nfile = "visits.csv"\nid = "id"\ndate = "day"\n'
    trial = UnsignedTrial.with_plan(plan, tmp_path, None)
    trial.write(subjects)
    visits[["id", "day", "score"]].to_csv(trial.snapshot / "visits.csv", index=False)
    assert trial.look(CUTOFF).code == 0
    assert ("Recent visits may not be on file yet" in trial.page_one()) == is_warned


def smart_look(change):
    def draw(rng):
        trial = NullTrial(risk=0)(rng)
        return replace(trial, columns=trial.columns | change(trial))

    return looks_at(draw, "SMART", 1)[0]


def test_a_smart_compares_the_loss_on_each_treatment():
    def losing(trial):
        is_lost = np.arange(len(trial.arm)) % np.where(trial.arm, 3, 20) == 0
        return {"day": np.where(is_lost, np.nan, trial.columns["day"])}

    def losing_alike(trial):
        return {"day": np.where(np.arange(len(trial.arm)) % 5, trial.columns["day"], np.nan)}

    (found,) = (x for x in smart_look(losing).description.findings if x.code == "unequal-loss")
    assert re.search(r"stage 1: \d+ \(\d%\) on A and \d+ \([23]\d%\) on B", found.text)
    assert row_of(smart_look(losing_alike), "unequal-loss").verdict == "consistent"


@pytest.mark.parametrize(("shift", "verdict"), [(0, "consistent"), (0.5, "doubtful")])
def test_a_smarts_treatment_must_not_follow_the_terms_of_its_model(shift, verdict):
    result = smart_look(lambda trial: {"x": trial.columns["x"] + shift * trial.arm})
    assert row_of(result, "allocation").verdict == verdict


def test_a_grave_doubt_comes_before_other_warnings(tmp_path):
    trial = UnsignedTrial.with_plan(PLAN, tmp_path, None)
    trial.write(with_deaths((30, 30)))
    trial.look(CUTOFF)
    context = trial.taken[0].context
    findings = [Finding(f"other-{k}", f"Other {k}.") for k in range(4)]
    findings.append(Finding("events-found-late", "Events are late."))
    context.record.findings[:] = findings
    assert Warnings.of(context).brief[0] == "Events are late."


def test_a_trend_shows_where_the_only_contact_is_the_outcomes_visit(tmp_path):
    """Those in follow-up were last seen at entry, and all but a few who are due are on file."""
    plan = small_trial.PLAN.replace("follow_up = 30", "follow_up = 90")
    frame = small_trial.subjects().assign(y_day=lambda rows: rows.entry + 90)
    frame["y"] += (frame.arm == "active") * frame.entry / 20
    frame.loc[(frame.y_day > 200) | (frame.id % 25 == 0), ["y", "y_day"]] = np.nan
    plan = plan.replace("[analysis]", 'last_contact = "seen"\n[analysis]')
    trial = UnsignedTrial.with_plan(plan, tmp_path, None)
    trial.write(frame.assign(seen=frame.y_day.fillna(frame.entry)))
    trial.look(200)
    assert "(p < 0.001)" in trial.findings()["effect-changes-with-entry"].text
