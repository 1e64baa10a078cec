import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import interlook
from interlook.errors import DataError, PlanError
from tests.snapshot.assembling import GEE, assembled, plan_with

ROWS = "id,entry,arm,u,v,sex,day 1,0,a,4,2,F,30 2,0,b,0.3,0.1,m,30 3,0,b,,1,f,"


@pytest.mark.parametrize(
    ("expression", "values"),
    [
        ("u - v", [2, 0.2, None]),
        ("I(u / v)", [2, 3, None]),
        ("u - v >= 0.2", [1, 1, None]),
        ("1 < u <= 4 or sex == 'M'", [1, 1, None]),
        ("(u > 1) & (sex == 'f')", [1, 0, None]),
        ("not u > 1", [0, 1, None]),
        ("-log2(`u`) ** 2 * (v > 1)", [-4, 0, None]),
        ("u", [4, 0.3, None]),
    ],
)
def test_expressions(expression, values):
    assert assembled(f'[subjects.derive]\ny = "{expression}"', s=ROWS).subjects[
        "y"
    ] == pytest.approx(values)


@given(st.lists(st.tuples(st.floats(-1e6, 1e6), st.floats(-1e6, 1e6)), min_size=2, max_size=6))
def test_no_digit_is_lost_on_the_way(pairs):
    rows = " ".join(f"{k},0,{'ab'[k % 2]},{u!r},{v!r},30" for k, (u, v) in enumerate(pairs))
    found = assembled(
        '[subjects.derive]\nw = "u * v"\ny = "w - u"', s=f"id,entry,arm,u,v,day {rows}"
    )
    assert found.subjects["y"] == [u * v - u for u, v in pairs]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('''y = "__import__('os')"''', "calls __import__"),
        ('y = "u.real"', "may not contain"),
        ('y = "scale(u)"', "belongs in the model's formula"),
        ('y = "u = 1"', "Compare with =="),
        ('y = "u > 1 & v > 1"', "write `and`"),
        ('y = "y + 1"', "another name"),
        ('y = "w"\nw = "u"', "put that first"),
        ('y = "u"\nunused = "v"', "which the plan does not use"),
        ('x = "y - u"\n[analysis]\nbaseline = "x"', "derived from 'y'"),
        ('''x = "arm == 'a'"\n[report]\nmask_arms = true\nbaseline = "x"''', "undo the mask"),
        ("[subjects.recode.arm]\na = [1, 2]\nb = 2", "recodes '2' in 'arm' in two ways"),
        ("[subjects.keep]\narm = { but = 1 }", "those to leave out"),
    ],
)
def test_bad_rules_are_refused_with_the_plan(line, message):
    with pytest.raises(PlanError, match=message):
        plan_with(f"[subjects.derive]\n{line}")


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("u / (v - 2) > 1", "s.csv, row 2: the derived column 'y' is undefined"),
        ("sex + 1", "row 2 .*column 'sex': 'F' is not a number"),
        ("uu + 1", "no column 'uu', which subjects.derive names"),
    ],
)
def test_bad_inputs_are_refused_with_their_place(expression, message):
    with pytest.raises(DataError, match=message):
        assembled(f'[subjects.derive]\ny = "{expression}"', s=ROWS)


def test_nothing_after_the_cutoff_gets_in_through_a_derived_value():
    plan = """
        [subjects.derive]
        y = "left - entry"
        age = "(entry - born) / 365.25 >= 65"
        day = "entry + 30"
        [report]
        baseline = "age"
    """
    rows = "id,entry,arm,born,left 1,2024-01-01,a,01JAN1950,2024-01-11 "
    rows += "2,2024-01-01,b,01JAN1980,2024-06-01"
    early, late = (assembled(plan, s=rows, cutoff=day) for day in ("2024-03-01", "2024-06-01"))
    assert (early.subjects["y"], late.subjects["y"], early.subjects["age"]) == (
        [10, None],
        [10, 152],
        [1, 0],
    )
    assert (early.subjects["day"][1], "left" in early.subjects, early.codes) == (None, False, [])


