import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from interlook import boundaries
from interlook.methods.monitoring.group_sequential import GroupSequentialTest
from interlook.methods.monitoring.stopping_rule import Boundary
from interlook.schemas.plan.monitoring import Monitoring

PLANNED = [0.25, 0.5, 0.75, 1]
RULES = [
    {"boundary": "pocock"},
    {"boundary": "obrien-fleming"},
    {"boundary": "obrien-fleming", "update": "static"},
    {"boundary": "wang-tsiatis", "delta": 0.2},
    {"boundary": "spending-obrien-fleming"},
    {"boundary": "spending-pocock"},
    {"boundary": "spending-hsd", "gamma": 0},
    {"boundary": "spending-power", "rho": 2},
]
each_rule = pytest.mark.parametrize(
    "rule", RULES, ids=lambda rule: "-".join(map(str, rule.values()))
)


def taken(observed, rule, final=True, **keys):
    keys = {"alpha": 0.025, "alternative": "greater"} | rule | keys
    return boundaries(PLANNED, observed=observed, final=final, **keys)


def level(looks, two_sided=False):
    """The chance of crossing, by Genz's integration of the multivariate normal."""
    tested = looks.dropna()
    t, upper = tested["fraction"].to_numpy(), tested["boundary"].to_numpy(dtype=float)
    correlation = np.sqrt(np.minimum.outer(t, t) / np.maximum.outer(t, t))
    lower = -upper if two_sided else np.full(len(t), -np.inf)
    return 1 - stats.multivariate_normal(cov=correlation, seed=0).cdf(upper, lower_limit=lower)


@each_rule
@pytest.mark.parametrize(
    "observed",
    [[0.31, 0.42, 0.9, 0.93], [0.6, 1.1], [0.1, 0.2, 0.3, 0.5, 0.8, 1], [0.5, 0.4, 0.7, 0.98]],
    ids=["off-plan", "skipped-and-over", "extra", "falling"],
)
@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_any_calendar_holds_alpha(rule, observed, alternative):
    looks = taken(observed, rule, alternative=alternative)
    assert level(looks, alternative == "two-sided") == pytest.approx(0.025, abs=3e-5)
    assert level(looks[:-1], alternative == "two-sided") == pytest.approx(
        looks["alpha_spent"].iloc[-2], abs=3e-5
    )


def test_chi_square_boundaries_hold_alpha_in_simulation():
    observed, df, draws = np.array([0.3, 0.45, 0.9, 1.05]), 3, 400_000
    looks = taken(observed, {"boundary": "spending-pocock"}, df=df, alternative="two-sided")
    steps = (
        np.random.default_rng(1).normal(size=(draws, df, 4)) * np.diff(observed, prepend=0) ** 0.5
    )
    statistics = np.square(steps.cumsum(axis=2)).sum(axis=1) / observed
    crossed = np.maximum.accumulate(statistics >= looks["boundary"].to_numpy(dtype=float), axis=1)
    np.testing.assert_allclose(crossed.mean(axis=0), looks["alpha_spent"], atol=0.001)


@each_rule
def test_a_boundary_once_used_never_changes(rule):
    pd.testing.assert_frame_equal(taken([0.3, 0.6], rule, False), taken([0.3, 0.6, 0.9], rule)[:2])


@each_rule
def test_a_look_without_new_information_spends_nothing_and_has_no_boundary(rule):
    looks = taken([0.5, 0.5, 0.4, 0.45], rule, final=False)
    assert list(looks["boundary"].isna()) == [False, True, True, True]
    assert looks["alpha_spent"].nunique() == 1


@each_rule
def test_interim_looks_leave_alpha_for_the_final_one(rule):
    looks = taken([0.5, 1.02, 1.04, 1.05], rule)
    assert looks["alpha_spent"][2] < 0.025
    assert list(looks["boundary"].isna()) == [False, False, True, False]


def test_an_interim_look_spends_as_at_99_percent_at_most():
    looks = taken([1.2], {"boundary": "spending-power", "rho": 2}, final=False)
    assert looks["alpha_spent"][1] == pytest.approx(0.025 * 0.99**2)


@each_rule
def test_a_single_final_look_is_the_fixed_sample_test(rule):
    assert taken([0.7], rule)["boundary"][1] == pytest.approx(stats.norm.isf(0.025))


def test_a_final_look_with_no_more_information_is_nearly_the_fixed_sample_test():
    looks = taken([0.8, 0.8], {"boundary": "spending-obrien-fleming"})
    assert looks["boundary"][2] == pytest.approx(stats.norm.isf(0.025), abs=1e-4)


def test_static_keeps_the_first_constant_and_dynamic_solves_it_again():
    observed = np.array([0.3, 0.35, 0.9])
    static, dynamic = (
        taken(observed, {"boundary": "obrien-fleming", "update": update}, False)["boundary"]
        * np.sqrt(observed)
        for update in ("static", "dynamic")
    )
    assert list(static) == pytest.approx([dynamic[1]] * 3)
    solved_again = [*(dynamic / np.sqrt(observed)), dynamic[3]]
    with_final = pd.DataFrame({"fraction": [*observed, 1], "boundary": solved_again})
    assert level(with_final) == pytest.approx(0.025, abs=3e-5)


def test_a_static_shape_cannot_overspend_on_extra_looks():
    looks = taken(np.linspace(0.1, 1, 12), {"boundary": "pocock", "update": "static"})
    assert looks["alpha_spent"].is_monotonic_increasing
    assert looks["alpha_spent"].iloc[-2] < looks["alpha_spent"].iloc[-1] == 0.025


def test_less_mirrors_greater():
    greater, less = (taken([0.4, 1], RULES[0], alternative=side) for side in ("greater", "less"))
    assert list(less["boundary"]) == list(-greater["boundary"])


def test_tiny_alpha_at_early_looks_is_solved_in_the_tail():
    looks = taken([0.02, 0.04], {"boundary": "spending-obrien-fleming"}, final=False)
    # The first look spends so much less that the second is as if alone.
    assert list(looks["boundary"]) == pytest.approx(stats.norm.isf(looks["alpha_spent"]), abs=1e-6)


@given(
    rule=st.sampled_from(RULES),
    start=st.floats(0.001, 0.95),
    gaps=st.lists(st.sampled_from([0, 1e-12, 1e-6, 1e-3, -0.0005, 0.2]), min_size=1, max_size=2),
    df=st.sampled_from([None, 1, 4]),
)
def test_looks_however_close_or_early_still_solve(rule, start, gaps, df):
    observed = np.maximum(start + np.cumsum([0, *gaps]), 1e-4)
    looks = taken(observed, rule, df=df, alternative="two-sided")
    assert (looks["boundary"].dropna() > 1.9).all()
    assert (looks["alpha_spent"].diff().dropna() > -1e-9).all()
    assert looks["alpha_spent"].iloc[-1] == 0.025


@pytest.mark.parametrize(
    ("alternative", "value", "crossed"),
    [("greater", 2, [False, False, True]), ("less", -2, [True, False, False]),
     ("two-sided", 2, [True, False, True]), ("two-sided", None, [False, False, False])],
)  # fmt: skip
def test_which_side_crosses(alternative, value, crossed):
    rule = GroupSequentialTest(
        Monitoring(alpha=0.05, alternative=alternative, looks=(1,), boundary="pocock")
    )
    assert [rule.crossed(z, Boundary(0.5, value, 0.01)) for z in (-2, 1.99, 2)] == crossed
