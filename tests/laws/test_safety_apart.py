"""Safety apart: changing the efficacy outcome never changes a figure of safety.

Each trial gets doses, adverse events and laboratory values. It is reviewed under its own plan, and
again with a time to progression in place of all its outcomes, whose censoring ends early.
"""

import numpy as np
import pandas as pd
import pytest

from tests.laws.courses import CUTOFFS, copied, new_archive
from tests.laws.draws import EVEN, Draws
from tests.laws.pairs import assert_same
from tests.laws.plans import CONTROL, draw_trial

RECORDS = {"id": "id", "date": "dated_on"}
EVENTS = {"file": "events.csv", "term": "term", "serious": "serious"}
VALUES = {"file": "values.csv", "name": "Laboratory", "parameter": "test", "value": "value"}


def add_safety(inputs, draws):
    """Add the keys and the columns of conduct, and give the other tables by their files."""
    rng, subjects = draws.stream("safety"), inputs.subjects
    end = subjects.lost_on.fillna(np.inf)
    subjects["first_on"] = np.minimum(subjects.entered_on + rng.integers(0, 3, len(subjects)), end)
    subjects["last_on"] = np.minimum(subjects.first_on + rng.integers(0, 150, len(subjects)), end)
    inputs.plan["conduct"] = {"treatment_start": "first_on", "treatment_end": "last_on"}
    window = draws.choice("window", [{}, {"window": 30}, {}])
    inputs.plan["adverse_events"] = RECORDS | EVENTS | window
    inputs.plan["measurements"] = [RECORDS | VALUES | {"high": "high"}]

    def records(count):
        owners = subjects.iloc[rng.integers(0, len(subjects), count)]
        dates = np.fmin(owners.first_on + rng.integers(-20, 100, count), owners.lost_on)
        return pd.DataFrame({"id": owners.id, "dated_on": dates})

    events = records(150).assign(term=rng.choice(["Rash", "Fever"], 150))
    values = records(600).assign(test="ALT", value=rng.lognormal(3, 1, 600).round(), high=40)
    return {"events.csv": events.assign(serious=rng.choice(["Y", "N"], 150)), "values.csv": values}


def with_progression(inputs, draws):
    """Its date is that of the event, or of the last scan."""
    inputs, rng = copied(inputs), draws.stream("progression")
    subjects, plan = inputs.subjects, inputs.plan
    scan = subjects.entered_on + rng.integers(1, 60, len(subjects))
    subjects["scan_on"] = np.fmin(scan, subjects.lost_on)
    subjects["censored"] = rng.integers(0, 2, len(subjects))
    plan["analysis"] = {"method": "survival", "effect": "hazard-ratio", "better": "lower"}
    plan["analysis"] |= {"event_date": "scan_on", "censored": "censored", "max_events": 90}
    plan["monitoring"] = {"alpha": 0.025, "alternative": "less", "looks": [0.5, 1.0]}
    plan["monitoring"]["boundary"] = "pocock"
    plan["subjects"] |= {"arm": "arm", "control": CONTROL}
    inputs.plan = {
        key: plan[key]
        for key in plan
        if key not in ("secondary", "graph", "reestimation", "visits", "imputation")
    }
    inputs.plan["secondary"] = []
    return inputs


def safety_figures(number, inputs, files):
    """Those of results.json, and every table of the report's part on safety."""
    with new_archive(number) as archive:
        for name, table in files.items():
            archive.trial.write(table, name)
        attempt = archive.look(inputs)
        assert attempt.record, attempt.refusal
        return attempt.results["safety"], archive.trial.tables("safety")


@pytest.mark.parametrize("number", EVEN)
def test_the_efficacy_outcome_changes_no_figure_of_safety(number):
    draws = Draws(number)
    inputs = draw_trial(draws)
    inputs.cutoff, inputs.flags = draws.choice("review", CUTOFFS), {"--no-test": True}
    inputs.plan["report"]["mask_arms"] = False  # The kind of mask depends on the outcome.
    files = add_safety(inputs, draws)
    results, tables = safety_figures(number, inputs, files)
    other_results, other_tables = safety_figures(number, with_progression(inputs, draws), files)
    assert min(results["rates"]["any"].values()) > 0
    assert_same(results, other_results)
    if inputs.active_arms:  # A SMART's tables head their columns by its first treatments.
        assert_same(tables, other_tables)
