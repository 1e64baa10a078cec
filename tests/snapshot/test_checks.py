import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import lagged_trials
from interlook import DataError
from interlook.examples import TEMPLATES
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.loading import parse_plan
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.checks.engines import run_with_great_expectations, run_with_pandas
from interlook.snapshot.checks.suite import CheckSuite
from interlook.snapshot.formats.readers import wanted_columns
from interlook.snapshot.formats.text_table import from_frame, numbered
from tests.support import Trial, estimate

EXAMPLE = TEMPLATES["lagged"]
BINARY = lagged_trials.binary(np.random.default_rng(1), 200)


@pytest.fixture
def trial(tmp_path, cli):
    return Trial.copy_of(EXAMPLE, tmp_path, cli)


def test_all_faults_come_at_once_with_file_row_and_cause_and_use_up_no_look(trial):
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


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_great_expectations_and_pandas_find_the_same_rows(seed):
    rng, plan = np.random.default_rng(seed), parse_plan(EXAMPLE.plan.read_bytes(), "plan")
    tables = {}
    for name, spec in plan.tables.items():
        frame = pd.read_csv(EXAMPLE.snapshot / spec.file, dtype=str).head(40)
        junk = rng.choice(["", "x", "0", "P003", "dead"], frame.shape)
        frame = frame.mask(rng.random(frame.shape) < 0.2, junk).sample(
            frac=0.9, axis=1, random_state=rng
        )
        tables[name] = from_frame(name, numbered(frame), wanted_columns(plan, name))
    snapshot = parse_snapshot(plan, tables, Cutoff.parse(100))
    for suite in (CheckSuite(snapshot, name) for name in tables):
        failures = run_with_pandas(suite.frame, suite.checks)
        assert run_with_great_expectations(suite.frame, suite.checks) == failures
        assert any(failures)


@pytest.mark.parametrize("date", ["1988-02-30", "04/05/1988", "1988-04", "10338"])
def test_a_date_that_is_not_a_whole_iso_date_is_refused(udca, date):
    udca.write(
        udca.read().assign(failure=lambda frame: frame["failure"].mask(frame.index == 1, date))
    )
    run = udca.validate("1990-12-31")
    assert run.code == 3
    assert f"row 3 (id '2'), column 'failure': '{date}' is not a date" in run.err


def test_tables_without_rows(trial):
    trial.write(trial.read("discharges.csv").head(0), "discharges.csv")
    estimates = trial.look(150).json["estimates"]
    assert estimates["aipw2"] == estimates["aipw1"]
    trial.write(trial.read().head(0))
    assert "nobody had entered by the cutoff" in trial.validate(150).err


def test_keep_leaves_out_rows_and_their_visits(trial):
    subjects = trial.read()
    trial.write(subjects.assign(site=np.arange(len(subjects)) % 3 * 1.0))
    trial.edit_plan('# keep = { ITTFL = "Y" }', "keep = { site = [0, 2] }")
    assert "Enrolled by 300: 401 " in trial.validate(300).out
    trial.edit_plan("[0, 2]", '"north"')
    assert "keep leaves no row, for want of 'north'" in trial.validate(300).err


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
