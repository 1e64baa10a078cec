import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from interlook.methods.lagged.censoring import Censoring, StepFunctions


@given(st.integers(0, 10_000))
def test_cumulative_sums_equal_the_definitions_on_tied_times(seed):
    rng, n = np.random.default_rng(seed), 25
    time, known = np.r_[9.0, rng.integers(0, 9, n - 1)], np.r_[True, rng.random(n - 1) < 0.5]
    steps = StepFunctions(
        rng.integers(0, n, 40), rng.integers(-1, 10, 40) * 1.0, rng.normal(size=(40, 2))
    )
    values = rng.normal(size=n)

    uncensored, of_mean, centred = np.ones(n), np.zeros(n), np.zeros((n, 2))
    for u in np.unique(time[~known]):
        censored = ~known & (time == u)
        at_risk = (time > u) | censored
        hazard = censored.sum() / at_risk.sum()
        martingale = censored - hazard * at_risk
        h = np.array([steps.jump[(steps.owner == i) & (steps.time <= u)].sum(0) for i in range(n)])
        uncensored[time > u] *= 1 - hazard
        of_mean += martingale * values[at_risk].mean()
        centred += martingale[:, None] * (h - h[at_risk].mean(axis=0))

    censoring = Censoring(time, known)
    np.testing.assert_allclose(censoring.weights(), known / uncensored)
    np.testing.assert_allclose(censoring.integral_of_mean(values), of_mean, atol=1e-12)
    np.testing.assert_allclose(censoring.centred_integrals(steps), centred, atol=1e-12)
