"""Reference-based imputation against a plain version of it, and against the real jackknife."""

import numpy as np
import pandas as pd
import pytest

from interlook.methods.analysis import Options
from interlook.methods.mmrm.analysis import MmrmData
from interlook.methods.mmrm.model import MixedModel
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.cut import cut
from interlook.snapshot.formats.text_table import from_frame, numbered
from tests.visit_trials import KEYS, SCHEDULE, STRATEGIES, fit, tables


def model_of(subjects, visits):
    plan = OutcomePlan.model_validate(
        {
            "subjects": {
                "file": "s",
                "id": "id",
                "entry": "entry",
                "arm": "arm",
                "control": "control",
            },
            "visits": {
                "file": "v",
                "id": "id",
                "date": "date",
                "visit": "visit",
                "schedule": SCHEDULE,
            },
            "analysis": {"method": "mmrm", "formula": KEYS["formula"], "test_at": 3},
        }
    )
    frames = {"subjects": subjects, "visits": visits}
    text = {name: from_frame(name, numbered(frame), None) for name, frame in frames.items()}
    data = MmrmData.of(
        cut(parse_snapshot(plan, text, Cutoff.parse(1000))), plan.analysis, Options()
    )
    return data.specification, data.usable


def by_hand(subjects, visits, since, fitted=None):
    """Each strategy's estimate. `since` is each one's first visit after leaving, from 0."""
    model = MixedModel.of(*model_of(subjects, visits if fitted is None else fitted))
    beta = pd.Series(model.coefficients, model.specification.encoding.names)
    level, effect, slope = (
        beta[main] + np.r_[0, beta[[pattern.format(k) for k in (2, 3)]]]
        for main, pattern in (
            ("Intercept", "C(visit)[T.{}]"),
            ("arm[T.active]", "arm[T.active]:C(visit)[T.{}]"),
            ("x", "x:C(visit)[T.{}]"),
        )
    )
    wide = visits.pivot(index="id", columns="visit", values="y").reindex(subjects["id"]).to_numpy()
    on, sigma, filled = (subjects["arm"] == "active").to_numpy(), model.reml.covariance, []
    for y, x, is_active, first in zip(wide, subjects["x"], on, since, strict=True):
        after, gain, seen = np.arange(3) >= first, effect * is_active, ~np.isnan(y)
        kept = np.r_[0, gain][min(first, 3)]
        gains = gain * ~after, gain * (not after.any()), np.where(after, kept, gain)
        regression = np.linalg.solve(sigma[seen][:, seen], sigma[seen, 2])
        means = level + slope * x + np.array(gains)
        filled.append(means[:, 2] + (y - means)[:, seen] @ regression)
    return np.linalg.lstsq(np.c_[on, np.ones(len(on)), subjects["x"]], np.array(filled))[0][0]


def ours(*data, **keys):
    return fit(*data, sensitivity=STRATEGIES, **keys).table.loc[STRATEGIES]


def visits_had(subjects, visits):
    return visits.groupby("id")["visit"].max().reindex(subjects["id"], fill_value=0).to_numpy()


def test_the_estimates_and_their_errors_against_leaving_each_one_out():
    subjects, visits = tables(1, 60, (-1.5,), leaving=0.2)
    visits = visits.drop(visits.index[(visits["visit"] == 2) & (visits["id"] % 9 == 0)])
    since, found = visits_had(subjects, visits), ours(subjects, visits)
    assert found["estimate"].tolist() == pytest.approx(by_hand(subjects, visits, since))
    each = [
        by_hand(subjects.drop(k), visits[visits["id"] != k], np.delete(since, k)) for k in range(60)
    ]
    # One Newton step leaves an error of the order of 1/n.
    assert found["se"].tolist() == pytest.approx(np.std(each, axis=0) * np.sqrt(59), rel=3 / 60)


def test_someone_in_follow_up_has_not_left():
    subjects, visits = tables(2, effects=(-1.5,), leaving=0)
    found = fit(subjects, visits, cutoff=160, sensitivity=STRATEGIES).table["estimate"]
    assert found[STRATEGIES].tolist() == pytest.approx([found["mmrm", "active"]] * 3)


def test_they_apply_after_the_end_of_treatment_and_later_outcomes_are_kept():
    subjects, visits = tables(3, effects=(-1.5,), leaving=0.2)
    stops = subjects["id"] % 5 < 2
    subjects = subjects.assign(stopped=(subjects["entry"] + 45).where(stops))
    before = visits[~visits["id"].map(stops) | (visits["visit"] == 1)]
    expected = by_hand(subjects, visits, np.where(stops, 1, 3), before)
    assert ours(subjects, visits, treatment_end="stopped")["estimate"].tolist() == pytest.approx(
        expected
    )


def test_a_last_dose_for_everyone_leaves_them_out_and_does_not_block_the_look():
    subjects, visits = tables()
    subjects = subjects.assign(stopped=subjects["entry"] + 89)
    found = fit(subjects, visits, sensitivity=STRATEGIES, treatment_end="stopped")
    assert set(found.table.index.get_level_values(0)) == {"complete", "mmrm", "complete-all-visits"}
    assert "blank for those who completed it" in " ".join(found.warnings)
