"""What `derive` takes a yes/no column to say, where the snapshot runs past the cutoff of 100."""

import re

import pytest

from interlook.errors import DataError
from tests.snapshot.assembling import assembled

POOR = "derive = { y = \"died == 'Y' or mrs >= 4\" }"
CONDUCT = "[conduct]\ndeath = 'died'\nleft_date = 'left'\nleft_reason = 'why'"


def outcomes(plan, **files):
    return assembled(plan, **files).cohort.subjects.frame.y.fillna(-1).to_list()


@pytest.mark.parametrize(
    ("condition", "yes", "no"),
    [
        ("died == 'Y'", "Y", "N"),
        ("died", "Y", ""),
        ("died == 1", 1, 0),
        ("died != 'No'", "Yes", "No"),
    ],
)
def test_the_living_keep_their_good_outcomes_when_the_flag_is_also_conducts(condition, yes, no):
    rows = (
        "id,entry,arm,died,mrs,day,left,why "
        f"1,0,a,{no},1,30,180,Completed 2,0,b,{no},1,30,, 3,0,a,{no},5,30,180,Completed "
        f"4,0,b,{yes},,20,20,Death 5,0,a,{yes},1,30,150,Death 6,0,b,{yes},,20,, "
        f"7,80,a,{yes},,105,105,Death 8,0,b,{yes},,99,101,Death"
    )
    plan = f'[subjects]\nderive = {{ y = "{condition} or mrs >= 4" }}\n{CONDUCT}'
    assert outcomes(plan, s=rows) == [0, 0, 1, 1, 0, 1, -1, -1]


def test_a_status_of_those_who_have_not_left_needs_no_date():
    rows = "id,entry,arm,mrs,day,left,why 1,0,a,1,30,,Ongoing 2,0,b,,20,20,Death"
    plan = "[subjects]\nderive = { y = \"why == 'Death' or mrs >= 4\" }\n"
    assert outcomes(plan + CONDUCT.replace("death = 'died'", ""), s=rows) == [0, 1]


def test_a_no_of_someone_who_enters_later_does_not_change_what_blanks_mean():
    rows = "id,entry,arm,died,mrs,day 1,0,a,,1,30 2,0,b,Y,,20 3,101,a,N,1,131"
    assert outcomes(f"[subjects]\n{POOR}", s=rows) == [0, 1]


def test_nor_does_it_in_a_joined_table():
    plan = f"[[subjects.join]]\nfile = 'j.csv'\nid = 'id'\n{POOR}"
    subjects = "id,entry,arm,day 1,0,a,30 2,0,b,20 3,101,a,131"
    assert outcomes(plan, s=subjects, j="id,died,mrs 3,N,1 1,,1 2,Y,") == [0, 1]


def test_a_refusal_names_the_stray_no_and_the_override_that_it_offers_works():
    rows = "id,entry,arm,died,mrs,day 1,0,a,,1,30 2,0,b,Y,,20 3,0,a,N,1,30"
    with pytest.raises(DataError, match=r"derives it from 'died'.*'mrs'.* says no in row 4"):
        outcomes(f"[subjects]\n{POOR}", s=rows)
    override = "file = 's.csv'\nid = '3'\ncolumn = 'died'\nwas = 'N'\nnow = ''\nreason = 'A flag'"
    assert outcomes(f"[subjects]\n{POOR}\n[[override]]\n{override}", s=rows) == [0, 1, 0]


@pytest.mark.parametrize("key", ["baseline", "subgroups"])
def test_a_flag_in_the_report_gets_a_warning_whose_fix_works(key):
    rows = "id,entry,arm,y,day,type~2 1,0,a,1,30,Y 2,0,b,2,30, 3,101,b,2,131,N"
    warning = assembled(f"[report]\n{key} = 'type 2'", s=rows).finding("flag-blank-as-missing")
    line = re.search(r'flag = ".*"', warning.text)[0]
    mended = assembled(f"[subjects.derive]\n{line}\n[report]\n{key} = 'flag'", s=rows)
    assert mended.subjects["flag"] == ["Y", "N"]
    assert "flag-blank-as-missing" not in mended.codes
