"""One export after another: stale ones, lost records, removed participants, and masked names."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from tests.small_trial import small_trial, subjects
from tests.unsigned import UnsignedTrial

SAFETY = """
[conduct]
death = "died"
[adverse_events]
file = "ae.csv"
id = "id"
date = "onset"
body_system = "system"
term = "term"
serious = "serious"
[[measurements]]
name = "Laboratory"
file = "lab.csv"
id = "id"
date = "day"
parameter = "test"
value = "value"
"""
IDS = np.arange(200)
EVENTS = pd.DataFrame({"id": IDS, "onset": IDS + 5, "term": "Rash", "system": "Skin"}).assign(
    serious=np.where(IDS % 20, "N", "Y")
)
SAMPLES = pd.DataFrame({"id": IDS, "day": IDS + 7, "test": "ALT", "value": 20.1 + IDS % 7})
PEOPLE = subjects().assign(died=np.where(IDS == 3, 50, np.nan))


@pytest.fixture
def trial(tmp_path, cli):
    trial = small_trial(tmp_path, cli, UnsignedTrial)
    trial.add_to_plan(SAFETY)
    for frame, name in ((PEOPLE, "subjects.csv"), (EVENTS, "ae.csv"), (SAMPLES, "lab.csv")):
        trial.write(frame, name)
    return trial


def changes(trial):
    return json.loads((trial.looks[-1] / "closed/validation.json").read_text())["since_last_look"]


@pytest.mark.parametrize(
    ("name", "later", "code", "cause"),
    [
        ("ae.csv", EVENTS.iloc[:0], "saes-gone", "no longer serious: 6, for '0', '100'"),
        ("ae.csv", EVENTS.assign(onset=IDS + 111), "rows-gone", "106 of the 106 rows of adverse"),
        ("ae.csv", EVENTS.assign(serious=EVENTS.serious.mask(IDS == 20, "N")), "saes-gone", "'20'"),
        ("lab.csv", SAMPLES.iloc[50:], "rows-gone", "50 of the 104 rows of laboratory"),
        (
            "subjects.csv",
            PEOPLE.assign(died=np.where(IDS == 150, 155, np.nan)),
            "deaths-gone",
            "'3'",
        ),
        (
            "subjects.csv",
            PEOPLE.mask(np.outer(IDS < 30, PEOPLE.columns.str.startswith("y"))),
            "rows-gone",
            "30 of the 81",
        ),
    ],
    ids=["empty", "only new", "downgraded", "samples", "death", "outcomes"],
)
def test_lost_records_are_refused_until_acknowledged(trial, name, later, code, cause):
    trial.look(110)
    trial.write(later, name)
    refused = trial.look(160)
    assert (refused.code, cause in refused.err) == (3, True), refused.err
    assert trial.look(160, "--acknowledge", "The sponsor has confirmed it").code == 0
    assert "The sponsor has confirmed it" in trial.findings()[code].text


def test_ordinary_cleaning_of_safety_data_is_counted_and_not_refused(trial):
    trial.write(EVENTS[IDS != 9], "ae.csv")
    trial.look(110)
    cleaned = EVENTS.assign(
        term=EVENTS.term.mask(IDS == 20, "Dermatitis"), onset=IDS + 5 + (IDS == 40)
    )
    trial.write(cleaned[IDS != 7].sample(frac=1, random_state=0), "ae.csv")
    trial.write(SAMPLES.assign(value=SAMPLES.value + (IDS == 5), test="alt"), "lab.csv")
    assert trial.look(160).code == 0
    counts = [
        [t[key] for key in ("rows", "gone", "changed", "late")] for t in changes(trial)["tables"]
    ]
    assert counts == [[81, 0, 0, 0], [105, 1, 2, 1], [104, 0, 1, 0]]


def test_an_old_export_is_refused_for_a_test_and_gets_a_warning_at_a_review(small_unsigned):
    trial = small_unsigned
    trial.write(subjects(entered=81).iloc[:111])
    trial.look(110)
    assert trial.look(112).code == 0  # Only two outcomes have fallen due.
    assert trial.look(130, "--no-test").code == 0
    assert "stale-export" in trial.findings()
    refused = trial.look(300, "--final")
    assert (refused.code, "10 outcomes have fallen due" in refused.err) == (3, True)
    assert trial.look(300, "--final", "--acknowledge", "The sites have closed").code == 0
    assert trial.differences() == []


def test_an_export_that_ran_past_the_last_cutoff_serves_as_far_as_it_goes(small_unsigned):
    trial = small_unsigned
    trial.write(subjects(entered=121).iloc[:151])
    for cutoff in (110, 150):
        trial.look(cutoff)
    assert not {"stale-export", "export-not-newer"} & trial.findings().keys()
    assert trial.look(200).code == 3


def test_every_later_report_accounts_for_a_removed_participant(trial):
    trial.add_to_plan("[report]\nmask_arms = true")
    trial.look(110)
    for frame, name in ((PEOPLE, "subjects.csv"), (EVENTS, "ae.csv"), (SAMPLES, "lab.csv")):
        trial.write(frame[IDS != 3], name)
    for look in ((140, "--acknowledge", "Consent withdrawn"), (170,)):
        assert (run := trial.look(*look)).code == 0, run.err
    letter = trial.taken[0].data.mask.letters["active"]
    assert trial.tables("participants")["Removed from the data"][1:] == [
        ["3", letter, "Entered 3; had the outcome 33; died 50", "2", "Consent withdrawn"]
    ]
    assert f"1 on {letter}" in trial.page_one()
    trial.write(PEOPLE)
    assert trial.look(190).code == 0
    assert "Removed from the data" not in trial.text()


def test_a_mask_hides_an_arms_name_in_every_text_of_safety(trial):
    trial.write(PEOPLE.replace({"arm": {"active": "Zorvex XK-204"}}))
    trial.edit_plan(
        'serious = "serious"', 'serious = "serious"\nspecial_interest."Zorvex rash" = ["Rash"]'
    )
    trial.edit_plan('"Laboratory"', '"Zorvex monitoring"')
    trial.add_to_plan("[report]\nmask_arms = true")
    trial.write(EVENTS.assign(system="Reactions to ZORVEX"), "ae.csv")
    trial.write(
        SAMPLES.assign(test=np.array(["XK-204 level", "Zorvex level"])[IDS // 2 % 2]), "lab.csv"
    )
    trial.look(110)
    trial.write(EVENTS.assign(system="Reactions to ZORVEX")[IDS != 20], "ae.csv")
    trial.look(160, "--acknowledge", "A duplicate")
    said = trial.text() + trial.drawn()
    assert not re.search("(?i)zorvex|XK-204", said)
    assert all(f"[treatment] {rest}" in said for rest in ("rash", "level (1)", "level (2)"))


def test_a_review_without_efficacy_is_the_same_whatever_the_effect(trial, tmp_path, cli):
    secondary = '[[secondary]]\nname = "Again"\ntested = true\nmethod = "lagged"\nfollow_up = 30\n'
    secondary += (
        'outcome = "y"\noutcome_date = "y_day"\neffect = "mean-difference"\nbetter = "higher"'
    )
    trial.add_to_plan(f'{secondary}\n[report]\nefficacy_in_reviews = false\nsubgroups = ["x > 0"]')
    said = []
    for effect in (0.3, -0.3):
        trial.archive = tmp_path / str(effect)
        trial.write(subjects(effect).assign(died=PEOPLE.died))
        trial.look(110)
        assert trial.look(160, "--no-test").json["test"] is None
        said.append(re.sub(r"\d\d:\d\d UTC", "", trial.text()))
    assert said[0] == said[1]
    assert "safety review, with no efficacy results" in trial.page_one()
    assert "Rash" in said[0]
    assert trial.look(190).json["test"]


def test_a_look_reads_only_the_last_snapshot_again_and_keeps_its_spellings(trial):
    for cutoff, term in ((110, "Rash"), (130, "RASH"), (150, "rash")):
        trial.write(EVENTS.assign(term=term), "ae.csv")
        trial.look(cutoff)
    for earlier in trial.looks[:-1]:
        (earlier / "closed/snapshot/ae.csv").unlink()
    assert trial.look(170).code == 0
    assert set(trial.taken[-1].data.safety.events.term) == {"Rash"}
