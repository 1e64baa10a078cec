import json
import tomllib

import jsonschema
import pytest

from interlook import PlanError
from interlook.examples import DEMO, TEMPLATES
from interlook.schemas.plan.json_schema import plan_schema
from interlook.schemas.plan.loading import parse_plan
from tests.support import ROOT

PLAN = DEMO.plan.read_text()


def edited(old, new):
    assert old in PLAN
    return PLAN.replace(old, new).encode()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "follow_up",
            "folow_up",
            "analysis.folow_up is not a known key. Did you mean 'follow_up'?",
        ),
        ("[monitoring]", "[monitor]", "Did you mean 'monitoring'?"),
        ('"risk-ratio"', '"riskratio"', "Did you mean 'risk-ratio'?"),
        ("alpha = 0.025", "alpha = 2.5", "monitoring.alpha is 2.5, but should be less than 0.5"),
        ("alpha = 0.025", "alpha = nan", "monitoring.alpha"),
        ("alpha = 0.025", "alpha = = 1", "line"),
        ("alpha = 0.025", "", "monitoring.alpha is missing"),
        ("follow_up = 730", "follow_up = true", "analysis.follow_up is True"),
        ("0.75, 1.0]", "0.75]", "end with 1"),
        ("[0.4, 0.75", "[0.75, 0.4", "rising"),
        ("[0.4, 0.75, 1.0]", "3", "must be a list"),
        ('"spending-obrien-fleming"', '"spending-hsd"', "needs gamma"),
        ('"spending-obrien-fleming"', '"pocock"\nrho = 2', "has rho"),
        ('"spending-obrien-fleming"', '"spending-pocock"\nupdate = "static"', "only shapes"),
        ('event_date = "failure"', "", "needs either event_date"),
        ('event_date = "failure"', 'event_date = "last_contact"', "both name the column"),
        ('"risk-ratio"', '"mean-difference"', "effect must be"),
        ("+ stage", "+ failure", "not a characteristic known before"),
        ("+ stage", "+ arm", "not a characteristic known before"),
        ("baseline =", "time_varying =", "needs a [visits] table"),
        ('"subjects.csv"', '"../subjects.csv"', "inside the snapshot folder"),
        ('"subjects.csv"', "'C:\\data\\subjects.csv'", "inside the snapshot folder"),
        ('"UDCA-PBC"', '"../elsewhere"', "trial.id must be"),
        ("format = 1", "format = 2", "needs a newer Interlook"),
    ],
)
def test_a_faulty_plan_names_the_file_the_key_and_the_fix(old, new, message):
    with pytest.raises(PlanError, match=r"^plan\.toml: ") as refusal:
        parse_plan(edited(old, new), "plan.toml")
    assert message in str(refusal.value)


def test_all_faults_come_at_once():
    with pytest.raises(PlanError, match=r"(?s)trial\.sead.*monitoring\.alpha"):
        parse_plan(edited("seed", "sead").replace(b"0.025", b"25"), "plan.toml")


def test_a_plan_saved_by_notepad_loads():
    saved = b"\xef\xbb\xbf" + PLAN.replace("\n", "\r\n").encode()
    assert parse_plan(saved, "plan.toml") == parse_plan(PLAN.encode(), "plan.toml")


def test_the_published_schema_is_current():
    assert (ROOT / "docs" / "plan.schema.json").read_text("utf-8").strip() == plan_schema(), (
        "run: make schema"
    )


@pytest.mark.parametrize("example", [DEMO, *TEMPLATES.values()], ids=lambda example: example.name)
def test_an_editor_accepts_the_examples_and_flags_an_unknown_key(example):
    validator = jsonschema.Draft202012Validator(json.loads(plan_schema()))
    # An editor hands the schema dates as text.
    plan = json.loads(json.dumps(tomllib.loads(example.plan.read_text("utf-8")), default=str))
    plan["subjects"]["keep"] = {"flag": "Y", "site": [1, 2]}
    validator.validate(plan)
    plan["trial"]["titel"] = "x"
    assert not validator.is_valid(plan)
