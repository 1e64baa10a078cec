"""What imputation must not draw or copy, and what the report says of an imputed result."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import interlook
from benchmarks.validation.dropout import Curved, Dropout, scenario
from benchmarks.validation.runs import changed
from interlook import DataError, PlanError
from interlook.methods.gee.dropout_weights import Dropouts
from interlook.methods.imputation.fixed import DesignFacts
from interlook.simulation.trial import Cutter
from interlook.trial.analysis import analyse, impute, prepare
from interlook.trial.protocol import compile_protocol

N, DAYS = 120, np.array([0, 30, 60, 90])
_RNG = np.random.default_rng(1)
ACTIVE, PRE, SITE = np.arange(N) % 2, _RNG.normal(20, 5, N), np.arange(N) // 20
ENTRY = _RNG.integers(0, 200, N)
HELD = DAYS + _RNG.integers(-3, 4, (N, 4)) * (DAYS > 0)
Y = PRE[:, None] / 2 + _RNG.normal(0, 3, (N, 1)) + _RNG.normal(0, 3, (N, 4))
SEEN = np.c_[np.ones(N, dtype=bool), _RNG.random((N, 3)) > 0.25]
OBSERVED = np.where(SEEN, Y, np.nan)


def fit(formula, own=None, each=None, seen=SEEN, **keys):
    """With further columns of the participants (n,) and of the visits (n, T)."""
    arm = np.where(ACTIVE, "active", "control")
    subjects = pd.DataFrame({"id": range(N), "arm": arm, "entry": ENTRY, "pre": PRE} | (own or {}))
    grids = {"id": np.arange(N)[:, None], "visit": np.arange(4), "date": ENTRY[:, None] + HELD}
    grids |= {"y": OBSERVED} | (each or {})
    visits = pd.DataFrame({k: np.broadcast_to(v, Y.shape)[seen] for k, v in grids.items()})
    keys = {"imputation": {"count": 10}, "control": "control", "visit": "visit"} | keys
    schedule = dict(enumerate(DAYS.tolist()))
    return interlook.gee(subjects, visits, cutoff=400, formula=formula, schedule=schedule, **keys)


def test_a_treatment_column_gives_what_the_same_term_of_arm_and_visit_does():
    treated = ACTIVE[:, None] * (DAYS > 0) * 1.0
    by_column = fit("y ~ C(visit) + treated", each={"treated": treated}, test="treated")
    term = "I((arm == 'active') * (day > 0))"
    by_term = fit(f"y ~ C(visit) + {term}", each={"day": DAYS}, test=term)
    assert by_column.statistic == pytest.approx(by_term.statistic)


_TIME = np.where(SEEN, HELD, DAYS)
_DATE = ENTRY[:, None] + _TIME
FIXED = {
    "after baseline on one arm": ACTIVE[:, None] * (DAYS > 0),
    "a crossover": (ACTIVE[:, None] + np.arange(4)) % 2,
    "a stepped wedge": SITE[:, None] // 2 < np.arange(4),
    "time on treatment": ACTIVE[:, None] * _TIME / 30.4375,
    "a dose by weight": ACTIVE[:, None] * PRE[:, None] * np.arange(4),
    "age": PRE[:, None] + DAYS / 365.25,
}


def filled(column):
    return DesignFacts(ACTIVE, [SITE], [PRE], [_TIME * 1.0, _DATE * 1.0]).filled(
        np.where(SEEN, column, np.nan)
    )


@pytest.mark.parametrize("name", FIXED)
def test_what_the_design_fixes_is_filled_with_its_true_value(name):
    np.testing.assert_allclose(filled(FIXED[name]), FIXED[name], atol=1e-9)


def test_a_calendar_period_is_that_of_the_nearest_visit_held():
    assert (filled(period := _DATE // 100) == period).mean() > 0.99


def test_a_switch_at_unknown_times_is_filled_only_where_it_is_certain():
    switched = np.random.default_rng(2).integers(1, 5, (N, 1)) <= np.arange(4)
    found = filled(switched)
    known = ~np.isnan(found)
    assert SEEN.sum() < known.sum() < SEEN.size
    np.testing.assert_array_equal(found[known], switched[known])


@pytest.mark.parametrize("share", [0.02, 0.5, None])
def test_a_measurement_is_not_taken_for_design(share):
    noise = np.random.default_rng(3).random(Y.shape)
    assert np.isnan(filled(noise if share is None else noise < share)[~SEEN]).all()


def test_a_tested_column_that_must_be_imputed_gets_a_warning():
    taken = np.random.default_rng(4).integers(2, size=Y.shape)
    warnings = fit("y ~ C(visit) + taken", each={"taken": taken}, test="taken").warnings
    assert any(f"'taken', of which {(~SEEN).sum()} values were imputed" in w for w in warnings)


def test_a_tested_interaction_that_imputation_shrinks_gets_a_warning_whose_advice_works():
    first, second = np.random.default_rng(6).normal(size=(2, N))
    own = {"a": first, "b": second, "product": (first * second).round(4)}
    each = {"y": Y + 20 * np.outer(first * second, DAYS > 0), "after": (DAYS > 0) * 1.0}
    seen = (np.arange(N) % 3 > 0)[:, None] | (DAYS == 0)
    keys = {"own": own, "each": each, "seen": seen, "test": "a:b:after"}
    for auxiliary in ([], ["product"]):
        imputation = {"count": 5, "auxiliary": auxiliary}
        result = fit("y ~ a + b + C(visit) + a:b:after", **keys, imputation=imputation)
        is_shrunk = result.table.loc[("gee", "a:b:after"), "estimate"] < 18
        warns = any("interaction of 'a'" in w for w in result.warnings)
        assert is_shrunk == warns == (not auxiliary)


_CARRIED = pd.DataFrame(OBSERVED).ffill(axis=1).to_numpy()
RESTATING = {
    "carried forward": {"each": {"extra": _CARRIED}},
    "percent change": {"each": {"extra": (100 * OBSERVED / PRE[:, None]).round()}},
    "non-responder imputation": {"each": {"extra": (OBSERVED > 10) * 1.0}},
    "last change": {"own": {"extra": (_CARRIED[:, -1] - PRE).round(1)}},
}


@pytest.mark.parametrize("name", RESTATING)
def test_an_auxiliary_column_that_restates_the_outcome_is_left_out(name):
    keys = {"formula": "y ~ arm * C(visit) + pre", "test_at": 3, "seen": np.ones_like(SEEN)}
    with_it = fit(**keys, **RESTATING[name], imputation={"count": 3, "auxiliary": ["extra"]})
    assert with_it.table.equals(fit(**keys, imputation={"count": 3}).table)
    assert any("'extra' is left out of the imputation" in w for w in with_it.warnings)


def test_a_thin_visit_is_imputed_if_the_test_needs_it_and_has_few_degrees_of_freedom():
    def with_last(count, **keys):
        seen = np.c_[SEEN[:, :3], np.arange(N) < 2 * count]
        keys = {"test_at": 3, "imputation": {"count": 40}} | keys
        return fit("y ~ arm * C(visit)", each={"y": Y}, seen=seen, **keys)

    result = with_last(6)
    assert any("visit 3 has 6 on control and 6 on active" in w for w in result.warnings)
    # Six values an arm give Welch's test between 5 and 10.
    assert 3 < result.table.loc[("gee", "active"), "df"] < 10
    assert any("Visit 3 is left out" in w for w in with_last(6, test_at=2).warnings)
    with pytest.raises(DataError, match=r'visit 3 has 2 on control and 2 on active.*"none"'):
        with_last(2)
    assert np.isfinite(with_last(2, imputation={"method": "none"}).statistic)


def analysed(draw, **model):
    each = changed(scenario(draw, "regression", 5, **model), "imputation", auxiliary=("pre",))
    spec, (trial, _) = compile_protocol(each.plan).primary.spec, each.trial(1, 0)
    data = prepare(replace(spec, cross_check=False), Cutter(each.plan)(trial, trial.cutoffs[-1]))
    return analyse(impute(data))


def verdicts(analysis):
    return {check.code: check.verdict for check in analysis.description.assumptions}


def test_dropout_at_random_raises_no_doubt():
    found = verdicts(analysed(Dropout(400, "real", (0.0, 0.0))))
    codes = "missing-at-random", "imputation-shape", "share-imputed", "handlings-agree"
    assert [found[code] for code in codes] == ["consistent"] * 4


def test_dropout_along_a_curve_is_allowed_for_and_only_the_available_data_disagree():
    analysis = analysed(Curved(1000, "real", (0.0, 1.5)))
    description, found = analysis.description, verdicts(analysis)
    others = description.details["imputation"]["other_handlings"]
    (available,), (weighted,) = others["available"].values(), others["weighted"].values()
    assert max(analysis.statistic.value, weighted) < 3**2 < available
    assert (found["imputation-shape"], found["handlings-agree"]) == ("allowed-for", "doubtful")
    assert "imputation-disagrees" in {finding.code for finding in description.findings}


def test_weights_for_dropout_recover_the_true_ones_and_the_weighted_means():
    model = {"formula": "y ~ arm * C(visit)", "test_at": 2}
    analysis = analysed(Dropout(4000, "real", (-1.0, 1.0)), **model)
    assert verdicts(analysis)["missing-at-random"] == "allowed-for"

    imputed = analysis._tested.imputed
    wide, y, arm = imputed.wide, imputed.wide.outcomes, imputed.wide.cohort.arm
    dropouts = Dropouts(wide, np.ones(y.shape, dtype=bool))
    before = np.c_[wide.cohort.subjects.columns["pre"], y[:, 0]]
    staying = expit(2 - (2 * arm[:, None] - 1) * (before - 30) / 10).prod(axis=1)
    seen, weights = ~np.isnan(y[:, 1]), dropouts.weights[:, 1]
    assert np.median(np.abs(weights * staying - 1)[seen]) < 0.05
    means = [
        np.average(y[own, 1], weights=weights[own]) for own in (seen & (arm == a) for a in (0, 1))
    ]
    (estimate,) = dropouts.inference(imputed).statistic("greater").tested.values
    assert estimate == pytest.approx(means[1] - means[0])


def diary(formula, visits=40, n=40, **keys):
    rng, days = np.random.default_rng(5), np.arange(1, visits + 1)
    subjects = pd.DataFrame({"id": range(n), "arm": np.arange(n) % 2, "entry": 0})
    y = rng.normal(0, 2, (n, 1)) + rng.normal(size=(n, visits))
    rows = pd.DataFrame(
        {"id": np.repeat(range(n), visits), "date": np.tile(days, n), "y": y.ravel()}
    )
    rows = rows.assign(day=rows["date"])[rng.random(len(rows)) > 0.1]
    keys |= {"control": 0, "visit": "day", "schedule": {int(day): day for day in days.tolist()}}
    return interlook.gee(subjects, rows, cutoff=300, formula=formula, **keys)


def test_many_visits_are_imputed_from_runs_of_them_and_agree_with_the_available_data():
    table = diary("y ~ arm + day", test="arm", imputation={"count": 2}).table
    imputed, available = (table.loc[(name, "arm[T.1]")] for name in ("gee", "gee-available"))
    assert abs(imputed["estimate"] - available["estimate"]) < 0.2 * available["se"]
    assert imputed["se"] == pytest.approx(available["se"], rel=0.05)


def test_a_term_for_each_of_many_visits_is_refused_before_anything_is_drawn(monkeypatch):
    monkeypatch.setattr("interlook.methods.gee.imputation._MOST_PRODUCTS", 1e6)
    with pytest.raises(PlanError, match=r'80 coefficients on 1,600 rows.*"none"'):
        diary("y ~ arm * C(day)", test_at=40)


@pytest.mark.parametrize(("side", "end"), [(1, "highest"), (-1, "lowest")])
@pytest.mark.parametrize("stay", [0, 2, 6])
def test_dropouts_with_no_like_among_those_who_stay_are_warned_of(side, end, stay):
    """On active, the 20 at one end leave before the last visit, but for the most extreme."""
    on_active = np.flatnonzero(ACTIVE)
    extreme = on_active[np.argsort(-side * Y[on_active, 2])[:20]]
    seen = np.ones_like(SEEN)
    seen[extreme[stay:], 3] = False
    result = fit("y ~ arm * C(visit)", each={"y": Y}, seen=seen, test_at=3)
    said = f"Of the 20 on active with the {end} outcomes before visit 3, {20 - stay} dropped out."
    found = [text for text in result.warnings if "an extrapolation" in text]
    assert len(found) == (stay < 5)
    if stay == 2:  # With nobody who stays, the group takes in the next few who do.
        assert said in found[0]


@pytest.mark.parametrize(("time", "warns"), [("C(visit)", False), ("day", True)])
def test_an_escape_after_the_tested_visit_counts_only_through_a_slope(time, warns):
    seen = np.ones_like(SEEN)
    seen[Y[:, 2] < np.quantile(Y[:, 2], 0.3), 3] = False
    each = {"y": Y, "day": DAYS}
    result = fit(f"y ~ arm * {time} + pre", each=each, seen=seen, test_at=2)
    assert any("an extrapolation" in text for text in result.warnings) == warns
