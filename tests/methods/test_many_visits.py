"""Long schedules get a result, or a quick refusal."""

import numpy as np
import pandas as pd
import pytest

import interlook
from interlook.errors import DataError
from interlook.methods.gee import sandwich
from interlook.methods.mmrm import size
from interlook.methods.numerics.memory import TooLittleMemory, require_memory
from tests.visit_trials import KEYS, fit, tables


@pytest.mark.parametrize("covariance", ["ar1", "toeplitz", "compound-symmetry"])
def test_the_fit_by_parameter_is_the_same_fit(covariance, monkeypatch):
    usual = fit(*tables(), covariance=covariance).table
    monkeypatch.setattr(size, "_SMALL", 0)
    pd.testing.assert_frame_equal(fit(*tables(), covariance=covariance).table, usual, rtol=1e-8)


def test_the_sandwich_of_a_wide_model_is_the_same(monkeypatch):
    usual = interlook.gee(*tables(leaving=0), **KEYS).table
    monkeypatch.setattr(sandwich, "_WIDE", 0)
    pd.testing.assert_frame_equal(interlook.gee(*tables(leaving=0), **KEYS).table, usual, rtol=1e-8)


def test_too_large_a_covariance_is_refused_unless_the_plan_lists_a_smaller_one():
    days, subjects = np.arange(1, 101), tables(n=12)[0]
    visits = pd.DataFrame({"id": np.repeat(range(12), 100), "visit": np.tile(days, 12)})
    visits["date"] = visits["id"] + visits["visit"]
    visits["y"] = np.random.default_rng(0).normal(size=len(visits))
    keys = {"schedule": {int(day): int(day) for day in days}, "formula": "y ~ arm * visit"}
    with pytest.raises(DataError, match=r"100 visits.*ar1"):
        fit(subjects, visits, **keys)
    assert 0 < fit(subjects, visits, covariance=["unstructured", "ar1"], **keys).p_value < 1


def test_memory_that_no_machine_has_is_refused():
    with pytest.raises(TooLittleMemory, match="GB"):
        require_memory(10**17, "A model")
