"""The one interface of the stopping rules, tried with the rule that docs/architecture.md adds."""

import re
import textwrap
from dataclasses import dataclass
from typing import get_args

import pytest
from scipy import stats

from interlook.methods.monitoring import efficacy
from interlook.schemas.plan.monitoring import Family
from tests.decisions import Course, protocol_of
from tests.support import ROOT


def documented_rule():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    (code,) = (
        block for block in re.findall(r"(?s)```python\n(.*?)```", page) if "Nominal" in block
    )
    names = vars(efficacy) | {"dataclass": dataclass}
    exec(textwrap.dedent(code), names)
    return names["NominalLevel"]


@pytest.mark.parametrize("lazy", [False, True])
def test_a_line_in_the_table_gives_the_step_a_new_rule(monkeypatch, lazy):
    rule = documented_rule()
    monkeypatch.setitem(efficacy.EFFICACY_RULES, "pocock", lambda plan, _: rule(plan.alpha, 0.005))
    course = Course(protocol_of(boundary='"pocock"'))
    assert course.look(2.57, 100, lazy=lazy).decision == "continue"
    assert course.look(2.1, 200, final=True, lazy=lazy).decision == "reject"
    first, last = course.boundaries()
    assert first == pytest.approx(stats.norm.isf(0.005))
    law = stats.multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]], seed=0)
    assert 1 - law.cdf([first, last]) == pytest.approx(0.025, abs=1e-5)


def test_a_plan_can_ask_for_just_the_rules_in_the_table():
    assert set(get_args(Family)) == set(efficacy.EFFICACY_RULES)
