import numpy as np
import pytest

from benchmarks.smart_trials import smart
from interlook import DataError, PlanError
from tests.support import value_regimes

TRIAL = smart(np.random.default_rng(1), effect=3)
FIRST, SECOND = (
    {k: v for k, v in stage.items() if "options" not in k} for stage in TRIAL.keys["stages"]
)
REGIMES = {
    f"R{number}": [first, {"yes": first, "no": second}]
    for number, (first, second) in enumerate(["AC", "AD", "BE", "BF"], start=1)
}
HOMOGENEITY = {"hypothesis": "homogeneity", "control_value": None}


def listed(subjects=None, cutoff=800, **changes):
    keys = {"stages": [FIRST, SECOND], "regimes": REGIMES} | changes
    return value_regimes(TRIAL, cutoff, subjects, **keys)


def changed(where, **values):
    subjects = TRIAL.subjects.copy()
    rows = subjects.query(where).index
    for column, value in values.items():
        subjects.loc[rows, column] = value
    return subjects


def test_all_embedded_regimes_are_those_one_would_list():
    assert value_regimes(TRIAL).table.equals(listed().table)


@pytest.mark.parametrize(
    ("design", "regimes", "df"),
    [("two-stage", 8, 5), ("single-option", 4, 3), ("control-arm", 5, 4), ("three-stage", 8, 7)],
)
def test_homogeneity_takes_its_df_from_the_design(design, regimes, df):
    result = value_regimes(smart(np.random.default_rng(2), design, 900), **HOMOGENEITY)
    values, influence = result.table.loc["iaipw", "estimate"], result.influence["iaipw"]
    contrast = np.diff(np.eye(regimes), axis=0)
    differences, rows = contrast @ values, influence.to_numpy() @ contrast.T
    wald = differences @ np.linalg.pinv(rows.T @ rows, rcond=1e-9) @ differences
    assert (len(values), result.df, result.statistic) == (regimes, df, pytest.approx(wald))


def test_tailoring_on_two_responses_is_tailoring_on_their_combination():
    subjects = TRIAL.subjects.assign(keen=np.where(TRIAL.subjects["x2"] > 0, "y", "n"))
    subjects["both"] = subjects["response"] + subjects["keen"]
    subjects = subjects[subjects["first"] == "A"]
    keys = {"subjects": subjects, "cutoff": 1000}
    nested = {a + b: ["A", {"yes": "A", "no": {"y": a, "*": b}}] for a in "CD" for b in "CD"}
    flat = {a + b: ["A", {"noy": a, "non": b, "*": "A"}] for a in "CD" for b in "CD"}
    two = listed(
        stages=[FIRST, SECOND | {"response": ["response", "keen"]}], regimes=nested, **keys
    )
    one = listed(stages=[FIRST, SECOND | {"response": "both"}], regimes=flat, **keys)
    np.testing.assert_allclose(two.table, one.table)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_superiority_over_a_regime_with_a_margin(alternative):
    result = listed(control_value=None, control_regime="R2", margin=1.5, alternative=alternative)
    values, rows = result.table.loc["iaipw", "estimate"], result.influence["iaipw"]
    z = [
        (values[r] - values["R2"] - 1.5) / np.linalg.norm(rows[r] - rows["R2"])
        for r in ("R1", "R3", "R4")
    ]
    expected = {"greater": max(z), "less": min(z), "two-sided": max(z, key=abs)}[alternative]
    assert (result.statistic, result.df) == (pytest.approx(expected), None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"regimes": REGIMES | {"R4": ["B", {"no": "F"}]}},
            "R4 cannot be followed: it has no treatment at stage 2 for response = yes",
        ),
        ({"regimes": REGIMES | {"R4": ["B"]}}, "R4 cannot be followed: it stops where R3 goes on"),
        ({"regimes": REGIMES | {"R4": [{"yes": "B"}, "F"]}}, "R4, which cannot be followed"),
        ({"regimes": REGIMES | {"R5": REGIMES["R1"]}}, "R5 is the same as R1"),
        ({"regimes": "all"}, "needs options in every stage"),
        (
            {"stages": [FIRST | {"model": "x1 + second"}, SECOND]},
            "'second' in a model of stage 1, where it is not yet",
        ),
        (
            {"stages": [FIRST | {"model": "x2"}, SECOND | {"measured": "x2"}]},
            "'x2' in a model of stage 1",
        ),
        ({"stages": [FIRST, SECOND | {"model": "y"}]}, "'y' in a model of stage 2"),
        ({"stages": [FIRST, SECOND | {"date": None}]}, "needs date in every stage but the first"),
        (
            {"stages": [FIRST, SECOND | {"modle": "x1"}]},
            "stages.modle is not a known key. Did you mean 'model'",
        ),
        ({"stages": [FIRST | {"probabilities": {"A": 1}}, SECOND]}, "gives 'B' no probability"),
        ({"control_regime": "R1"}, "either control_value or control_regime"),
        ({"control_value": None, "control_regime": "r1"}, "Did you mean 'R1'"),
        (HOMOGENEITY | {"alternative": "greater"}, "no direction"),
    ],
)
def test_a_faulty_design_is_a_plan_error(changes, message):
    with pytest.raises(PlanError) as refusal:
        listed(**changes)
    assert message in str(refusal.value)


