import json
import re

import pytest

from interlook.examples import DEMO, SLOPE, TEMPLATES
from tests.support import pdf_text
from tests.unsigned import UnsignedTrial

FIRST, SECOND, _ = DEMO.cutoffs


@pytest.fixture
def trial(udca_unsigned):
    return udca_unsigned


def changes(trial):
    record = json.loads((trial.looks[-1] / "closed/validation.json").read_bytes())
    return {key: record["since_last_look"][key] for key in ("vanished", "changed_arm", "values")}


def started(method, tmp_path, cli):
    trial = UnsignedTrial.copy_of(TEMPLATES[method], tmp_path, cli)
    if method == "gee":
        trial.edit_plan("# count = 30", "count = 3")
        trial.edit_plan("tipping_point =", "# tipping_point =")
    assert trial.look(TEMPLATES[method].cutoffs[0]).code == 0
    return trial


@pytest.mark.usefixtures("quick")
def test_a_vanished_participant_or_a_changed_arm_needs_a_reason(udca, cli):
    udca.look(FIRST)
    assert udca.look(SECOND, "--acknowledge", "None").code == 4
    subjects = udca.read()
    subjects.loc[1, "arm"] = "Placebo" if subjects.loc[1, "arm"] == "UDCA" else "UDCA"
    udca.write(subjects.drop(0))

    refused = udca.look(SECOND)
    assert (refused.code, len(udca.looks)) == (3, 1)
    assert "no longer enrolled: '1'" in refused.err
    assert "another arm or treatment: the id '2'" in refused.err

    run = udca.look(SECOND, "--acknowledge", "Audit of a site")
    assert run.json["acknowledged"]
    assert "1 left the data and 1 changed arm" in run.err
    assert changes(udca) == {"vanished": ["1"], "changed_arm": ["2"], "values": []}
    assert "Audit of a site" in pdf_text(udca.looks[-1] / "closed/report.pdf")
    assert "Audit of a site" not in (udca.archive / "UDCA-PBC/ledger.jsonl").read_text("utf-8")
    assert cli("reproduce", udca.archive / "UDCA-PBC").code == 0


def test_changed_entries_and_outcomes_go_into_the_closed_report(trial):
    trial.look(FIRST)
    subjects = trial.read()
    quiet = subjects.index[subjects["failure"] == ""]
    failed = subjects.index[subjects["failure"].between("1", FIRST)][0]
    entry, failure = subjects.loc[quiet[0], "randomised"], subjects.loc[failed, "failure"]
    subjects.loc[quiet[0], "randomised"] = "1988-01-01"
    subjects.loc[quiet[1], "failure"] = "1990-06-01"
    subjects.loc[quiet[2], "failure"] = "1991-06-01"  # News, not a change.
    subjects.loc[failed, "failure"] = ""
    trial.write(subjects)

    assert trial.look(SECOND).code == 0
    assert "changed since the last look: 3" in trial.findings()["values-changed"].text
    ids = subjects["patient"]
    assert {(x["id"], x["column"], x["was"], x["now"]) for x in changes(trial)["values"]} == {
        (ids[quiet[0]], "randomised", entry, "1988-01-01"),
        (ids[quiet[1]], "failure", None, "1990-06-01"),
        (ids[failed], "failure", failure, None),
    }
    assert f"randomised {entry} 1988-01-01" in trial.text()
    assert "1988-01-01" not in trial.text(side="open")


def test_another_spelling_or_column_name_is_no_change(trial):
    trial.look(FIRST)
    subjects = trial.read().rename(columns={"patient": "number"})
    trial.write(subjects.assign(arm=subjects["arm"].str.lower()))
    trial.edit_plan('"patient"', '"number"')
    assert list(trial.look(SECOND, "--amend", "A new export").json["test"]["quantities"]) == [
        "UDCA"
    ]
    assert changes(trial) == {"vanished": [], "changed_arm": [], "values": []}
    last = trial.look(DEMO.cutoffs[2], "--final")
    assert list(last.json["test"]["quantities"]) == ["UDCA"]


def test_changed_and_removed_visits_are_listed(tmp_path, cli):
    trial = started("gee", tmp_path, cli)
    visits = trial.read("visits.csv")
    first, second = visits.sort_values("date").index[:2]
    was = float(visits.loc[first, "score"])
    visits.loc[first, "score"] = "1.5"
    trial.write(visits.drop(second), "visits.csv")
    assert trial.look(SLOPE.cutoffs[1]).code == 0
    assert {(x["id"], x["was"], x["now"]) for x in changes(trial)["values"]} == {
        (visits.loc[first, "id"], f"{was:g}", "1.5"),
        (visits.loc[second, "id"], f"a row with {visits.loc[second, 'month']}", None),
    }


def test_rows_without_a_visit_label_are_matched_by_their_values(tmp_path, cli):
    trial = UnsignedTrial.copy_of(SLOPE, tmp_path, cli)
    plan = re.sub(r"(?m)^(visit|schedule|correlation) =.*", "", trial.plan.read_text("utf-8"))
    plan = plan.replace('method = "gee"', 'method = "gee"\ncluster_size = 5')
    trial.plan.write_text(re.sub(r"\[imputation\][^\[]*\[.*\n.*", "", plan), encoding="utf-8")
    assert trial.look(SLOPE.cutoffs[0]).json["look"] == 1
    visits = trial.read("visits.csv").sort_values("date", ignore_index=True)
    visits.loc[0, "score"] = "1.5"
    trial.write(visits, "visits.csv")
    assert trial.look(SLOPE.cutoffs[1]).json["look"] == 2
    assert [each["id"] for each in changes(trial)["values"]] == [visits.loc[0, "id"]]


def test_a_changed_second_treatment_counts_as_a_changed_arm(tmp_path, cli):
    trial = started("smart", tmp_path, cli)
    subjects = trial.read()
    row = subjects[subjects["second"] == "C"].sort_values("reviewed").index[0]
    subjects.loc[row, "second"] = "D"
    trial.write(subjects)
    refusal = trial.look(TEMPLATES["smart"].cutoffs[1], "--final").err
    assert f"another arm or treatment: the id {subjects.loc[row, 'id']!r}" in refusal


@pytest.mark.parametrize("flags", [(), ("--acknowledge", "Renumbered")])
def test_new_ids_are_refused_whatever_the_reason(trial, flags):
    trial.look(FIRST)
    trial.write(trial.read().assign(patient=lambda frame: "P" + frame["patient"]))
    assert "Ids must stay the same" in trial.look(SECOND, *flags).err
