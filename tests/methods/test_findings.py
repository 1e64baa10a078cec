"""What a method's findings say of themselves: code, severity, columns, terms and participants."""

import numpy as np
import pytest

from benchmarks.cohorts import prepared
from interlook.methods.analysis import run_estimators
from tests.small_trial import subjects

LAGGED = {"method": "lagged", "follow_up": 30, "outcome": "y", "outcome_date": "y_day"}
LAGGED |= {"effect": "mean-difference", "baseline": "x"}
SURVIVAL = {"method": "survival", "event_date": "y_day", "effect": "hazard-ratio", "baseline": "x"}
GEE = {"method": "gee", "test": ["arm"], "correlation": "independence"}
FRAME = subjects().assign(site=np.resize(["a", "a", "b", "b"], 200))
IS_SEVEN = FRAME["id"] == 7
VISITS = FRAME[["id", "y", "y_day"]].rename(columns={"y_day": "day"})


def findings_of(frame, analysis, **keys):
    data = prepared(frame, 300, analysis, "two-sided", arm="arm", control="placebo", **keys)
    found = (*data.findings, *run_estimators(data, None, data.estimators).description.findings)
    return {finding.code: finding for finding in found}


@pytest.mark.parametrize(
    ("code", "frame", "analysis", "keys", "expected"),
    [
        (
            "missing-covariate",
            FRAME.assign(x=FRAME["x"].mask(IS_SEVEN)),
            LAGGED,
            {},
            {"severity": "remark", "columns": ("x",)},
        ),
        (
            "outcomes-overdue",
            FRAME.assign(y=FRAME["y"].mask(IS_SEVEN), y_day=FRAME["y_day"].mask(IS_SEVEN)),
            LAGGED,
            {},
            {"participants": ("7",)},
        ),
        (
            "strata-merged",
            FRAME.assign(site=FRAME["site"].mask(IS_SEVEN, "c")),
            LAGGED,
            {"strata": ["site"]},
            {"severity": "remark", "columns": ("site",)},
        ),
        (
            "strata-not-adjusted-for",
            FRAME,
            LAGGED | {"estimator": "ipw"},
            {"strata": ["site"]},
            {"columns": ("site",)},
        ),
        (
            "baseline-outlier",
            FRAME.assign(x=FRAME["x"].mask(IS_SEVEN, 500), y_day=FRAME["y_day"] + FRAME["y"]),
            SURVIVAL,
            {},
            {"participants": ("7",)},
        ),
        (
            "untested-interaction",
            FRAME.drop(columns="y"),
            GEE | {"formula": "y ~ arm * (site + exp(x))"},
            {"visits": VISITS},
            {"columns": ("site",), "terms": ("exp(x)",)},
        ),
        (
            "coefficients-not-estimable",
            FRAME.drop(columns="y").assign(copy=FRAME["site"]),
            GEE | {"formula": "y ~ arm + site + copy"},
            {"visits": VISITS},
            {"terms": ("copy[T.b]",)},
        ),
    ],
)
def test_a_finding_lists_what_it_concerns(code, frame, analysis, keys, expected):
    expected = {"severity": "warning", "columns": (), "terms": (), "participants": ()} | expected
    finding = findings_of(frame, analysis, **keys)[code]
    assert {field: getattr(finding, field) for field in expected} == expected


def test_ordinary_data_give_no_finding():
    assert findings_of(FRAME, LAGGED, strata=["site"]) == {}
