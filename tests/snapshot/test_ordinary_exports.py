"""What real exports hold besides their data, and what they cannot mean."""

import pandas as pd
import pyreadstat
import pytest

from interlook.errors import DataError, PlanError
from tests.small_trial import subjects
from tests.snapshot.assembling import GEE, assembled, plan_with
from tests.snapshot.reading import csv

TWO = "id,entry,arm,y,day,x 1,0,a,5,30,{} 2,0,b,6,30,{}"
WITH_X = '[analysis]\nbaseline = "x"\n'
EVENTS = (
    '[adverse_events]\nfile = "e.csv"\nid = "id"\ndate = "on"\nterm = "t"\nbody_system = "t2"\n'
)
DATED = "id,entry,arm,y,day 1,{},a,, 2,2024-03-10,b,,"
MARCH_15 = 19797


def test_na_is_north_america_where_the_file_or_the_plan_says_so():
    frame = pd.DataFrame(
        {
            "id": [1, 2],
            "entry": 0,
            "arm": ["a", "b"],
            "y": ["5", "NA"],
            "day": [30, None],
            "x": ["NA", "EU"],
        }
    )
    typed = assembled(f'{WITH_X}[subjects]\nfile = "s.parquet"', s_parquet=frame.to_parquet())
    said = assembled(WITH_X + '[subjects]\nnot_missing = { x = "NA" }', s=TWO.format("NA", "EU"))
    assert (typed.subjects["x"], typed.subjects["y"], said.subjects["x"]) == (
        ["NA", "EU"],
        [5, None],
        ["NA", "EU"],
    )
    silent = assembled(WITH_X, s=TWO.format("NA", "EU"))
    assert silent.subjects["x"] == [None, "EU"]
    assert silent.finding("na-read-as-missing").columns == ("x",)
    assert assembled(WITH_X + '[subjects]\nmissing = "NA"', s=TWO.format("NA", "EU")).codes == []


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (("N/A", "3"), [None, 3]),
        (("#N/A", "3"), [None, 3]),
        (("N/A", "no"), ["N/A", "no"]),
        (("1_Good", "2_Poor"), ["1_Good", "2_Poor"]),
        (("<65", "65-80"), ["<65", "65-80"]),
    ],
)
def test_numbers_and_labels(cells, values):
    assert assembled(WITH_X, s=TWO.format(*cells)).subjects["x"] == values


@pytest.mark.parametrize(("term", "is_warned"), [("x", True), ("C(x)", False)])
def test_a_code_is_used_as_a_number_only_outside_c(term, is_warned):
    found = assembled(f'[analysis]\nbaseline = "{term}"', s=TWO.format(1, 99) + " 3,0,a,,,2")
    assert ("possible-missing-code" in found.codes) == is_warned


def test_units_totals_and_empty_rows_are_left_out_and_counted():
    rows = "id,entry,arm,y,day ,days,,mmHg,days 1,0,a,5,30 2,0,b,6,30 3,,,, Total,,,11 Mean:,,,5.5,"
    found = assembled("", s=rows)
    assert found.subjects["id"] == ["1", "2"]
    for words in ("units or labels: row 2", "totals: rows 6, 7"):
        assert words in found.choices
    assert ": 1 (row 5)" in found.finding("empty-rows").text


@pytest.mark.parametrize("row", ["P0,unknown,a,,", ",0,a,5,30", "Total,,,11,"])
def test_a_faulty_first_row_is_not_taken_for_one_of_those(row):
    with pytest.raises(DataError, match="row 2"):
        assembled("", s=f"id,entry,arm,y,day {row.replace('11', '11.0')} P1,0,a,5,30 P2,0,b,6,30")


def test_keep_may_empty_the_adverse_events_but_not_the_outcomes():
    found = assembled(EVENTS + 'keep = { flag = "Y" }', s=TWO, e="id,on,t,t2,flag 1,5,x,y,N")
    assert found.finding("keep-leaves-no-rows").columns == ("flag",)
    with pytest.raises(DataError, match="leaves no row"):
        assembled("[visits]\nkeep = { week = 9 }", GEE, s=TWO, v="id,week,day,y 1,4,28,1")


@pytest.mark.parametrize(
    ("onset", "counts"),
    [
        ("2024-03", True),
        ("2024-02", False),
        ("2024-06", True),
        ("2024-07", False),
        ("2024", True),
        ("2023", False),
        ("2025", False),
        ("2024---02", True),
        ("2024-03-UN", True),
        ("--01-15", True),
        ("2024-03-14T10", False),
    ],
)
def test_a_partial_onset_counts_if_it_may_lie_between_entry_and_the_cutoff(onset, counts):
    found = assembled(
        EVENTS,
        cutoff="2024-06-01",
        s=DATED.format("2024-03-15"),
        e=f"id,on,t,t2 1,{onset},x,y 2,,,",
    )
    is_said = bool({"onset-partial", "onset-missing"} & set(found.codes))
    assert (len(found.safety.events), is_said) == (counts, counts)


