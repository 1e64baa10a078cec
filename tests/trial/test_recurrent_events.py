"""A table of recurrent events through a trial's looks."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import interlook
from interlook.methods.recurrent.forecast import EventForecast
from interlook.methods.recurrent.histories import Histories
from interlook.methods.recurrent.information import EventProcess
from interlook.schemas.plan.loading import parse_plan
from interlook.simulation.described import described
from interlook.simulation.dry_run import dry_run
from interlook.simulation.trial import Cutter, SimulatedEvents, SimulatedTrial
from interlook.trial.protocol import PRIMARY
from tests.unsigned import UnsignedTrial

PLAN = """
format = 1
trial = { id = "R", max_subjects = 80, enrolment = [0, 80] }
monitoring = { alpha = 0.025, alternative = "less", looks = [0.5, 1], boundary = "spending-pocock" }

[subjects]
file = "s.csv"
id = "id"
entry = "entry"
last_contact = "seen"
arm = "arm"
control = "c"

[analysis]
method = "recurrent"
events = { file = "e.csv", id = "id", date = "day" }
follow_up = 50
better = "lower"
"""
SEVERE = """
[[secondary]]
name = "Severe"
method = "recurrent"
events = { file = "e.csv", id = "id", date = "day", keep = { grade = "severe" } }
better = "lower"
"""


@pytest.fixture
def trial(tmp_path, cli):
    """Participant k enters on day k, and has k % 4 events, ten days apart. The first is severe."""
    trial = UnsignedTrial.with_plan(PLAN, tmp_path, cli)
    subjects = pd.DataFrame({"id": range(80), "entry": range(80), "arm": list("ccaac") * 16})
    trial.write(subjects.assign(seen="", died=""), "s.csv")
    rows = [(k, k + 10 * j, "mild" if j > 1 else "severe") for k in range(80) for j in range(1, 4)]
    events = pd.DataFrame(rows, columns=["id", "day", "grade"])
    trial.write(events[events.day - events.id <= 10 * (events.id % 4)], "e.csv")
    return trial


def add_events(trial, *rows):
    events = trial.read("e.csv")
    trial.write(pd.concat([events, pd.DataFrame(rows, columns=events.columns)]), "e.csv")


def test_only_events_in_the_time_at_risk_count_and_the_others_are_named(trial):
    trial.add_to_plan('[conduct]\ndeath = "died"' + SEVERE)
    subjects = trial.read("s.csv")
    subjects.loc[0, "died"], subjects.loc[4, "seen"] = "20", "30"
    trial.write(subjects, "s.csv")
    odd = [(0, 25), (4, 35), (8, 2), (12, 63), (16, 16), (16, 16), (20, 70), (79, 500)]
    add_events(trial, *((*row, "mild") for row in odd))
    assert trial.look(200, "--no-test").json["events"] == 120 + 3
    named = {code: found.participants for code, found in trial.findings().items()}
    assert {code: named[code] for code in named if code.startswith("event-")} == {
        "event-after-death": ("0",),
        "event-after-follow-up": ("4",),
        "event-before-entry": ("8",),
        "event-repeated": ("16",),
    }
    by_arm = trial.outcome("Primary outcome").analysis.details["by_arm"]
    assert sum(arm["person_time"] for arm in by_arm.values()) == 78 * 50 + 20 + 26
    assert trial.outcome("Severe").analysis.events == 60
    assert "e.csv" not in trial.text(side="open")


def test_changes_between_exports_are_listed_and_the_looks_are_reproduced(trial):
    assert trial.look(60).code == 0
    events = trial.read("e.csv")
    events.loc[events.id == "5", "day"] = "17"
    trial.write(events[events.id != "1"], "e.csv")
    add_events(trial, (4, 9, "mild"), (4, 61, "mild"), (8, 9, "mild"), (8, 9, "mild"))
    trial.add_to_plan('[[override]]\nfile = "e.csv"\nid = 8\nrows = "duplicates"\nreason = "Twice"')
    assert trial.look(90).code == 0
    changes = trial.taken[-1].data.record.since_last_look.values
    assert [(change.id, change.was, change.now) for change in changes] == [
        ("1", "a row with 11", None),
        ("4", None, "9"),
        ("5", "15", "17"),
        ("8", None, "9"),
    ]
    assert trial.differences() == []
    trial.write(events[::2], "e.csv")
    assert "--acknowledge" in trial.look(100).err
    trial.edit_plan('date = "day"', 'date = "day", keep = { grade = "severe" }')
    assert "events.keep" in trial.look(100, "--amend", "Only severe ones").err


@pytest.mark.parametrize(
    ("row", "fault"), [((99, 5, "mild"), "is not a participant"), ((3, "", "mild"), "is blank")]
)
def test_a_faulty_row_is_refused(trial, row, fault):
    add_events(trial, row)
    assert fault in trial.look(60).err


def test_a_table_without_rows_refuses_the_test_but_not_a_review(trial):
    trial.write(trial.read("e.csv")[:0], "e.csv")
    assert "nobody has had an event" in trial.look(60).err
    assert trial.look(60, "--no-test").json["review"]


def test_a_test_needs_a_measure_of_its_information():
    assert not parse_plan((PLAN + SEVERE).encode(), "plan").secondary[0].small_sample
    with pytest.raises(interlook.PlanError, match="'Severe': max_information is missing"):
        parse_plan(f"{PLAN}{SEVERE}tested = true".encode(), "plan")


def test_simulated_outcomes_have_the_designs_moments_and_a_dry_run_reads_them(tmp_path):
    design = "design = { effect = 0.5, control_rate = %g, overdispersion = 0.5 }\n"
    text = PLAN.replace("= 80,", "= 4000,") + design % 2 + SEVERE + design % 1
    text += "tested = true\nterminal_date = 'died'\nfollow_up = 30\n[simulation]\nlooks = [60, 200]"
    scenario = described(parse_plan(text.encode(), "plan"), null=False)
    cohorts = (Cutter(scenario.plan)(scenario.trial(1, k)[0], 200) for k in range(25))
    counts = np.hstack([np.bincount(x.events.owner, minlength=4000)[x.arm == 0] for x in cohorts])
    for terms, moment in ((counts, 2), ((counts - 2) ** 2, 2 + 0.5 * 2**2)):
        assert terms.mean() == pytest.approx(moment, abs=3.3 * terms.std() / len(terms) ** 0.5)
    for name, content in dry_run(scenario, 1)[0].items():
        (tmp_path / name).write_bytes(content)
    results = interlook.analyse(tmp_path / "plan.toml", tmp_path, cutoff=200)
    for estimate, se in (found.table.iloc[0, :2] for found in results.values()):
        assert estimate == pytest.approx(np.log(0.5), abs=3 * se)


def driven_by_events(trial, events):
    trial.edit_plan("follow_up = 50", f"max_events = {events}")
    trial.edit_plan("spending-pocock", "spending-obrien-fleming")


def test_a_trial_that_is_driven_by_events_spends_alpha_by_their_number(trial):
    driven_by_events(trial, 120)
    first, second, last = (trial.look(cutoff).json for cutoff in (70, 95, 109))
    days = trial.read("e.csv").day.astype(float)
    fractions = [(days <= cutoff).sum() / 120 for cutoff in (70, 95)]
    assert [look["information_fraction"] for look in (first, second)] == pytest.approx(fractions)
    assert [look["final"] for look in (first, second, last)] == [False, False, True]
    spent = 2 * stats.norm.sf(stats.norm.isf(0.0125) / np.sqrt(fractions))
    assert [first["alpha_spent"], second["alpha_spent"]] == pytest.approx(spent, rel=1e-6)

    # The count is only a clock, so the looks' correlation is not the root of its ratio.
    early, late = (look.result.influence[PRIMARY].iloc[:, 0] for look in trial.taken[:2])
    correlation = (early * late).sum() / ((early**2).sum() * (late**2).sum()) ** 0.5
    pair = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
    assert 1 - pair.cdf([-first["boundary"], -second["boundary"]]) == pytest.approx(
        spent[1], abs=2e-5
    )
    assert "Events, first and later ones, over the planned 120" in trial.text()
    assert trial.differences() == []


def test_an_amendment_to_max_events_counts_the_earlier_looks_events_too(trial):
    first = trial.look(70).json
    trial.edit_plan("follow_up = 50", "follow_up = 50\nmax_events = 150")
    assert trial.look(95, "--amend", "The protocol counts events").code == 0
    earlier, _ = trial.taken[-1].result.hypotheses[PRIMARY].boundaries
    assert earlier.fraction == pytest.approx(first["events"] / 150)


def test_the_forecast_of_events_and_of_precision_is_the_closed_form():
    """All enter at once, none leaves, and events come evenly: twice as many take twice as long."""
    rng, plan = np.random.default_rng(0), parse_plan(PLAN.encode(), "plan")
    owner = np.repeat(np.arange(400), rng.negative_binomial(1, 1 / 3, 400))
    events = SimulatedEvents(owner, rng.permutation(np.linspace(0, 40, len(owner))))
    trial = SimulatedTrial(np.zeros(400), {}, [40], ("c", "a"), np.arange(400) % 2, events=events)
    cohort = Cutter(plan)(trial, 40)
    histories = Histories.of(cohort, None)
    forecast, k = EventForecast(cohort, histories, None), EventProcess.pooled(histories)
    when, low, high = forecast(2 * len(owner), 400)
    assert (when, (low - 40) * (high - 40)) == pytest.approx((80, 40**2), rel=2 / len(owner))
    mean = len(owner) / 400
    share = (1 + 2 * k.overdispersion * mean) / (2 + 2 * k.overdispersion * mean)
    assert forecast.share_of_precision("lwyy", 2 * len(owner), 400) == pytest.approx(
        share, rel=2 / len(owner)
    )
    assert EventForecast(cohort, histories, 50)(2 * len(owner), 400)[0] == np.inf
    # With last contacts 10 days before the cutoff, and a rate that falls to a third on day 10.
    slower = Histories(np.full(400, 40.0), owner, np.interp(histories.at, [0, 20, 40], [0, 10, 40]))
    forecast = EventForecast(Cutter(plan)(trial, 50), slower, None)
    assert forecast(2 * len(owner), 400)[0] == pytest.approx(50 + 60, rel=4 / len(owner))


def test_a_terminal_event_is_a_last_row_of_the_events_and_the_end_of_follow_up(trial):
    """It is a contact too. After someone has left the study it does not count."""
    trial.add_to_plan('[conduct]\nleft_date = "left"')
    subjects = trial.read("s.csv").assign(left="")
    subjects.loc[[3, 4, 5, 6, 7], "died"] = ["18", "44", "15", "70", "40"]
    subjects.loc[4, "seen"], subjects.loc[7, "left"] = "30", "38"
    trial.write(subjects, "s.csv")
    trial.edit_plan("follow_up = 50", 'follow_up = 50\nterminal_date = "died"')
    ours = trial.look(100, "--no-test").json
    assert trial.findings()["terminal-event-after-follow-up"].participants == ("7",)
    assert f"It makes up 3 of the {ours['events']} events." in trial.text()

    subjects.loc[[3, 4, 5, 6, 7], "seen"] = ["18", "44", "15", "70", "38"]
    add_events(trial, *((k, subjects.died[k], "death") for k in (3, 4, 5, 6)))
    keys = {"cutoff": 100, "control": "c", "event_date": "day", "last_contact": "seen"}
    stacked = interlook.recurrent(subjects, trial.read("e.csv"), follow_up=50, **keys)
    assert ours["test"]["statistic"] == pytest.approx(stacked.statistic)


@pytest.mark.parametrize(
    ("events", "due", "cutoff", "code"),
    [
        (125, "", 105, "interim-at-the-planned-end"),
        (200, "final = { events = 110 }", 105, "interim-at-the-planned-end"),
        (110, "final = { date = 120 }", 105, "final-before-its-milestone"),
        (125, "final = { date = 120 }", 105, None),
        (110, "final = { events = 110 }", 105, None),
        (200, "", 105, None),
    ],
)
def test_a_look_says_if_the_plan_meant_another_to_be_final(trial, events, due, cutoff, code):
    driven_by_events(trial, events)
    trial.add_to_plan(f"[due]\n{due}")
    trial.look(70)
    trial.look(cutoff)
    codes = {"interim-at-the-planned-end", "final-before-its-milestone"}
    assert codes & trial.findings().keys() == {code} - {None}
    if code:
        flag = re.search(r"REASON (--\w+)", trial.findings()[code].text)[1]
        corrected = trial.look(cutoff, "--correct", "By the protocol", flag).json
        assert corrected["final"] == (code == "interim-at-the-planned-end")
        assert not codes & trial.findings().keys()


def test_terminal_events_that_an_export_has_lost_or_that_cannot_count_are_pointed_out(trial):
    subjects = trial.read("s.csv")
    trial.edit_plan("follow_up = 50", 'follow_up = 50\nterminal_date = "died"')
    trial.write(subjects.assign(died=[0, *range(36, 55), *[""] * 60]), "s.csv")
    assert trial.look(60).code == 0
    assert trial.findings()["terminal-event-at-entry"].participants == ("0",)
    trial.write(subjects, "s.csv")
    assert "--acknowledge" in trial.look(90).err


def test_the_events_of_an_arm_that_is_not_tested_yet_are_not_counted(trial):
    driven_by_events(trial, 200)
    trial.edit_plan(
        'control = "c"', 'control = "c"\ncontrols = "concurrent"\narms = ["c", "a", "late"]'
    )
    subjects = trial.read("s.csv")
    subjects.loc[77:79, "arm"] = "late"
    trial.write(subjects, "s.csv")
    results = trial.look(100).json
    assert "arm-not-yet-tested" in trial.findings()
    assert results["information_fraction"] == results["events"] / 200


def test_deaths_that_a_misspelt_or_blank_cause_keeps_from_counting_are_warned_of(trial):
    trial.edit_plan("follow_up = 50", 'follow_up = 50\nterminal_date = "cv"')
    trial.add_to_plan('[conduct]\ndeath = "died"\ndeath_cause = "cause"')
    trial.add_to_plan("[subjects.derive]\ncv = \"ifelse(cause == 'Cardiac', died, '')\"")
    deaths = {"died": [*range(40, 48), *[""] * 72], "cause": [*["CV"] * 6, *[""] * 74]}
    trial.write(trial.read("s.csv").assign(**deaths), "s.csv")
    assert trial.look(60, "--no-test").code == 0
    assert "8 participants have died, but none" in trial.findings()["no-terminal-event"].text
    assert trial.findings()["death-without-a-cause"].participants == ("6", "7")
    trial.edit_plan("'Cardiac'", "'CV'")
    assert trial.look(60, "--no-test", "--correct", "A slip", "--amend", "A slip").code == 0
    assert "no-terminal-event" not in trial.findings()
    checks = trial.outcome("Primary outcome").analysis.assumptions
    (deaths,) = (check.found for check in checks if check.code == "terminal-events")
    assert deaths.startswith("Deaths that do not count as events: 1 (3%) on c and 1 (4%) on a")


@pytest.mark.parametrize(("died", "warns"), [([3], True), ([0, 1], False)])
def test_an_interim_look_warns_where_those_with_the_most_events_die(trial, died, warns):
    """Whoever dies has had all their events, and an arm's mean is 1.5."""
    trial.edit_plan("follow_up = 50", 'follow_up = 50\nterminal_date = "died"')
    trial.edit_plan("max_subjects = 80", "max_subjects = 160")
    days = [k + 40 if k % 4 in died else "" for k in range(80)]
    trial.write(trial.read("s.csv").assign(died=days), "s.csv")
    trial.look(130)
    assert ("sickest-die-first" in trial.findings()) == warns
    if warns:
        assert "had 2.00 times the events expected" in trial.findings()["sickest-die-first"].text
    trial.look(140, "--final")
    assert "sickest-die-first" not in trial.findings()


@pytest.mark.parametrize("days_in_hospital", [0, 3])
def test_an_event_that_ends_in_death_shows_no_higher_rate(trial, days_in_hospital):
    """Half die of a last event, and until then have had the same events as the others."""
    trial.edit_plan("max_subjects = 80", "max_subjects = 160")
    trial.add_to_plan('[conduct]\ndeath = "died"')
    dead = range(40)
    days = [k + 40 if k in dead else "" for k in range(80)]
    trial.write(trial.read("s.csv").assign(died=days), "s.csv")
    add_events(trial, *((k, k + 40 - days_in_hospital, "severe") for k in dead))
    trial.look(130)
    checks = trial.outcome("Primary outcome").analysis.assumptions
    (found,) = (check.found for check in checks if check.code == "rate-of-the-dead")
    assert "had 1.00 times the events expected" in found