def test_change_from_a_baseline_that_is_a_row_of_the_visits():
    plan = """
        [[subjects.join]]
        file = "v.csv"
        id = "id"
        keep = { week = 0 }
        columns = { base = "score" }
        [visits]
        keep = { week = { not = 0 } }
        derive = { y = "score - base" }
    """
    visits = "id,week,day,score 1,0,0,10 1,4,28,12 1,8,56,15 2,4,28,7"
    assert assembled(plan, GEE, s="id,entry,arm 1,0,a 2,0,b", v=visits).visits["y"] == [2, 5, None]


@pytest.mark.parametrize("old", ['["low", "HIGH"]', "[2, 3]"])
def test_recode_takes_codes_or_their_labels(old):
    arm = pd.Categorical(["a", "low", "high"], ["unused", "a", "low", "high"])
    frame = pd.DataFrame(
        {"id": [1, 2, 3], "entry": 0, "arm": arm, "y": [1, 9, 2], "day": [30, np.nan, 30]}
    )
    frame.to_stata(file := io.BytesIO(), write_index=False)
    plan = f'[subjects]\nfile = "s.dta"\nrecode = {{ arm = {{ b = {old} }}, y = {{ "" = 9 }} }}'
    found = assembled(plan, s_dta=file.getvalue()).subjects
    assert (found["arm"], found["y"]) == (["a", "b", "b"], [1, None, 2])


def test_a_misspelt_old_value_is_warned_of():
    rows = "id,entry,arm,y,day 1,0,a,, 2,0,low~dose,, 3,0,high~dose,,"
    found = assembled('[subjects.recode.arm]\nb = ["low dose", "hihg dose"]', s=rows)
    assert found.finding("recoded-value-absent").columns == ("arm",)


def test_a_list_of_events_is_the_recoded_outcome():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": range(80), "entry": 0, "arm": ["a", "b"] * 40, "day": 30})
    table["mrs"] = rng.integers(7, size=80)
    keys = {
        "cutoff": 40,
        "control": "a",
        "follow_up": 30,
        "effect": "risk-difference",
        "outcome_date": "day",
    }
    listed = interlook.lagged(table, outcome="mrs", event=[0, 1, 2, 3], **keys)
    shares = (table["mrs"] <= 3).groupby(table["arm"]).mean()
    assert listed.table.loc[("ipw", "b"), "estimate"] == pytest.approx(shares["b"] - shares["a"])
    assert any("count as no event: 4, 5, 6" in warning for warning in listed.warnings)
    with pytest.raises(DataError, match="'6' is not one of"):
        interlook.lagged(table, outcome="mrs", event=[0, 1], levels=list(range(6)), **keys)


@pytest.mark.parametrize(
    ("choice", "ids"),
    [
        ('{ not = "" }', "124"),
        ('{ not = ["x", "Y"] }', "1345"),
        ('{ not = ["", "x"] }', "14"),
        ('""', "3"),
    ],
)
def test_keep(choice, ids):
    rows = "id,entry,arm,y,day,c 1,0,a,,,w 2,0,b,,,X 3,0,a,,,NA 4,0,b,,,z 5,0,a,,,-9"
    assert (
        "".join(
            assembled(f"[subjects]\nmissing = -9\nkeep = {{ c = {choice} }}", s=rows).subjects["id"]
        )
        == ids
    )


@pytest.mark.parametrize("expression", ["entry + 30", "entry + 30 + 0 * y"])
def test_a_derived_date_of_the_outcome_is_blank_for_those_without_one(expression):
    found = assembled(
        f'[subjects.derive]\nday = "{expression}"', s="id,entry,arm,y 1,0,a,5 2,0,b, 3,80,b,6"
    )
    assert (found.subjects["day"], found.subjects["y"]) == ([30, None, None], [5, None, None])
