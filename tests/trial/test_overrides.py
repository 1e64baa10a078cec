"""[[override]]: a wrong record is replaced or set aside, and the snapshot stays as it came."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomlkit

import interlook
from interlook.errors import PlanError
from interlook.schemas.plan.loading import parse_plan
from interlook.snapshot.overrides.account import POINTER
from tests.small_trial import small_trial
from tests.support import Trial
from tests.unsigned import UnsignedTrial

TABLE, UNAPPLIED = "Overrides of the snapshot", "Overrides not applied"
FURTHER_TABLES = """
[[subjects.join]]
file = "list.csv"
id = "id"
[[secondary]]
name = "Score"
method = "gee"
formula = "score ~ arm"
test = ["arm"]
visits = { file = "visits.csv", id = "id", date = "day", visit = "visit" }
[adverse_events]
file = "events.csv"
id = "id"
date = "day"
body_system = "system"
term = "term"
serious = "serious"
[[measurements]]
name = "Laboratory"
file = "labs.csv"
id = "id"
date = "day"
parameter = "test"
value = "value"
"""


@pytest.fixture
def trial(tmp_path, cli):
    return small_trial(tmp_path, cli, UnsignedTrial)


def with_every_table(trial):
    rng, subjects = np.random.default_rng(1), trial.read()
    trial.write(subjects[["id", "arm"]], "list.csv")
    trial.write(subjects.drop(columns="arm"))
    rows = pd.DataFrame({"id": np.repeat(range(200), 2), "visit": np.tile([1, 2], 200)})
    rows["day"] = rows.id + 5 * rows.visit
    trial.write(rows.assign(score=rng.normal(size=400).round(2)), "visits.csv")
    trial.write(rows.assign(test="ALT", value=rng.integers(20, 60, 400)), "labs.csv")
    events = rows.assign(system="Skin", term="Rash", serious="N").query("id % 3 == 0")
    trial.write(events, "events.csv")
    trial.add_to_plan(FURTHER_TABLES)
    return trial


def override(trial, participant, file="subjects.csv", reason="Query 12", **keys):
    entry = {"file": file, "id": participant, "reason": reason, **keys}
    trial.add_to_plan(tomlkit.dumps({"override": [entry]}))


def put(trial, row, column, value, file="subjects.csv"):
    """Returns the value that was there."""
    frame = trial.read(file)
    was, frame.loc[row, column] = frame.loc[row, column], value
    trial.write(frame, file)
    return was


def figures(run):
    return {key: value for key, value in run.json.items() if key != "warnings"}


def analysed_outcome(trial, participant):
    cohort = trial.taken[-1].data.cohort
    return cohort.subjects.frame.y.set_axis(cohort.ids)[participant]


def statuses(trial):
    return [listed.status for listed in trial.taken[-1].data.record.overrides]


@pytest.mark.parametrize("seed", range(2))
def test_replacing_values_gives_the_results_of_a_snapshot_that_had_them(tmp_path, seed):
    ours, theirs = (
        with_every_table(small_trial(tmp_path / name, None, UnsignedTrial)) for name in "ab"
    )
    rng = np.random.default_rng(seed)
    changes = {
        "subjects.csv": ("y", f"{rng.normal():.2f}"),
        "list.csv": ("arm", "placebo"),
        "visits.csv": ("score", rng.choice(["", "3.5"]).item()),
        "events.csv": ("serious", "Y"),
        "labs.csv": ("value", str(rng.integers(900, 990))),
    }
    for file, (column, now) in changes.items():
        record = ours.read(file).iloc[row := 2 * rng.integers(15) + 1]
        where = {"visit": record.visit} if "visit" in record else {}
        was = put(theirs, row, column, now, file)
        override(ours, record.id, file, where=where, column=column, was=was, now=now)
    record = (events := theirs.read("events.csv")).iloc[row := 2 * rng.integers(15)]
    theirs.write(events.drop(row), "events.csv")
    override(ours, record.id, "events.csv", where={"day": record.day})

    assert figures(ours.look(120)) == figures(theirs.look(120))
    assert ours.tables("safety") == theirs.tables("safety")
    assert ours.outcome("Score").analysis
    assert statuses(ours) == ["applied"] * 6
    by_api = interlook.analyse(ours.plan, ours.snapshot, cutoff=120)
    assert by_api["Score"].statistic == theirs.outcome("Score").analysis.test.statistic


def test_following_the_pointer_files_the_look_and_lists_the_change(trial):
    put(trial, 7, "y_day", "3")
    refusal = trial.look(120).err
    assert "subjects.csv, row 9 (id '7'), column 'y_day': '3' is earlier" in refusal
    assert refusal.count(POINTER) == 1
    override(trial, 7, column="y_day", was=3, now=37)
    assert trial.look(120).code == 0
    assert trial.tables("record")[TABLE][1:] == [
        ["7", "subjects.csv", "y_day", "3", "37", "Query 12"]
    ]
    assert TABLE in trial.page_one()
    assert "verrid" not in trial.text(side="open")
    archived = trial.looks[0] / "closed/snapshot/subjects.csv"
    assert archived.read_bytes() == (trial.snapshot / "subjects.csv").read_bytes()
    assert trial.differences() == []


def test_only_refusals_of_single_records_point_to_it(trial):
    with_every_table(trial)
    put(trial, 4, "day", "soon", "visits.csv")
    assert trial.look(120).code == 0
    assert POINTER in trial.outcome("Score").omitted
    trial.write(trial.read().drop(columns="y"))
    assert POINTER not in trial.look(150).err


def test_it_is_no_amendment_and_a_look_can_be_repeated_or_corrected(trial):
    was, first = trial.read().y[7], trial.look(120).json
    override(trial, 7, column="y", was=was, now=5, cutoff=150)
    assert trial.look(120).json == first
    trial.edit_plan("cutoff = 150", "")
    assert "with other overrides" in trial.look(120).err
    corrected = trial.look(120, "--correct", "A wrong value").json
    assert corrected["test"] != first["test"]
    assert corrected["amendments"] == []
    assert trial.look(120).json == corrected
    assert trial.look(150).json["amendments"] == []
    assert trial.taken[-1].data.record.since_last_look.values == []
    assert trial.differences() == []


def test_the_next_look_is_compared_with_what_was_in_force_then(trial):
    was = trial.read().y[7]
    override(trial, 7, column="y", was=was, now=5, cutoff=120)
    trial.look(120), trial.look(150)
    (change,) = trial.taken[-1].data.record.since_last_look.values
    assert (change.id, change.was, change.now) == ("7", "5", was)
    assert "override-not-applied" not in trial.findings()
    assert trial.differences() == []


def test_a_mistyped_cutoff_gets_a_warning(trial):
    override(trial, 7, column="y", was=trial.read().y[7], now=5, cutoff=12)
    trial.look(120)
    assert trial.findings()["override-not-applied"].severity == "warning"


@pytest.mark.parametrize(
    ("participant", "keys", "cause"),
    [
        ("07", {"column": "y_day", "was": 37}, "no row with that id"),
        (7, {"column": "y_day", "was": 73}, "is not the override's `was`"),
        (7, {"column": "yday", "was": 37}, "did you mean 'y_day'?"),
        (7, {"column": "x", "was": 1}, "does not read the column 'x'"),
        (7, {"column": "y_day", "was": 37, "where": {"entry": 8}}, "that value of 'entry'"),
    ],
)
def test_a_new_override_that_does_not_fit_is_refused_by_hand(trial, participant, keys, cause):
    override(trial, participant, now=38, **keys)
    run = trial.look(120)
    assert (run.code, cause in run.err) == (3, True), run.err


@pytest.mark.parametrize(
    ("mended", "status", "code"),
    [("5.0", "mended", "override-not-needed"), ("0.5", "changed", "override-not-applied")],
)
def test_the_sponsors_later_value_counts(trial, mended, status, code):
    put(trial, 7, "y", "50")
    override(trial, 7, column="y", was=50, now=5)
    trial.look(120)
    put(trial, 7, "y", mended)
    assert trial.look(150).code == 0
    assert statuses(trial) == [status]
    assert code in trial.findings()
    assert analysed_outcome(trial, "7") == float(mended)
    assert UNAPPLIED in trial.tables("record")


def test_was_never_chooses_among_rows(trial):
    with_every_table(trial)
    put(trial, 0, "serious", "Y", "events.csv")
    keys = {"column": "serious", "was": "N", "now": "Y"}
    override(trial, 0, "events.csv", where={"term": "Rash"}, **keys)
    assert "they differ in 'day', 'serious'" in trial.look(120).err


def test_the_row_that_is_left_of_a_mended_duplicate_stays(trial):
    whole = trial.read()
    trial.write(pd.concat([whole, whole.loc[[7]]]))
    assert POINTER in trial.look(120).err
    override(trial, 7, rows="duplicates")
    assert trial.look(120).json["enrolled"] == 121
    trial.write(whole)
    assert trial.look(150).json["enrolled"] == 151
    assert statuses(trial) == ["mended"]


def test_a_row_without_an_id_can_be_given_one(trial):
    put(trial, 7, "id", "")
    assert POINTER in trial.look(120).err
    override(trial, "", where={"entry": 7}, column="id", was="", now=7)
    assert trial.look(120).json["enrolled"] == 121
    assert "allocation-overridden" in trial.findings()


def test_another_randomisation_number_gives_its_arm_with_a_warning(trial):
    subjects = trial.read().assign(number=lambda frame: "R" + frame.id)
    spare = pd.DataFrame({"number": ["R900"], "arm": "placebo"})
    trial.write(pd.concat([subjects[["number", "arm"]], spare]), "list.csv")
    trial.write(subjects.drop(columns="arm"))
    trial.add_to_plan('[[subjects.join]]\nfile = "list.csv"\nid = "number"')
    override(trial, 7, column="number", was="R7", now="R900")
    assert trial.look(120).code == 0
    cohort = trial.taken[-1].data.cohort
    assert cohort.subjects.frame.arm.set_axis(cohort.ids)["7"] == "placebo"
    assert "allocation-overridden" in trial.findings()


def test_a_number_takes_the_files_decimal_mark(trial):
    trial.read().replace(r"\.", ",", regex=True).to_csv(
        trial.snapshot / "subjects.csv", sep=";", index=False
    )
    was = float(pd.read_csv(trial.snapshot / "subjects.csv", sep=";", decimal=",").y[7])
    override(trial, 7, column="y", was=was, now=1.25)
    assert trial.look(120).code == 0
    assert analysed_outcome(trial, "7") == 1.25


def test_two_overrides_of_one_value_are_refused(trial):
    for now in (38, 39):
        override(trial, 7, column="y_day", was=37, now=now)
    assert "override[1] and override[2]" in trial.look(120).err


def test_another_arm_needs_acknowledging_and_stays_behind_the_mask(trial):
    trial.add_to_plan("[report]\nmask_arms = true")
    trial.look(120)
    override(trial, 7, reason="Kit 4 was a dummy", column="arm", was="active", now="placebo")
    keys = {"column": "y_day", "was": 39, "now": 38, "where": {"arm": "active"}}
    override(trial, 9, reason="Stopped ACTIVE, early", **keys)
    assert "--acknowledge" in trial.look(150).err
    assert trial.look(150, "--acknowledge", "The list was misread").code == 0
    assert "overridden the arm" in trial.page_one()
    assert trial.tables("record")[TABLE][1:] == [
        ["7", "subjects.csv", "arm", "withheld", "withheld", "withheld"],
        ["9", "subjects.csv, arm = withheld", "y_day", "39", "38", "withheld"],
    ]
    for name in ("validation", "results", "look"):
        assert "placebo" not in (trial.looks[-1] / f"closed/{name}.json").read_text()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"file": "subject.csv", "rows": "all"}, "Did you mean 'subjects.csv'?"),
        ({"column": "y", "was": "SECRET"}, "column, was and now together"),
        ({}, "needs where"),
        ({"file": "events.csv", "column": "term", "was": "SECRET", "now": ""}, "needs where"),
        ({"column": "id", "was": "SECRET", "now": "1"}, "changes an id"),
        ({"where": "SECRET"}, "override[1].where"),
        ({"id": ["SECRET"], "rows": "all"}, "override[1].id"),
    ],
)
def test_a_fault_in_the_plan_quotes_no_data(trial, keys, cause):
    plan = tomllib.loads(trial.plan.read_text() + FURTHER_TABLES)
    plan["override"] = [{"file": "subjects.csv", "id": "SECRET", "reason": "SECRET"} | keys]
    with pytest.raises(PlanError) as refusal:
        parse_plan(tomlkit.dumps(plan).encode(), "plan")
    assert cause in str(refusal.value)
    assert "SECRET" not in str(refusal.value)


@pytest.mark.usefixtures("quick")
def test_the_watcher_takes_it_up_keeps_it_closed_and_outlasts_it(tmp_path, cli):
    trial = small_trial(tmp_path, cli, Trial)
    whole = trial.read()
    trial.write(pd.concat([whole, whole.loc[[7]].assign(id="SECRET", y="SECRET")]))
    trial.drop(120)
    runs = [trial.watch()]
    override(trial, "SECRET", reason="SECRET", where={"y": "SECRET"})
    runs.append(trial.watch())
    trial.write(whole)
    override(trial, "SECRET", reason="Added too late", rows="all")
    trial.drop(150)
    runs.append(trial.watch())
    assert trial.events == [("refused", "120"), ("look", "120"), ("look", "150")]
    listed = json.loads((trial.looks[-1] / "closed/validation.json").read_text())["overrides"]
    assert [entry["status"] for entry in listed] == ["no-match", "no-match"]
    public = (path for path in trial.archive.rglob("*.*") if "closed" not in path.parts)
    assert not any(b"SECRET" in path.read_bytes() for path in public)
    assert not any("SECRET" in run.out + run.err for run in runs)
