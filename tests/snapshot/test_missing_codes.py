"""Codes for missing are found by their pattern, and ordinary data are left alone."""

import numpy as np
import pytest

from interlook.snapshot.checks.missing_codes import likely_codes
from tests.snapshot.assembling import assembled

KINDS = {
    "change": lambda rng, n: rng.normal(-5, 9, n).round(1),
    "wide change": lambda rng, n: rng.normal(0, 35, n).round(),
    "percent change": lambda rng, n: (100 * rng.beta(0.6, 2, n) - 100).round(),
    "small change": lambda rng, n: rng.binomial(6, 0.6, n) - 2.0,
    "age": lambda rng, n: rng.normal(68, 10, n).round(),
    "diastolic": lambda rng, n: rng.normal(78, 8, n).round(),
    "saturation": lambda rng, n: 100.0 - rng.poisson(2.5, n),
    "chloride": lambda rng, n: rng.normal(103, 2.5, n).round(),
    "enzyme": lambda rng, n: rng.lognormal(3.2, 0.5, n).round(),
    "kinase": lambda rng, n: rng.lognormal(5.5, 1, n).round(),
    "count": lambda rng, n: rng.poisson(1.5, n) + 0.0,
    "scale": lambda rng, n: rng.integers(1, 6, n) + 0.0,
    "thirds": lambda rng, n: rng.choice([0.0, 33, 66, 99], n),
}


@pytest.mark.parametrize("kind", KINDS)
def test_ordinary_data_have_no_codes(kind):
    rng = np.random.default_rng(0)
    samples = (KINDS[kind](rng, n) for n in (30, 100, 1000) for _ in range(100))
    assert sum(bool(likely_codes(values)) for values in samples) <= 1


@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        ("change", [-99, -98, -97, -96, -95]),
        ("change", [-96]),
        ("change", [99.9]),
        ("change", [-999, 9999]),
        ("wide change", [-99, -98, -95] * 20),
        ("age", [997, 998]),
        ("age", [-1]),
        ("age", [888]),
        ("kinase", [999] * 120),
        ("kinase", [-95]),
        ("enzyme", [9999]),
        ("scale", [9] * 5),
        ("scale", [77, 88, 99]),
        ("count", [-9, -8]),
    ],
)
def test_codes_are_found(kind, codes):
    values = KINDS[kind](np.random.default_rng(0), 200)
    assert set(codes) <= set(likely_codes(np.r_[values, codes, np.nan]))


def test_each_laboratory_test_is_judged_on_its_own_scale_until_the_code_is_declared():
    plan = '[[measurements]]\nname = "L"\nfile = "m.csv"\nid = "id"\ndate = "on"\n'
    plan += 'parameter = "t"\nvalue = "v"\n'
    files = {
        "s": "id,entry,arm,y,day 1,0,a,5,30 2,0,b,6,30",
        "m": "id,on,t,v 1,5,K,4 1,6,K,5 2,5,K,999 1,5,CK,50 1,6,CK,999 2,5,CK,3000",
    }
    (found,) = assembled(plan, **files).with_code("possible-missing-code")
    assert (found.severity, found.participants) == ("warning", ("2",))
    assert "code for missing" in found.text
    assert "measurements[1].missing_in" in found.text
    declared = assembled(plan + "missing_in = { v = 999 }", **files)
    assert "possible-missing-code" not in declared.codes
