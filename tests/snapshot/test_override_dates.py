"""An override may give TOML's dates, however its file writes them."""

from datetime import date

import pytest

from tests.snapshot.assembling import assembled

PLAN = """
[subjects]
{dialect}
[[override]]
file = "s.csv"
id = "1"
column = "day"
was = 2022-02-03
now = 2022-03-04
reason = "Query 1"
"""


@pytest.mark.parametrize(
    ("dialect", "entry", "wrong", "other"),
    [
        ("", "15/01/2022", "03/02/2022", "05/03/2022"),
        ("", "01/15/2022", "02/03/2022", "03/05/2022"),
        ("date_format = '%d.%m.%y'", "15.01.22", "03.02.22", "05.03.22"),
        ("date_origin = 2022-01-01", "14", "33", "63"),
    ],
)
def test_the_other_dates_are_read_as_before(dialect, entry, wrong, other):
    rows = f"id,entry,arm,y,day 1,{entry},a,1,{wrong} 2,{entry},b,2,{other}"
    found = assembled(PLAN.format(dialect=dialect), cutoff="2022-06-30", s=rows)
    fourth = (date(2022, 3, 4) - date(1970, 1, 1)).days
    assert found.cohort.subjects.frame.day.to_list() == [fourth, fourth + 1]
