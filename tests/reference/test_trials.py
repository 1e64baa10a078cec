"""Looks against stored figures; each data file says where its figures come from."""

import json
from functools import reduce

import pytest

from tests.support import SHARED, needs_shared
from tests.unsigned import UnsignedTrial


def replay(trial, expected):
    for look in json.loads(expected.read_text())["looks"]:
        results = trial.look(look["cutoff"], *["--final"] * look["final"]).json
        for path, value, *tolerance in look["expect"]:
            wanted = pytest.approx(value, abs=tolerance[0]) if tolerance else value
            assert reduce(dict.get, path.split("/"), results) == wanted, (look["cutoff"], path)
        assert str(look["cutoff"]) in trial.text()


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
    replay(UnsignedTrial(plan, plan.parent, tmp_path, cli), plan.with_suffix(".expected.json"))
