"""Labels: the order of rows, the arms' names, a mask and the unit of time change no decision."""

from functools import partial

import pandas as pd
import pytest

from tests.laws.courses import course_of
from tests.laws.draws import EVEN, Draws
from tests.laws.pairs import assert_alike

# These sort the other way round. Each ends in its old name, by which the runs are compared.
NAMES = {"high": "z high", "low": "m low", "placebo": "a placebo"}


def shuffle_rows(inputs):
    for frame in (inputs.subjects, inputs.visits):
        frame[:] = frame.sample(frac=1, random_state=0).set_axis(frame.index)


def renamed(value):
    if isinstance(value, dict):
        return {key: renamed(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(renamed, value))
    return NAMES.get(value, value)


def rename_arms(inputs):
    inputs.subjects["arm"] = inputs.subjects.arm.map(NAMES)
    inputs.plan.update(renamed(inputs.plan))
    inputs.flags.update(renamed(inputs.flags))
    if arms := inputs.plan["subjects"].get("arms"):
        arms[1:] = sorted(arms[1:])


def switch_mask(inputs):
    names_an_arm = any("arm" in table for table in inputs.outcomes.values())
    if inputs.active_arms and not names_an_arm:  # Nor can a SMART be masked.
        inputs.plan["report"]["mask_arms"] = not inputs.plan["report"]["mask_arms"]


def as_date(days):
    return pd.Timestamp("2020-02-20") + pd.to_timedelta(days, unit="D")


def change_unit(inputs, unit):
    """Gives the cutoff in that unit. A week is no exact number, and tied times must stay tied."""
    per_day = {"weeks": 1 / 7, "hours": 24, "dates": 1}[unit]
    for frame in (inputs.subjects, inputs.visits):
        for column in frame.filter(regex="_on$"):
            frame[column] = as_date(frame[column]) if unit == "dates" else frame[column] * per_day
    for table in inputs.outcomes.values():
        keys = ["follow_up", "horizon", *(["margin"] if "horizon" in table else [])]
        table |= {key: table[key] * per_day for key in keys if key in table}
    for table in (inputs.plan, *inputs.plan["secondary"]):
        schedule = table.get("visits", {}).get("schedule", {})
        schedule |= {visit: days * per_day for visit, days in schedule.items()}
    return str(as_date(inputs.cutoff).date()) if unit == "dates" else inputs.cutoff * per_day


def relabel(unit, inputs):
    shuffle_rows(inputs)
    rename_arms(inputs)
    switch_mask(inputs)
    inputs.cutoff = change_unit(inputs, unit)


@pytest.mark.parametrize("number", EVEN)
def test_other_labels_give_the_same_decisions(number):
    course, unit = course_of(number), Draws(number // 2).choice("unit", ["weeks", "hours", "dates"])
    # The arms' order is that of the dimensions of the random draws.
    assert_alike(course.attempts, course.again(partial(relabel, unit)), same_draws=False)
