"""Derived values that are lost to a blank which means no."""

import re

import numpy as np
import pandas as pd
import pytest

from interlook.errors import DataError
from tests.snapshot.assembling import assembled
from tests.snapshot.reading import csv

CODE = "derived-values-lost"
SURVIVAL = {"method": "survival", "effect": "hazard-ratio", "event_date": "event"}


def stroke_trial():
    """Of 80, every tenth dies and the next withdraws. The last 30 still await their score."""
    k = np.arange(80)
    is_dead, has_withdrawn = k % 10 == 0, k % 10 == 1
    frame = pd.DataFrame({"id": k, "entry": k / 2, "arm": np.where(k % 2, "a", "b"), "day": 90})
    return frame.assign(
        mrs=np.where(is_dead | has_withdrawn | (k >= 50), np.nan, k % 7 % 6),
        reason=np.select([is_dead, has_withdrawn], ["Death", "Withdrew"], ""),
        code=np.select([is_dead, has_withdrawn], [3, 1], np.nan),
        died_on=np.where(is_dead, k / 2 + 5, np.nan),
        died=np.where(is_dead, "Y", "N"),
        flag=np.where(is_dead, "Y", ""),
    ).assign(**{"why left": lambda people: people["reason"]})


def look(derive, cutoff=100):
    plan = f"[subjects.derive]\n{derive}\ndue = 'entry + 30'\n[analysis]\noutcome_date = 'due'"
    return assembled(plan, cutoff=cutoff, s=csv(stroke_trial()))


@pytest.mark.parametrize(
    "derive",
    [
        "y = \"reason == 'Death' or mrs >= 4\"",
        "y = \"not (`why left` != 'Death' and mrs < 4)\"",
        'y = "code == 3 or mrs >= 4"',
        'y = "died_on <= entry + 30 or mrs >= 4"',
        "score = \"ifelse(reason == 'Death', 6, mrs)\"\ny = 'score >= 4'",
        "dead = \"reason == 'Death'\"\ny = 'dead or mrs >= 4'",
    ],
)
def test_lost_outcomes_are_counted_and_the_fix_brings_them_back(derive):
    frame, warning = stroke_trial(), look(derive).finding(CODE)
    assert {str(k) for k in frame["id"][frame["mrs"] < 4]} <= set(warning.participants)
    assert set(warning.participants) <= {str(k) for k in frame["id"][frame["mrs"].notna()]}
    new, old = re.search(r"write (.*) in place of (.*)\.$", warning.text).groups()
    mended = look(derive.replace(old, new))
    truth = (frame["mrs"] >= 4).astype(float).where(frame["mrs"].notna())
    truth = truth.mask(frame["died"] == "Y", 1).set_axis(frame["id"].astype(str)).sort_index()
    np.testing.assert_array_equal(mended.cohort.subjects.frame["y"], truth)
    assert CODE not in mended.codes


@pytest.mark.parametrize(
    "derive",
    [
        "y = \"died == 'Y' or mrs >= 4\"",
        "y = 'flag or mrs >= 4'",
        "y = 'mrs >= 4'",
        "dead = \"reason == 'Death'\"\ny = 'coalesce(dead, 0) or mrs >= 4'",
    ],
)
def test_a_score_that_is_awaited_is_not_taken_for_a_lost_one(derive):
    assert CODE not in look(derive).codes


def test_an_outcome_that_is_dated_after_the_cutoff_is_not_lost_yet():
    warning = look("y = \"reason == 'Death' or mrs >= 4\"", cutoff=40).finding(CODE)
    assert max(map(int, warning.participants)) == 17  # The last good score that is due.


def test_a_refusal_of_outcomes_without_a_value_gives_the_fix():
    frame = stroke_trial()
    frame["day"] = frame["day"].where(frame["mrs"].notna() | (frame["died"] == "Y"))
    with pytest.raises(DataError, match=r"write coalesce\(code == 3, 0\) in place of code == 3"):
        assembled('[subjects.derive]\ny = "code == 3 or mrs >= 4"', s=csv(frame))


def test_lost_dates_of_events_are_counted_too():
    frame = stroke_trial().assign(stroke=lambda people: (people["mrs"] * 0 + 60)[::2])
    plan = "[subjects.derive]\nevent = \"ifelse(reason == 'Death', died_on, stroke)\""
    found = assembled(plan, SURVIVAL, s=csv(frame))
    assert len(found.finding(CODE).participants) == frame["stroke"].count()


def test_a_condition_of_a_joined_table_is_mended_among_the_participants():
    frame = stroke_trial()
    plan = (
        "[[subjects.join]]\nfile = 'j.csv'\nid = 'id'\nderive = { dead = 'code == 3' }\n"
        "[subjects.derive]\ny = 'dead or mrs >= 4'\nday = 'entry + 30'"
    )
    found = assembled(
        plan, s=csv(frame.drop(columns="code")), j=csv(frame[["id", "code"]].dropna())
    )
    assert "write coalesce(dead, 0) in place of dead." in found.finding(CODE).text
