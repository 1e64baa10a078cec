"""What a method's findings say of themselves: code, severity, columns, terms and participants."""

import re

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


ARMS = ("placebo", "low", "high")
THREE = subjects(n=300, entered=300).assign(arm=np.resize(ARMS, 300))
BINARY = LAGGED | {"effect": "risk-difference"}
RMST = SURVIVAL | {"effect": "restricted-mean", "horizon": 40}


def arms_in(text):
    return {arm for arm in ARMS if re.search(rf"\b{arm}\b", text)}


@pytest.mark.parametrize("arm", ["placebo", "high"])
@pytest.mark.parametrize(
    ("analysis", "codes"),
    [
        (BINARY, ["no-events", "few-events"]),
        (LAGGED, ["constant-outcome"]),
        (SURVIVAL, ["no-events", "few-events"]),
        (RMST, ["no-events"]),
    ],
)
def test_a_finding_names_the_arm_without_events(analysis, codes, arm):
    has_event = (THREE["y"] > 0) & (THREE["arm"] != arm)
    frame = THREE.assign(y=has_event * 1.0)
    if analysis["method"] == "survival":
        frame["y_day"] = (frame["entry"] + 5 + frame["id"] % 20).where(has_event)
    found = findings_of(frame, analysis)
    for code in codes:
        comparison, _, said = found[code].text.rpartition(": ")
        assert arms_in(said) == {arm}
        assert code == "few-events" or {arm, "placebo"} <= arms_in(comparison)


def test_a_supporting_estimator_is_left_out_with_the_comparison_that_it_fails_for():
    is_early = (THREE["arm"] == "high") & (THREE["entry"] < 275)
    frame = THREE[(THREE["arm"] != "high") | ~is_early | (THREE["id"] == 2)]
    frame = frame.assign(y_day=frame["y_day"].mask(frame["entry"] >= 275, frame["entry"] + 1))
    text = findings_of(frame, LAGGED | {"estimator": "ipw"})["estimator-left-out"].text
    assert arms_in(text) == {"high", "placebo"}


def test_few_clusters_are_counted_by_arm():
    frame = THREE[(THREE["arm"] != "low") | (THREE["id"] < 21)]
    visits = frame[["id", "y", "y_day"]].rename(columns={"y_day": "day"})
    analysis = GEE | {"formula": "y ~ arm", "small_sample": False}
    text = findings_of(frame.drop(columns="y"), analysis, visits=visits)["few-clusters"].text
    assert (arms_in(text), "7 on low" in text) == ({"low"}, True)