@pytest.mark.parametrize(
    "written",
    [
        "2024-03-15T10",
        "2024-03-15T1030",
        '"2024-03-15T10:30:15,5+01"',
        "2024-03-15T-:30",
        "20240315",
        "20240315T103015Z",
        "2024-W11-5",
        "2024-075",
    ],
)
def test_iso_8601(written):
    assert (
        assembled("", cutoff="2024-06-01", s=DATED.format(written)).subjects["entry"][0] == MARCH_15
    )


@pytest.mark.parametrize(
    ("shown_as", "unit"),
    [
        *(
            (x, 1)
            for x in (
                "DATE9.",
                "DDMMYYP10.",
                "MMDDYYS10.",
                "WORDDATX.",
                "JULIAN7.",
                "MONYY7.",
                "NLDATE20.",
                "EURDFDE9.",
                "IS8601DA.",
            )
        ),
        *(
            (x, 86_400)
            for x in ("DATETIME20.", "E8601DZ25.", "B8601DT.", "DTDATE9.", "NLDATM30.", "DATEAMPM.")
        ),
    ],
)
def test_sas_formats(shown_as, unit, tmp_path):
    entry = (MARCH_15 + 3653) * unit + unit // 2
    frame = pd.DataFrame(
        {"id": [1, 2], "entry": entry, "arm": ["a", "b"], "y": float("nan"), "day": float("nan")}
    )
    pyreadstat.write_xport(
        frame, path := tmp_path / "s.xpt", variable_format=dict.fromkeys(("entry", "day"), shown_as)
    )
    found = assembled('[subjects]\nfile = "s.xpt"', cutoff="2024-06-01", s_xpt=path.read_bytes())
    assert found.subjects["entry"] == [MARCH_15] * 2


@pytest.mark.parametrize("label", ["Screen~Failure", "NOT~ASSIGNED", "Scrnfail", "not~randomised"])
def test_what_is_no_arm_is_refused_with_a_fix_that_works(label):
    rows = f"{TWO} 3,0,{label},,,"
    with pytest.raises(DataError, match="is no arm") as refusal:
        assembled("", s=rows)
    fix = str(refusal.value).split("out with ")[1].split(". If")[0]
    assert assembled(f"[subjects]\n{fix}", s=rows).cohort.arms == ("a", "b")
    listed = f'[subjects]\narms = ["a", "b", "{label.replace("~", " ")}"]'
    assert len(assembled(listed, s=rows).cohort.arms) == 3


def test_dates_far_outside_the_trial():
    rows = DATED + " 3,2024-04-01,a,5,{}"
    with pytest.raises(DataError, match="row 2: 'entry' is 1900-01-01"):
        assembled("", cutoff="2024-06-01", s=rows.format("1900-01-01", "2024-05-01"))
    found = assembled("", cutoff="2024-06-01", s=rows.format("2020-03-01", "2042-05-01"))
    early, late = found.with_code("outlying-date")
    assert "row 2: 'entry' is 2020-03-01" in early.text
    assert "row 4: 'day' is 2042-05-01" in late.text


def reported_late(count):
    frame = subjects()
    return frame.assign(y_day=frame["y_day"] + 40 * (frame["id"] < count))


def test_a_few_outcomes_long_after_follow_up_are_warned_of():
    found = assembled(
        '[subjects]\ncontrol = "placebo"\n[analysis]\noutcome_date = "y_day"',
        cutoff=110,
        s=csv(reported_late(2)),
    )
    finding = found.finding("outcome-after-follow-up")
    assert (finding.participants, ": 2 outcomes" in finding.text) == (("0", "1"), True)


@pytest.mark.usefixtures("quick")
def test_many_such_outcomes_are_refused_until_the_plan_is_amended(small):
    small.write(reported_late(2))
    assert small.look(110).code == 0
    small.write(reported_late(40))
    assert (small.validate(170).code, "reported_late" in small.look(170).err) == (3, True)
    small.edit_plan("follow_up = 30", "follow_up = 30\nreported_late = true")
    assert small.look(170, "--amend", "Adjudication is slow").code == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            'formula = "I(a - b) ~ arm"',
            r'only one column .*\[visits.derive\] with change = "a - b"',
        ),
        (
            'test = "arm[T.b]"',
            r"names the coefficient .* such as 'arm'.* hypothesis = \"arm\[T.b\] = 0",
        ),
    ],
)
def test_messages_that_lead_somewhere(keys, message):
    with pytest.raises(PlanError, match=message):
        plan_with(f"[analysis]\n{keys}", GEE)
