"""The quick way to a formula's columns, against formulaic itself."""

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from hypothesis import given
from hypothesis import strategies as st

from interlook.errors import DataError
from interlook.methods.numerics.formulas import design
from interlook.methods.records import Records

FACTORS = ["x", "`y z`", "sex", "grade", "C(site)"]
TERMS = st.lists(st.sampled_from(FACTORS), min_size=1, max_size=3, unique=True).map(":".join)


def table(seed):
    rng = np.random.default_rng(seed)
    columns = {"x": rng.normal(size=40), "y z": rng.integers(9, size=40)}
    columns |= {"sex": rng.choice(["m", "F"], 40), "site": rng.choice([10.0, 2.0, 3.5], 40)}
    grade = pd.Categorical(rng.choice(["low", "high"], 40), ["low", "unseen", "high"])
    return pd.DataFrame(columns | {"grade": grade})


@given(st.lists(TERMS, min_size=1, max_size=4), st.sampled_from(["", "0 + "]), st.booleans())
def test_it_gives_formulaics_columns(terms, start, every_level):
    formula = start + " + ".join(terms)
    ours = design(formula, Records.of("t", table(0)), every_level=every_level)
    theirs = model_matrix(formula, table(0), ensure_full_rank=not every_level)
    assert ours.tabulated
    assert list(ours.names) == list(theirs.columns)
    np.testing.assert_allclose(ours.columns, theirs, rtol=1e-14)
    later = theirs.model_spec.get_model_matrix(table(1))
    np.testing.assert_allclose(ours.on(Records.of("t", table(1))), later, rtol=1e-14)


@pytest.mark.parametrize("formula", ["x + center(x)", "site + C(site)", "I(x * 2)"])
def test_other_formulas_are_left_to_formulaic(formula):
    ours = design(formula, Records.of("t", table(0)))
    assert not ours.tabulated
    np.testing.assert_allclose(ours.columns, model_matrix(formula, table(0)))


def test_an_overflow_is_still_named_by_its_row():
    frame = pd.DataFrame({"a": [1.0, 1e200], "b": [1.0, 1e200]}, [7, 8])
    with pytest.raises(DataError, match="row 8: the term a:b"):
        design("a:b", Records.of("t", frame))
