import io
import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from interlook.errors import DataError
from tests.snapshot.assembling import GEE, assembled
from tests.support import ROOT

JOIN = '[[subjects.join]]\nfile = "j.csv"\nid = "id"\n'
BLINDED = "id,entry,y,day 1,0,5,30 2,1,6,31 3,2,,"
ARMS = "id,arm 3,a 1,a 2,b"


@pytest.mark.parametrize("subjects", [BLINDED, "id,entry,y,day,arm 1,0,5,30, 2,1,6,31, 3,2,,,"])
def test_a_join_supplies_what_the_main_table_lacks(subjects):
    found = assembled(JOIN, s=subjects, j="id,arm,y 3,a,9 1,a,5.0 2,b,7")
    assert (found.subjects["arm"], found.subjects["y"]) == (["a", "b", "a"], [5, 6, None])
    finding = found.finding("column-differs-in-join")
    assert (finding.columns, finding.participants) == (("y",), ("2",))
    assert "j.csv for the id '2'" in finding.text


@given(st.permutations(range(6)))
def test_it_is_pandas_merge_whatever_the_order(order):
    main = pd.DataFrame({"id": range(6), "entry": 0, "arm": list("ababab")})
    outcomes = pd.DataFrame({"id": order[:4], "y": [1.5, 2.5, 3.5, 4.5], "day": 30})
    files = {k: x.to_csv(index=False).encode() for k, x in (("s", main), ("j", outcomes))}
    expected = main.merge(outcomes, how="left")["y"]
    pd.testing.assert_series_equal(
        pd.Series(assembled(JOIN, **files).subjects["y"], name="y"), expected
    )


def test_every_key_works_in_a_joined_workbook():
    frame = pd.DataFrame(
        {
            "site": "X",
            "no": [1, 2, 2, 3],
            "kit": ["P", "old", "H", "p"],
            "ok": list("YNYY"),
            "w": [70, 0, -9, 50],
        }
    )
    frame.to_excel(book := io.BytesIO(), index=False, sheet_name="List")
    plan = """
        [[subjects.join]]
        file = "j.xlsx"
        sheet = "List"
        id = ["site", "no"]
        keep = { ok = { not = "N" } }
        missing_in = { w = -9 }
        ranges = { w = [40, 200] }
        recode = { kit = { a = "P" } }
        derive = { half = "w / 2" }
        columns = { arm = "kit", dose = "half" }
        [subjects.recode.arm]
        b = "H"
        [analysis]
        baseline = "dose"
    """
    files = {"s": "id,entry,y,day X-1,0,5,30 X-2,1,6,31 X-3,2,,", "j_xlsx": book.getvalue()}
    found = assembled(plan, **files).subjects
    assert (found["arm"], found["dose"]) == (["a", "b", "a"], [35, None, 25])
    with pytest.raises(DataError, match=r"j.xlsx, row 5 \(id 'X-3'\), column 'w': '50' is outside"):
        assembled(plan.replace("40,", "60,"), **files)


@pytest.mark.parametrize(
    ("subjects", "joined", "message"),
    [
        (
            BLINDED,
            f"{ARMS} 2,a",
            r"j.csv, row 4 \(id '2'\), column 'id': '2' appears more than once",
        ),
        (BLINDED, "id,arm 1,a 2,b", "j.csv has no row for the id '3', so 'arm' is blank"),
        (BLINDED, "id,arms 1,a", "no column 'arm'.* Did you mean 'arms'"),
        (BLINDED, "no,arm 1,a", "j.csv: there is no column 'id'"),
        (
            "id,entry,arm 1,0,a 2,0,b",
            "id,y,day 2,x,30",
            r"j.csv, row 2 \(id '2'\), column 'y': 'x' is not",
        ),
        (
            "id,entry,arm 1,9,a 2,0,b",
            "id,y,day 1,5,3",
            "j.csv, row 2 .* earlier than the row's 'entry'",
        ),
        (
            "id,entry,y,day,arm 1,0,,,a 2,0,,,a 3,0,,,b",
            ARMS,
            "for the ids '2', '3'. Find out which arm",
        ),
    ],
)
def test_faults_name_the_file_the_row_and_the_id(subjects, joined, message):
    with pytest.raises(DataError, match=message):
        assembled(JOIN, s=subjects, j=joined)


