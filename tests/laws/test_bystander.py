"""Bystander: a descriptive outcome, a subgroup, a review or a harm boundary changes no other test.

Each course is taken again with the first three added, and with its harm boundaries switched.
"""

from dataclasses import replace

import numpy as np
import pytest

from tests.laws.courses import copied, course_of, new_archive
from tests.laws.draws import ODD, Draws
from tests.laws.pairs import assert_alike, efficacy_of


def add_a_descriptive_outcome(inputs):
    """It comes before the tested ones. A SMART has no arms, so it repeats its outcome."""
    subjects, keys = inputs.subjects, ("method", "outcome", "outcome_date", "stages", "regimes")
    if inputs.active_arms:
        date = subjects.entered_on + np.random.default_rng(0).geometric(0.01, len(subjects))
        subjects["w_on"] = date.mask(date > subjects.lost_on)
        table = {"method": "survival", "effect": "hazard-ratio", "event_date": "w_on"}
        table["better"] = "lower"
    else:
        table = {key: inputs.plan["analysis"][key] for key in (*keys, "control_regime")}
    inputs.plan["secondary"].insert(0, table | {"name": "Bystander", "tested": False})


def switch_harm(inputs):
    if "test" in inputs.plan["analysis"] and len(inputs.active_arms) > 1:
        return  # A chi-square has no side.
    for name in inputs.tested:
        rules = inputs.rules(name)
        if not rules.pop("harm", None):
            rules["harm"] = "spending-pocock"


def with_bystanders(inputs):
    inputs = copied(inputs)
    switch_harm(inputs)
    add_a_descriptive_outcome(inputs)
    inputs.plan["report"]["subgroups"] = ["sex"]
    return inputs


def review_before(attempt, archive, *, may_be_first):
    """On the day before, under the plan then in force. None if a review cannot stand by there.

    A correction would be of the review. And the first estimate, which a review shows too, ends
    the time in which any key may be amended.
    """
    cutoff, filed = attempt.inputs.cutoff - 1, archive.filed
    if filed and filed[-1].record.primary.analysis and filed[-1].inputs.cutoff < cutoff:
        inputs = filed[-1].inputs
    elif may_be_first and not filed and attempt.record and not attempt.record.review:
        inputs = with_bystanders(attempt.inputs)
    else:
        return None
    return replace(inputs, cutoff=cutoff, flags={"--no-test": True})


def answers_harm(ours, theirs):
    """--go-on and --overrun need a stop, and in just one of the runs harm has advised one."""
    return sum("did not stop the trial" in attempt.refusal for attempt in (ours, theirs)) == 1


@pytest.mark.parametrize("number", ODD)
def test_bystanders_change_no_test(number):
    ours, theirs, review = [], [], None
    may_be_first = Draws(number // 2).one_in(2, "review first")
    with new_archive(number) as archive:
        for attempt in course_of(number).attempts:
            if not review and (
                review := review_before(attempt, archive, may_be_first=may_be_first)
            ):
                assert archive.look(review).record
            again = archive.look(with_bystanders(attempt.inputs))
            if answers_harm(attempt, again):
                break
            ours.append(attempt)
            theirs.append(again)
    # A bystander can need the true control, and so change which arm a mask makes the reference.
    masks = [[a.record.masking for a in run if a.record][:1] for run in (ours, theirs)]
    assert_alike(ours, theirs, same_draws=masks[0] == masks[1], decision_of=efficacy_of)
