"""A column may have any name in a formula: the model matrix is that of plainly named columns."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import interlook
from interlook.methods.numerics.formulas import design
from interlook.methods.records import Records
from interlook.schemas.plan.formula import variables_of

AWKWARD = [
    *("dose mg", "dose_mg", "dose-mg", "dose mg 2", "µg", "μg", "BMI (kg/m²)", "BMI (kg/m2)"),
    *("lambda", "None", "center", "log", "C", "I", "o", "Intercept", "1", ".", "a:b", "a~b"),
    *("Crohn's", 'in "', "a\\b", "50%", "{x}", "x [mg]", "a`b", "column_0_", "体重", "a)"),
]
TERMS = "{0} + log({1}) + I({0} - {1} * abs({0})) + center({0}):C({2}) + scale({1}):{0}"
RNG = np.random.default_rng(0)
VALUES = [*RNG.uniform(1, 5, (2, 12)), np.tile([1.0, 2, 3], 4)]


def records(names, rows=slice(None)):
    return Records.of("s.csv", pd.DataFrame(dict(zip(names, VALUES, strict=True)))[rows])


def quoted(names):
    return ["`" + name.replace("`", "``") + "`" for name in names]


@settings(max_examples=40)
@given(st.lists(st.sampled_from(AWKWARD), min_size=3, max_size=3, unique=True))
@example(["dose mg", "dose_mg", "dose-mg"])
@example(["µg", "μg", "lambda"])
@example(["center", "log", "C"])
@example(["Intercept", "1", "."])
def test_names_change_no_column_and_no_frozen_centre(names):
    formula, plain = TERMS.format(*quoted(names)), design(TERMS.format(*"uvw"), records("uvw"))
    assert set(variables_of(formula).names) == set(names)
    encoding = design(formula, records(names))
    np.testing.assert_allclose(encoding.without_intercept, plain.without_intercept)
    later = design(formula, records(names, slice(6)), state=encoding.state)
    np.testing.assert_allclose(later.columns, plain.columns[:6])


def test_two_centres_are_not_shared():
    names = ["a b", "a-b", "w"]
    columns = design("center(`a b`) + center(`a-b`)", records(names)).without_intercept
    np.testing.assert_allclose(columns.mean(axis=0), 0, atol=1e-12)


def test_a_column_called_like_a_term_is_another_term():
    columns = design("log(u) + `log(u)`", records(["u", "log(u)", "w"])).without_intercept
    np.testing.assert_allclose(columns, np.c_[np.log(VALUES[0]), VALUES[1]])


def test_frozen_centres_keep_the_keys_that_archives_have():
    assert list(design("center(`a b`)", records(["a b", "v", "w"])).state) == ["center(a_b)"]


@pytest.mark.parametrize("formula", ["age + ``", "log(``)", "` `"])
def test_empty_backticks_are_named(formula):
    with pytest.raises(ValueError, match="empty backticks"):
        variables_of(formula)


def test_a_model_of_repeated_measures_takes_them():
    rng = np.random.default_rng(1)
    subjects = pd.DataFrame({"id": range(40), "entry": 0, "arm": ["a", "b"] * 20})
    subjects["x"] = rng.uniform(1, 2, 40)
    visits = pd.DataFrame({"id": np.repeat(range(40), 2), "week": [4, 8] * 40})
    visits = visits.assign(day=7 * visits["week"], y=rng.uniform(1, 2, 80))

    def estimates(y, week, x):
        names = {"y": y, "week": week, "x": x}
        return interlook.mmrm(
            subjects.rename(columns=names),
            visits.rename(columns=names),
            formula=f"log(`{y}`) ~ arm * C(`{week}`) + scale(`{x}`)",
            cutoff=100,
            control="a",
            visit=week,
            visit_date="day",
            schedule={4: 28, 8: 56},
            test_at=8,
        ).table["estimate"]

    np.testing.assert_allclose(
        estimates("~GFR (mL/min/1.73m²)", "in", "µmol"), estimates("y", "week", "x")
    )
