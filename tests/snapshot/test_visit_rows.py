import pytest

from interlook.errors import DataError, PlanError
from tests.snapshot.assembling import GEE, assembled, plan_with

SUBJECTS = "id,entry,arm 1,0,a 2,10,b"
WIDE = "id,y_w4,y_w8,d4,d8 1,5,6,27,58 2,7,,40,"
DATED = "id,day,y 1,3,1 1,20,2 1,27, 1,30,3 1,36,4 1,42,5 1,43,6 1,90,7 2,36,8 2,40,9"
WINDOWS = "[visits]\nwindows = { 4 = [15, 42], 8 = [42, 70] }\n"


@pytest.mark.parametrize(
    ("keys", "days"),
    [
        ('wide = { y = "y_w{}", day = "d{}" }', [27, 58, 40]),
        ('wide = { y = { 4 = "y_w4", 8 = "y_w8" } }\ndate = false', [28, 56, 38]),
    ],
)
def test_wide(keys, days):
    found = assembled(f"[visits]\n{keys}", GEE, s=SUBJECTS, v=WIDE)
    assert (found.visits["y"], found.visits["week"], list(found.cohort.visits.time)) == (
        [5, 6, 7],
        ["4", "8", "4"],
        days,
    )
    assert assembled(f"[visits]\n{keys}", GEE, cutoff=35, s=SUBJECTS, v=WIDE).visits["y"] == [5]
    with pytest.raises(
        DataError, match=r"v.csv, row 2 \(id '1'\), column 'y_w8': 'six' is not a number"
    ):
        assembled(f"[visits]\n{keys}", GEE, s=SUBJECTS, v=WIDE.replace("6", "six"))


@pytest.mark.parametrize(
    ("keys", "cutoff", "values"),
    [
        (WINDOWS, 100, [3, 6, 8]),
        (WINDOWS, 28, [2]),
        (WINDOWS + 'repeats = "first"', 100, [2, 6, 8]),
        (WINDOWS + 'repeats = "last"', 100, [5, 6, 9]),
        (WINDOWS + 'repeats = "last"', 37, [4, 8]),
        (
            '[visits]\nwindows = "nearest"\nschedule = { 0 = 0, 4 = 28, 8 = 56 }\n'
            'repeats = "first"',
            100,
            [1, 6, 8],
        ),
    ],
)
def test_windows_choose_among_the_rows_by_the_cutoff(keys, cutoff, values):
    found = assembled(keys, GEE, cutoff, s=SUBJECTS, v=DATED)
    assert found.visits["y"] == values
    assert "0" not in found.visits["week"]
    assert "Where a visit has several rows" in found.choices


def test_what_windows_leave_out_is_counted_and_what_they_cannot_settle_is_refused():
    finding = assembled(WINDOWS, GEE, s=SUBJECTS, v=DATED).finding("outside-visit-windows")
    assert finding.text.endswith(": 2.")
    for row, message in (
        ("1,30,0", "more than one"),
        ("9,30,0", "not a participant"),
        ("1,x,0", "not a number"),
    ):
        with pytest.raises(DataError, match=message):
            assembled(WINDOWS, GEE, s=SUBJECTS, v=f"{DATED} {row}")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("windows = { 4 = [15, 45], 8 = [42, 70] }", "overlap"),
        ("windows = { 4 = [15, 42] }", "no window for the visit '8'"),
        ('wide = { y = "y_w" }', "needs {} in each pattern"),
        ('wide = { y = { 5 = "y5" } }', "not in schedule"),
        ('repeats = "mean"', "must be 'nearest'"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(PlanError, match=message):
        plan_with(f"[visits]\n{keys}", GEE)
