"""Whom the forecast of events takes for lost to follow-up."""

import numpy as np
import pandas as pd
import pytest

from interlook.methods.common.event_times import EventTimes
from interlook.methods.survival.forecast import Forecast
from tests.snapshot.assembling import assembled
from tests.snapshot.reading import csv

PLAN = '[trial]\nmax_subjects = 400\nmax_events = 260\n[subjects]\nlast_contact = "seen"'
SURVIVAL = {"method": "survival", "effect": "hazard-ratio", "event_date": "event"}
CUTOFF = 22


def exported(overrun):
    """The forecast from an export so long after the cutoff, and the true dates of the events."""
    rng, export = np.random.default_rng(0), CUTOFF + overrun
    entry = rng.uniform(0, 20, 400)
    event, lost = entry + rng.exponential([[20], [60]], (2, 400))
    event = np.where(event < lost, event, np.inf)
    seen = np.where(event <= export, event, entry + (np.fmin(export, lost) - entry) // 3 * 3)
    frame = pd.DataFrame({"id": range(400), "entry": entry, "arm": ["a", "b"] * 200, "seen": seen})
    frame["event"] = np.where(event <= export, event, np.nan)
    cohort = assembled(PLAN, SURVIVAL, CUTOFF, s=csv(frame)).cohort
    return Forecast(cohort, EventTimes.of(cohort, "event"), seed=1), np.sort(event)


@pytest.mark.parametrize("overrun", [1.6, 2])
def test_an_export_that_runs_past_the_cutoff_loses_only_the_lost(overrun):
    """Visits are 3 months apart, so an overrun of 6 leaves only the lost with an early contact."""
    (forecast, dates), (complete, _) = exported(overrun), exported(6)
    median, low, high = forecast(220, 400)
    assert low < dates[219] < high
    assert median == pytest.approx(complete(220, 400)[0], abs=1)
    assert forecast.is_between_visits.any()
    assert not complete.is_between_visits.any()
