import numpy as np
import pytest
from scipy import stats

import interlook
from benchmarks import lagged_trials
from tests.support import estimate

TRIAL = lagged_trials.ordinal(np.random.default_rng(1))


def test_the_result_has_its_documented_shape_and_the_frames_are_untouched():
    subjects = TRIAL.subjects.set_index("id")
    before = subjects.copy()
    result = estimate(TRIAL, 300, subjects, estimator="aipw1")
    chosen = result.table.loc[("aipw1", "active")]
    assert list(chosen.index) == ["estimate", "se", "effective_n", "df"]
    assert stats.norm.sf(result.statistic) == pytest.approx(
        stats.t.sf(chosen["estimate"] / chosen["se"], chosen["df"])
    )
    assert result.influence.shape == (602, 4)
    assert np.linalg.norm(result.influence["aipw1", "active"]) == pytest.approx(chosen["se"])
    assert subjects.equals(before)


@pytest.mark.parametrize(
    "change",
    [{"effect": "hazard-ratio"}, {"baseline": "exit()"}, {"follow_up": -1}, {"levels": None}],
)
def test_wrong_arguments_raise_plan_error(change):
    with pytest.raises(interlook.PlanError, match=r"^lagged\(\): "):
        estimate(TRIAL, 300, **change)


@pytest.mark.parametrize(
    "change", [{"df": 0}, {"df": 2, "alternative": "less"}, {"observed": [0.5, np.nan]}, {"rho": 1}]
)
def test_wrong_boundary_arguments_raise_plan_error(change):
    with pytest.raises(interlook.PlanError, match=r"^boundaries\(\): "):
        interlook.boundaries(np.array([0.5, 1]), alpha=0.05, boundary="pocock", **change)
