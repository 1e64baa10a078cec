"""Whole looks against stored figures; each data file says where its figures come from."""

import json
from functools import reduce
from pathlib import Path

import pytest

from interlook.examples import DEMO, TEMPLATES
from tests.support import SHARED, Trial, needs_shared


def replay(trial, expected):
    for look in json.loads(expected.read_text())["looks"]:
        results = trial.look(look["cutoff"], *["--final"] * look["final"]).json
        for path, value, *tolerance in look["expect"]:
            wanted = pytest.approx(value, abs=tolerance[0]) if tolerance else value
            assert reduce(dict.get, path.split("/"), results) == wanted, (look["cutoff"], path)


@pytest.mark.parametrize("example", [DEMO, TEMPLATES["lagged"]], ids=lambda example: example.name)
def test_every_look_agrees(example, tmp_path, cli):
    trial = Trial.copy_of(example, tmp_path, cli)
    trial.edit_plan('method = "lagged"', 'method = "lagged"\nsmall_sample = false')
    replay(trial, Path(__file__).parent / "data" / f"{example.name}.json")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=needs_shared(name.partition("/")[0]))
        for name in (
            "toenail/available",
            "toenail/imputed",
            "cdisc-pilot/cibic",
            "cdisc-pilot/skin-event",
            "antidepressant/week-six",
            "pain-smart/superiority",
        )
    ],
)
def test_trials_that_may_not_be_shipped_agree(name, tmp_path, cli):
    plan = SHARED / f"{name}.toml"
    replay(Trial(plan, plan.parent, tmp_path, cli), plan.with_suffix(".expected.json"))