def test_an_allocation_list_may_run_ahead_and_may_decide_who_is_kept():
    plan = f"[subjects]\nkeep = {{ itt = 'Y' }}\n{JOIN}"
    found = assembled(plan, s=BLINDED, j="id,arm,itt 1,a,Y 2,b,Y 3,,N 4,b,Y")
    assert found.subjects["id"] == ["1", "2"]
    finding = found.finding("unknown-ids-in-join")
    assert re.search("1 of its 4 ids .* s.csv.* the id '4'", finding.text)
    assert "outcomes are lost" not in finding.text


def test_one_long_export_needs_no_keep():
    rows = "id,entry,arm,age,week,day,y 1,0,a,60,4,28,1 1,,,,8,56,2 2,,,,8,57,4 2,1,b,70,4,29,3"
    plan = '[visits]\nfile = "s.csv"\n[analysis]\nformula = "y ~ arm + age"'
    found = assembled(plan, GEE, s=rows)
    assert (found.subjects["age"], found.visits["y"], found.codes) == ([60, 70], [1, 2, 3, 4], [])
    with pytest.raises(DataError, match="'arm' differs between the rows of the id '1'"):
        assembled(plan, GEE, s=rows.replace("1,,,,8", "1,,b,,8"))


def test_the_visits_own_arm_and_covariates_are_compared():
    subjects, visits = (
        "id,entry,arm,age 1,0,a,60 2,0,b,70",
        "id,arm,age,week,day,y 1,A,60.0,4,28,1 2,a,71,4,28,2",
    )
    found = assembled('[analysis]\nformula = "y ~ arm + age"', GEE, s=subjects, v=visits)
    for code, column in (("arm-differs-in-visits", "arm"), ("column-differs-in-visits", "age")):
        assert found.finding(code).columns == (column,)
        assert "s.csv for the id '2'" in found.finding(code).text
    assert (found.subjects["arm"], found.visits["age"]) == (["a", "b"], [60, 71])


def test_a_mistyped_id_is_named_from_both_sides():
    found = assembled(JOIN, s="id,entry,arm 1,0,a 2,0,b", j="id,y,day 1,5,30 02,6,30")
    assert re.search("the id '02'.* outcomes are lost", found.finding("unknown-ids-in-join").text)
    assert "the id '2'" in found.finding("enrolled-absent-from-join").text


def test_the_docs_recipe_for_adtte():
    _, recipe = re.findall(
        r"(?s)```toml\n(\[\[subjects.join.*?)```", (ROOT / "docs/your-files.md").read_text("utf-8")
    )
    plan = '[subjects]\nlast_contact = "followed_to"\n' + recipe.replace(".xpt", ".csv")
    method = {"method": "lagged", "follow_up": 30, "effect": "risk-ratio", "event_date": "event"}
    adtte = "USUBJID,PARAMCD,ADT,CNSR 1,OS,20,0 1,PFS,5,0 2,OS,25,1"
    found = assembled(plan, method, s="id,entry,arm 1,0,a 2,0,b", adtte=adtte)
    assert (found.subjects["event"], list(found.cohort.followed_until), found.codes) == (
        [20, None],
        [20, 25],
        [],
    )


@pytest.mark.parametrize(
    "visits",
    ["id,base,week,day,y 1,60,4,28,1 1,60,8,56,2", "id,base,week,day,y 1,60,4,28,1 1,,8,56,2"],
)
def test_someone_without_a_visit_keeps_a_covariate_that_the_visits_repeat(visits):
    found = assembled(
        '[imputation]\nauxiliary = ["base"]', GEE, s="id,entry,arm,base 1,0,a,60 2,0,b,70", v=visits
    )
    assert (found.subjects["base"], "base" in found.visits) == ([60, 70], False)


def test_a_long_exports_covariate_is_not_known_before_its_row():
    rows = "id,entry,arm,walk,week,day,y 1,0,a,,4,28,1 1,,,5,8,56,2 2,50,b,,4,78,3 2,,,7,8,106,4"
    plan = '[visits]\nfile = "s.csv"\n[report]\nbaseline = "walk"'
    assert assembled(plan, GEE, s=rows).subjects["walk"] == [5, None]
