import tomllib

import numpy as np
import pytest

import interlook
from benchmarks import lagged_trials
from interlook import DataError
from interlook.examples import DEMO, TEMPLATES
from tests.snapshot.reading import read_example, text_frames
from tests.support import Trial, estimate

EXAMPLE = TEMPLATES["lagged"]
BINARY = lagged_trials.binary(np.random.default_rng(1), 200)


@pytest.mark.whole
def test_all_faults_come_at_once_with_file_row_and_cause_and_use_up_no_look(tmp_path, cli):
    trial = Trial.copy_of(EXAMPLE, tmp_path, cli)
    subjects, visits = trial.read(), trial.read("discharges.csv")
    faulty, faulty_visits = subjects.copy(), visits.rename(columns={"days_home": "days_hom"})
    faulty.loc[0, "arm"] = "plcebo"
    faulty.loc[1, "status"] = "deed"
    faulty.loc[2, "severity"] = "<0.5"
    faulty.loc[3, "status_day"] = "0"
    faulty.loc[4, "entry"] = ""
    faulty.loc[5, "id"] = "P001"
    faulty.loc[6, "status_day"] = ""
    faulty.loc[7, "status"] = ""
    faulty.loc[8, "entry"] = "2020-01-01"
    faulty_visits.loc[0, "id"] = "P999"
    faulty_visits.loc[2] = faulty_visits.loc[1]
    trial.write(faulty)
    trial.write(faulty_visits, "discharges.csv")

    run = trial.look(150)

    assert (run.code, run.out, trial.looks) == (3, "", [])
    for fault in [
        "subjects.csv, row 2 (id 'P001'), column 'arm': 'plcebo' is so rare, or so like another",
        "subjects.csv, row 3 (id 'P002'), column 'status': 'deed' is not one of",
        "subjects.csv, row 4 (id 'P003'), column 'severity': '<0.5' is not a number",
        "subjects.csv, row 5 (id 'P004'), column 'status_day': '0' is earlier than the row's",
        "subjects.csv, row 6 (id 'P005'), column 'entry': the cell is blank",
        "subjects.csv, row 7 (id 'P001'), column 'id': 'P001' appears more than once",
        "subjects.csv, row 8 (id 'P007'), column 'status_day': the cell is blank although 'status'",
        "subjects.csv, row 9 (id 'P008'), column 'status': the cell is blank although 'status_day'",
        "subjects.csv, row 10 (id 'P009'), column 'entry': '2020-01-01' is a date, but the cutoff",
        "discharges.csv, row 2 (id 'P999'), column 'id': 'P999' is not a participant",
        "discharges.csv, row 4 (id 'P004'), column 'day': '64.70939' is in more than one",
        "no column 'days_home', which analysis.time_varying names. Did you mean 'days_hom'?",
    ]:
        assert fault in run.err
    trial.write(subjects)
    trial.write(visits, "discharges.csv")
    assert trial.look(150).json["look"] == 1


@pytest.mark.parametrize("date", ["1988-02-30", "04/05/1988", "1988-04", "10338"])
def test_a_date_that_is_not_a_whole_iso_date_is_refused(date):
    frames = text_frames(DEMO)
    frames["subjects.csv"].loc[1, "failure"] = date
    with pytest.raises(
        DataError, match=rf"row 3 \(id '2'\), column 'failure': '{date}' is not a date"
    ):
        read_example(DEMO, "1990-12-31", frames)


def test_tables_without_rows():
    frames = text_frames(EXAMPLE)
    subjects, visits = frames["subjects.csv"], frames["discharges.csv"].head(0)
    assert read_example(EXAMPLE, 150, {"discharges.csv": visits}).visits["id"] == []
    keys = tomllib.loads(EXAMPLE.plan.read_text("utf-8"))["analysis"]
    del keys["method"]
    found = interlook.lagged(
        subjects, visits, cutoff=150, control="placebo", visit_date="day", **keys
    )
    assert found.table.loc["aipw2"].equals(found.table.loc["aipw1"])
    with pytest.raises(DataError, match="nobody had entered by the cutoff"):
        read_example(EXAMPLE, 150, {"subjects.csv": subjects.head(0), "discharges.csv": visits})


def test_keep_leaves_out_rows_and_their_visits():
    subjects = text_frames(EXAMPLE)["subjects.csv"]
    frames = {"subjects.csv": subjects.assign(site=np.arange(len(subjects)) % 3 * 1.0)}
    unused = '# keep = { ITTFL = "Y" }'
    kept = read_example(EXAMPLE, 300, frames, (unused, "keep = { site = [0, 2] }"))
    assert len(kept.cohort) == 401
    assert set() < set(kept.visits["id"]) <= set(kept.subjects["id"])
    with pytest.raises(DataError, match="keep leaves no row, for want of 'north'"):
        read_example(EXAMPLE, 300, frames, (unused, 'keep = { site = "north" }'))


def test_a_misspelt_control_arm_gets_a_suggestion():
    with pytest.raises(DataError, match=r"nobody is in the arm 'contrl'.*Did you mean 'control'"):
        estimate(BINARY, 200, control="contrl")


def test_a_named_event_allows_one_other_value_unless_levels_list_more():
    words = BINARY.subjects["y"].map({0: "alive", 1: "dead"})
    expected = estimate(BINARY, 200).table
    assert estimate(BINARY, 200, BINARY.subjects.assign(y=words), event="dead").table.equals(
        expected
    )
    subjects = BINARY.subjects.assign(y=words.mask((words == "alive") & (words.index < 9), "None"))
    with pytest.raises(DataError, match="'None' is not one of 'dead', 'alive'"):
        estimate(BINARY, 200, subjects, event="dead")
    listed = estimate(BINARY, 200, subjects, event="dead", levels=["dead", "alive", "None"])
    assert listed.table.equals(expected)


def test_a_binary_outcome_coded_1_and_2_is_refused():
    with pytest.raises(DataError, match="'2' is not 1 or 0"):
        estimate(BINARY, 200, BINARY.subjects.assign(y=BINARY.subjects["y"] + 1))


def test_decimal_commas_are_refused_not_taken_for_categories():
    commas = BINARY.subjects["x"].map("{:.1f}".format).str.replace(".", ",")
    with pytest.raises(DataError, match="is not a number"):
        estimate(BINARY, 200, BINARY.subjects.assign(x=commas))


def test_an_id_read_as_a_float_still_joins():
    visits = BINARY.visits.assign(id=BINARY.visits["id"].map("{:.1f}".format))
    assert estimate(BINARY, 200, visits=visits).table.equals(estimate(BINARY, 200).table)