SOMEONE = TRIAL.subjects.query("first == 'A' and response == 'no' and done < 700")["id"].iloc[0]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"second": "E"}, "the options after first = A, response = no are 'C', 'D'"),
        ({"second": None}, "blank or unknown 'second'"),
        ({"first": "Z"}, "blank or unknown 'first': the options are 'A', 'B'"),
        ({"response": "maybe"}, "cannot follow the regime R1"),
        ({"response": None}, "is blank although 'day2' is filled in"),
        ({"day2": -5}, "earlier than the row's 'entry'"),
        ({"day2": 790}, "earlier than the row's 'day2'"),
        ({"day2": np.nan}, "is blank although 'second' is filled in"),
    ],
)
def test_a_faulty_participant_is_named_once(values, message):
    with pytest.raises(DataError, match=rf"^subjects, row {SOMEONE + 1}\b") as refusal:
        listed(changed(f"id == {SOMEONE}", **values))
    assert message in str(refusal.value)


def test_a_term_that_nobody_at_its_stage_has_yet_is_refused():
    with pytest.raises(DataError, match="'x2' is blank for everyone who is at stage 1"):
        listed(changed("day2 > 800", x2=np.nan), stages=[FIRST | {"model": "x2"}, SECOND])


def test_a_missing_covariate_is_filled_with_a_note():
    assert any(
        "'x1' is missing for 1 of" in w
        for w in listed(changed(f"id == {SOMEONE}", x1=np.nan)).warnings
    )


def test_a_regime_that_nobody_has_completed_is_named():
    with pytest.raises(DataError, match="completed the regime R3, R4"):
        listed(changed("first == 'B'", y=np.nan, done=np.nan))
    with pytest.raises(
        DataError, match=r"first = A, response = no, nobody has completed R2.*without data"
    ):
        listed(changed("second == 'D'", y=np.nan, done=np.nan))


def test_a_small_empty_cell_is_left_to_the_models_with_a_note():
    regimes = {name: [a, rule | {"*": rule["no"]}] for name, (a, rule) in REGIMES.items()}
    subjects = changed(f"id == {SOMEONE}", response="partly", second="C")
    stages = [FIRST, SECOND | {"model": "x1 + second"}]
    result = listed(subjects, regimes=regimes, stages=stages)
    assert any(
        "Of the 1 with first = A, response = partly, nobody has completed R2" in w
        for w in result.warnings
    )
    assert list(result.table.index.unique("estimator")) == ["aipw", "iaipw"]
    with pytest.raises(DataError, match="which ipw needs"):
        listed(subjects, regimes=regimes, stages=stages, estimator="ipw")
