"""Dates as sites and their systems write them: with offsets, times of day and unknown parts."""

from datetime import UTC, datetime, timedelta, timezone

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from interlook.errors import DataError
from interlook.schemas.plan.dialect import Dialect
from interlook.snapshot.values.dates import iso_dates, possible_days
from interlook.snapshot.values.time_zones import on_clock_of
from tests.snapshot.assembling import GEE, assembled

MARCH_15 = 19797
OFFSETS = st.integers(-48, 56).map(lambda quarters: timezone(timedelta(minutes=15 * quarters)))


def column(*values):
    return pd.Series(values, dtype="str")


def read(*values, **keys):
    return iso_dates({"x": column(*values)}, Dialect(**keys))[0]["x"].tolist()


@given(st.integers(0, 10**6), st.integers(0, 4000), OFFSETS, OFFSETS)
def test_a_later_time_keeps_its_instant_and_never_precedes_entry(start, minutes, first, second):
    entry = (datetime(2024, 1, 1, tzinfo=UTC) + timedelta(minutes=start)).astimezone(first)
    event = (entry + timedelta(minutes=minutes)).astimezone(second)
    (text,) = on_clock_of(column(event.isoformat()), column(entry.isoformat()))
    found = datetime.fromisoformat(text)
    assert found == event
    assert found.date() >= entry.date()
    if abs(event.utcoffset() - entry.utcoffset()) > timedelta(hours=1) and "T00:00" not in text:
        assert found.date() == event.astimezone(first).date()


@pytest.mark.parametrize(
    ("entry", "outcome", "days", "is_corrected"),
    [
        ("2024-03-15T03:00:00Z", "2024-03-14T21:00:00-08:00", 0, True),
        ("2024-03-15T03:00Z", "14MAR2024~9:00~PM~-0800", 0, True),
        ("2024-03-15T20:00-08", "2024-03-17T04:00:00.000Z", 1, True),
        ("2024-03-15T10:00+01:00", "2024-04-14T00:30+02:00", 30, False),  # Summer time.
        ("2024-03-15T10:00-08:00", "2024-04-14T00:00:00Z", 30, False),  # A plain date.
        ("2024-03-15", "2024-04-14T23:00-08:00", 30, False),
    ],
)
def test_days_are_counted_on_the_clock_of_entry(entry, outcome, days, is_corrected):
    rows = f"id,entry,arm,y,day 1,{entry},a,5,{outcome} 2,2024-03-15T01:00+09:00,b,,"
    found = assembled("", cutoff="2024-06-01", s=rows)
    assert found.subjects["entry"] == [MARCH_15] * 2
    assert found.subjects["day"] == [MARCH_15 + days, None]
    assert ("time-zones" in found.snapshot.corrected) == is_corrected


def test_visits_take_their_own_participants_clock():
    found = assembled(
        "",
        GEE,
        "2024-06-01",
        s="id,entry,arm 1,2024-03-15T10:00-08:00,a 2,2024-03-15T10:00+09:00,b",
        v="id,week,day,y 2,4,2024-04-12T02:00Z,1 1,4,2024-04-12T02:00Z,1",
    )
    assert found.visits["day"] == [MARCH_15 + 27, MARCH_15 + 28]
    assert "converted to the offset" in found.choices


@pytest.mark.parametrize("pattern", [None, "%d-%m-%Y", "%d-%m-%Y;%H:%M", "%d-%m-%Y %I:%M %p"])
def test_dates_stand_beside_date_times(pattern):
    keys = {"date_format": pattern} if pattern else {}
    values = "13-01-2024;10:30", "03-02-2024", "03-02-2024 12:05 AM", "03-02-2024 3:05 PM"
    assert [text[:16] for text in read(*values, "04FEB2024", **keys)] == [
        "2024-01-13 10:30",
        "2024-02-03",
        "2024-02-03 00:05",
        "2024-02-03 15:05",
        "2024-02-04",
    ]


@pytest.mark.parametrize(
    ("written", "first", "last"),
    [
        *(
            (text, "2024-03-01", "2024-03-31")
            for text in (
                *("UN MAR 2024", "UNMAR2024", "un-Mar-2024", "UNK/MAR/2024", "??-Mar-2024"),
                *("--MAR2024", "00MAR2024", "NK March 2024", "MAR 2024", "MAR2024", "Mar-2024"),
                *(
                    "March UN, 2024",
                    "03/2024",
                    "2024/03/UN",
                    "2024-03-00",
                    "2024-MAR-UN",
                    "2024/03",
                ),
                *("UN/03/2024", "99.03.2024", "--/03/2024"),
            )
        ),
        *(
            (text, "2024-01-01", "2024-12-31")
            for text in (
                *("UN UNK 2024", "UNUNK2024", "UK-UKN-2024", "XXXXX2024", "UN/UN/2024"),
                *("15 UNK 2024", "UNK 2024", "2024-00-00", "2024/UN/UN"),
            )
        ),
    ],
)
def test_a_partial_date_spans_its_month_or_year(written, first, last):
    text = column(read(written, "13/01/2024")[0])
    days = [(pd.Timestamp(day) - pd.Timestamp("1970-01-01")).days for day in (first, last)]
    assert [end[0] for end in possible_days(text)] == days


def test_a_partial_date_in_numbers_needs_the_order_of_its_table():
    assert read("03/UN/2024", "01/13/2024")[0] == "2024-03-UN"
    assert read("UN/03/2024", date_format="%m/%d/%Y") == ["2024-UN-03"]
    assert read("UN UNK UNKN", "15 MAR UNK") == ["-----", "--03-15"]
    rows = "id,entry,arm,y,day 1,UN/03/2024,a,, 2,2024-03-15,b,,"
    with pytest.raises(DataError, match="order of day and month"):
        assembled("", cutoff="2024-06-01", s=rows)


@pytest.mark.parametrize("text", ["31 FEB 2024", "UN FOO 2024", "45 UNK 2024", "15MAR99", "UNK"])
def test_what_is_no_partial_date_stays_unread(text):
    assert read(text) == [text]
