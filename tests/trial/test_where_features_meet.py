"""Amendments, drops, reviews and errata, where one hypothesis's rules could reach another's."""

import pytest

from interlook.flows.validate import validate_snapshot
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.stored.dependence import explained, patterns
from interlook.tasks.plan import load_plan
from interlook.trial.amendments import changes_of_the_question
from interlook.trial.errata import ERRATA, errata_since
from interlook.trial.protocol import PRIMARY
from tests.decisions import LAGGED, Course, protocol_of, secondary
from tests.small_trial import subjects

VISITS = '[visits]\nfile = "v.csv"\nid = "id"\ndate = "day"\n'
EVENTS = '[adverse_events]\nfile = "ae.csv"\nid = "id"\ndate = "day"\nbody_system = "soc"\n'
EVENTS += 'term = "pt"\nkeep = { flag = "yes" }\n[adverse_events.recode.flag]\n'


def three_arms(**effects):
    frame = subjects()
    frame["arm"] = frame["id"].map(lambda k: ["placebo", "low", "high"][k % 3])
    return frame.assign(y=frame["y"] + frame["arm"].map(effects).fillna(0))


@pytest.mark.parametrize(
    "now", ["", VISITS + secondary("Other", f'{LAGGED}\ntime_varying = "w"', tested=False)]
)
def test_visits_that_the_primary_does_not_read_may_go_without_changing_its_estimator(now):
    course = Course(protocol_of(VISITS))
    course.look(0, 80)
    course.amend(protocol_of(now))
    assert course.state.estimator_since(PRIMARY) == 1


def test_the_column_that_keeps_adverse_events_cannot_be_recoded_afresh():
    old = protocol_of(EVENTS + 'yes = ["Y"]\nno = ["N"]')
    swapped = protocol_of(EVENTS + 'yes = ["N"]\nno = ["Y"]')
    respelt = protocol_of(EVENTS + 'yes = ["Y", "Yes"]\nno = ["N"]')
    fixed = changes_of_the_question(old, swapped, lambda *_: {"Y", "N"})
    assert [change.key.rpartition(".")[0] for change in fixed] == ["adverse_events.recode.flag"] * 2
    assert changes_of_the_question(old, respelt, lambda *_: {"Y", "N"}) == []


@pytest.mark.usefixtures("quick")
def test_validate_lists_the_refusal_when_a_tested_outcome_changes_its_method(small):
    small.add_to_plan(secondary("A"))
    assert small.look(110).code == 0
    visits = subjects()[["id", "entry", "y"]].assign(k=1, day=lambda rows: rows["entry"] + 20)
    small.write(visits, "v.csv")
    model = 'method = "gee"\nformula = "y ~ arm"\ntest = "arm"\n'
    schedule = VISITS.replace("visits", "secondary.visits") + 'visit = "k"\nschedule = { 1 = 20 }'
    small.edit_plan(secondary("A"), secondary("A", model + schedule))
    plan = load_plan(small.plan).plan
    (refusal,) = validate_snapshot(plan, small.snapshot, Cutoff.parse(150), small.archive).refusals
    assert 'secondary \'A\': method was "lagged" and is now "gee"' in refusal


def test_a_misspelt_drop_is_named_before_the_arm_is_taken_to_have_closed_early(small_unsigned):
    frame = three_arms()
    small_unsigned.write(frame[(frame["arm"] != "low") | (frame["entry"] < 80)])
    run = small_unsigned.look(190, "--drop", "Low")
    assert (run.code, "Did you mean 'low'?" in run.err) == (2, True)
    assert small_unsigned.look(190).code == 3
    assert small_unsigned.look(190, "--drop", "low").code == 0


def test_a_corrected_review_can_drop_an_arm(small_unsigned):
    small_unsigned.write(three_arms())
    assert small_unsigned.look(110, "--no-test").code == 0
    assert small_unsigned.look(110, "--correct", "A slip", "--drop", "low").json["review"]
    low = small_unsigned.look(150).json["comparisons"]["low"]
    assert low == {"decision": "dropped", "decided_at": 1}


def affected(trial):
    """The errata of release 0.2.0 that bear on the last look, each with its outcomes."""
    last, found = trial.taken[-1], {}
    for outcome in last.result.circumstances:
        for erratum in errata_since(2, outcome):
            found.setdefault(erratum, {})[outcome.spec.name] = outcome
    return found


def test_an_erratum_is_asked_of_a_descriptive_outcome_too(small_unsigned):
    in_weeks = LAGGED.replace("follow_up = 30", f"follow_up = {211 / 7}")
    small_unsigned.add_to_plan(secondary("D", in_weeks, tested=False))
    small_unsigned.look(110)
    ((erratum, outcomes),) = affected(small_unsigned).items()
    assert (erratum, list(outcomes)) == ("tied-times", ["D"])
    assert ("secondary", "D", "estimates") in ERRATA[erratum].paths_explained(outcomes["D"])


@pytest.mark.parametrize(("effect", "names"), [(0, []), (3, ["A"])])
def test_a_dropped_arm_is_an_erratum_only_if_it_had_crossed(small_unsigned, effect, names):
    small_unsigned.write(three_arms(high=effect))
    small_unsigned.add_to_plan(secondary("A"))
    small_unsigned.look(110)
    answer = ["--go-on", "High stops"] if effect else []
    assert small_unsigned.look(150, "--drop", "high", *answer).code == 0
    assert list(affected(small_unsigned).get("secondary-untested-arms", {})) == names


def test_an_outcome_that_is_left_out_has_its_column_named_and_excuses_no_other(small_unsigned):
    trial, frame = small_unsigned, subjects()
    trial.write(frame.assign(pain=frame["y"]))
    trial.add_to_plan(secondary("A/B", LAGGED.replace('"y"', '"pain"')))
    trial.add_to_plan(secondary("D", tested=False))
    trial.look(110)
    trial.write(frame.assign(pain="severe"))
    trial.look(150)
    assert trial.findings()["outcome-left-out"].columns == ("pain",)
    ((erratum, outcomes),) = affected(trial).items()
    assert (erratum, list(outcomes)) == ("secondary-left-out", ["A/B"])
    own, others = ("secondary", "A/B", "boundary"), patterns(["secondary/D/estimates/ipw"])
    direct = ERRATA[erratum].paths_explained(outcomes["A/B"])
    assert explained([own, *others], direct, []) == {own}


@pytest.mark.parametrize("kept", [False, True])
def test_a_lower_alpha_that_uses_up_the_harm_boundary_is_said(small_unsigned, kept):
    small_unsigned.edit_plan('boundary = "spending-pocock"', 'boundary = "spending-obrien-fleming"')
    small_unsigned.add_to_plan('harm = "spending-pocock"')
    assert small_unsigned.look(110).json["harm_spent"] > 0.005
    small_unsigned.edit_plan("alpha = 0.025", "alpha = 0.005" + "\nharm_alpha = 0.025" * kept)
    results = small_unsigned.look(170, "--amend", "A stricter test").json
    assert (results["harm_boundary"] is not None) == kept
    assert ("harm-alpha-spent" not in small_unsigned.findings()) == kept
