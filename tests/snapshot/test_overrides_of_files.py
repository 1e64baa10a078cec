"""Overrides of typed files, of a workbook's sheets, and of a join by another column."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.laws.test_every_format import WRITERS
from tests.snapshot.assembling import assembled

ENTERED = pd.Timestamp("2024-02-29")
PEOPLE = pd.DataFrame(
    {
        "id": [1, 2, 3, 3],
        "entry": ENTERED,
        "arm": ["a", "b", "é", "é"],
        "y": [5.6, 56.0, np.nan, np.nan],
        "day": pd.to_datetime(["2014-03-31", "2024-03-31", None, None]),
    }
)
CORRECTIONS = (
    'id = 1\ncolumn = "day"\nwas = 2014-03-31\nnow = 2024-03-30',
    'id = 1\ncolumn = "y"\nwas = 5.6\nnow = 5.7',
    'id = 2\ncolumn = "y"\nwas = 56\nnow = ""',
    'id = 2\ncolumn = "day"\nwas = "2024-03-31"\nnow = ""',
    'id = 3\nrows = "duplicates"',
    'id = 3\ncolumn = "arm"\nwas = "é"\nnow = "b"',
    'id = 3\ncolumn = "y"\nwas = ""\nnow = 123456.789',
    'id = 3\ncolumn = "day"\nwas = ""\nnow = 2024-04-01',
)


def overrides(file, *entries):
    return "".join(f'\n[[override]]\nfile = "{file}"\nreason = "Query"\n{x}' for x in entries)


def assert_is_corrected(found):
    assert (found.subjects["y"], found.subjects["arm"]) == ([5.7, None, 123456.789], [*"abb"])
    frame = found.cohort.subjects.frame
    np.testing.assert_array_equal(frame["day"] - frame["entry"], [30, np.nan, 32])


@pytest.mark.parametrize(
    "name",
    ["floats.parquet", "days.xpt", "days.sas7bdat", "floats.dta", "seconds.sav", "german.csv.gz"],
)
def test_the_same_overrides_correct_a_file_of_any_format(name, tmp_path):
    WRITERS[name](PEOPLE, tmp_path / name)
    plan = f'[subjects]\nfile = "{name}"{overrides(name, *CORRECTIONS)}'
    files = {name.replace(".", "_"): (tmp_path / name).read_bytes()}
    assert_is_corrected(assembled(plan, cutoff="2024-06-30", **files))


def test_an_override_keeps_to_its_sheet():
    with pd.ExcelWriter(book := io.BytesIO()) as writer:
        PEOPLE[:3][["id"]].assign(y=5.6, age=60).to_excel(writer, sheet_name="Ages", index=False)
        PEOPLE.to_excel(writer, sheet_name="People", index=False)
    plan = (
        '[report]\nbaseline = "age"\n[subjects]\nfile = "s.xlsx"\nsheet = "People"\n'
        '[[subjects.join]]\nfile = "s.xlsx"\nsheet = "Ages"\nid = "id"\ncolumns = { age = "age" }'
    )
    plan += overrides("s.xlsx", *(f'sheet = "People"\n{entry}' for entry in CORRECTIONS))
    plan += overrides("s.xlsx", 'sheet = "Ages"\nid = 3\ncolumn = "age"\nwas = 60\nnow = 61')
    found = assembled(plan, cutoff="2024-06-30", s_xlsx=book.getvalue())
    assert_is_corrected(found)
    assert found.subjects["age"] == [60, 60, 61]


@pytest.mark.parametrize(
    ("naming", "ages", "status"),
    [
        ("id = 1", [70, 60, 60, 60], "applied"),
        ("id = 9", [70, 60, 60, 60], "applied"),
        ("id = 2", [60, 60, 60, 60], "ambiguous"),
        ("id = 2\nrows = 'all'", [60, 60, 60, 60], "ambiguous"),
        ("id = 2\nwhere = { no = 8 }", [60, 70, 60, 60], "applied"),
        ("id = 2\nwhere = { no = 2 }", [60, 60, 70, 70], "applied"),
        ("id = 3", [60, 60, 60, 60], "ambiguous"),
    ],
)
def test_a_joined_row_is_named_by_its_participant_or_by_its_key(naming, ages, status):
    plan = '[report]\nbaseline = "age"\n[[subjects.join]]\nfile = "j.csv"\nid = "no"\non = "kit"'
    plan += overrides("j.csv", f'{naming}\ncolumn = "age"\nwas = 60\nnow = 70')
    plan += overrides("s.csv", 'id = 1\ncolumn = "kit"\nwas = 99\nnow = 9')
    people = "id,entry,arm,y,day,kit 1,0,a,,,99 2,0,b,,,8 3,0,a,,,2 4,0,b,,,2"
    found = assembled(plan, s=people, j="no,age 9,60 8,60 2,60")
    assert (found.subjects["age"], found.snapshot.overrides[0].status) == (ages, status)
