"""The scripts behind the docs' figures run too seldom to show when the package has moved on."""

import pkgutil
from importlib import import_module

import numpy as np

import benchmarks
from benchmarks import lagged_inference


def test_each_script_finds_what_it_imports():
    names = [each.name for each in pkgutil.walk_packages(benchmarks.__path__, "benchmarks.")]
    assert "benchmarks.validation.level" in [import_module(name).__name__ for name in names]


def test_inference_after_repeated_looks_mostly_covers_in_a_few_trials():
    covers = np.mean([lagged_inference.one_arm([1, k])[:2] for k in range(10)], axis=0)
    assert covers.min() >= 0.7
    assert sum(lagged_inference.four_arms([1, k]) for k in range(4)) <= 1
