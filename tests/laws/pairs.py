"""Whether two runs of one course gave the same answers."""

from collections import defaultdict
from math import hypot, inf, isclose

from tests.laws.courses import advice_in

# As for `interlook reproduce`. Iterative fits stop at about this precision.
PRECISION = 1e-6
# In reported Monte Carlo errors. Those are estimated from 16 scrambles or 8 imputations, and a
# long run makes thousands of comparisons.
ERRORS = 5
BOUNDARIES = ("boundary", "futility_boundary", "harm_boundary")


def differences(ours, theirs, errors=None, path=""):
    """Where two values differ, through tables and lists. `errors` allow more at the top keys."""
    if isinstance(ours, list | tuple) and isinstance(theirs, list | tuple):
        ours, theirs = dict(enumerate(ours)), dict(enumerate(theirs))
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return [
            difference
            for key in ours | theirs
            for difference in differences(
                ours.get(key), theirs.get(key), errors and errors.get(key), f"{path}/{key}"
            )
        ]
    if isinstance(ours, float) and isinstance(theirs, float):
        is_same = isclose(ours, theirs, rel_tol=PRECISION, abs_tol=PRECISION + (errors or 0))
    else:
        is_same = ours == theirs
    return [] if is_same else [f"{path}: {ours!r} against {theirs!r}"]


def assert_same(ours, theirs, where="", errors=None):
    found = differences(ours, theirs, errors)
    assert not found, "\n".join([str(where), *found[:20]])


def figures_of(attempt, name):
    """An outcome's statistic and boundaries, with benefit positive whatever the labels."""
    outcome = attempt.outcomes.get(name)
    if not (outcome and outcome.analysis):
        return {}
    good_side = outcome.analysis.good_side * (-1 if attempt.is_reversed else 1)
    side = good_side if outcome.analysis.test.scale == "z" else 1
    figures = {"statistic": side * outcome.analysis.test.statistic}
    if test := outcome.hypothesis:
        bounds = {key: getattr(test, key) for key in BOUNDARIES}
        figures |= {key: side * bound for key, bound in bounds.items() if bound is not None}
        if outcome.alternative == "two-sided" and test.boundary:
            figures["boundary"] = test.boundary
        figures |= {"fraction": test.fraction_reached, "spent": test.alpha_spent}
    return figures


def whole_decision(hypothesis, when):
    """Its own decision and each comparison's, with the time at which each became terminal."""
    states = {"": hypothesis, **hypothesis.comparisons}
    return {name: (state.decision, when(state.decided_at)) for name, state in states.items()}


def efficacy_of(hypothesis, when):
    """The terminal decisions of the efficacy test, which harm neither makes nor undoes.

    A hypothesis that alpha cannot reach has no test to decide, and dates its harm instead.
    """
    return {
        name: (state.efficacy or state.decision, hypothesis.alpha and when(state.decided_at))
        for name, state in hypothesis.comparisons.items()
        if state.decided_at
    }


def decisions_of(attempt, name, attempts, decision_of):
    """A look is told by the number of tests before it, as reviews have numbers too."""
    hypothesis = attempt.outcomes[name].hypothesis
    tests = {a.record.look for a in attempts if a.record and not a.record.review}
    decisions = decision_of(hypothesis, lambda look: look and sum(test < look for test in tests))
    found = {arm and place_of(arm, attempt): decision for arm, decision in decisions.items()}
    return found | {"alpha": hypothesis.alpha, "timing": hypothesis.timing}


def place_of(comparison, attempt):
    """A comparison's arm in the data, whatever its letter. Of two arms, either may be masked A."""
    arms = attempt.inputs.active_arms
    names = {attempt.letters.get(arm, arm): arm for arm in arms}
    return "the active arm" if len(arms) == 1 else names.get(comparison, comparison).split()[-1]


def chance_errors(first, second, name):
    """How far other random draws can move each of an outcome's figures."""
    if imputation := ERRORS * hypot(first.errors.get(name, 0), second.errors.get(name, 0)):
        # Imputations also give the fraction and the looks' correlation, without a reported error.
        return {"statistic": imputation} | dict.fromkeys(["fraction", "spent", *BOUNDARIES], inf)
    tests = [attempt.outcomes[name].hypothesis for attempt in (first, second)]
    if boundary := ERRORS * hypot(*(test.boundary_error or 0 for test in tests)):
        return {"boundary": boundary, "spent": inf}  # What a shape spends is counted from draws.
    # So is what Haybittle and Peto's spends, though that boundary has no error of its own.
    rules = first.inputs.plan["monitoring"] | first.inputs.outcomes[name].get("monitoring", {})
    return {"spent": inf} if rules["boundary"] == "haybittle-peto" else {}


def is_too_close_to_call(first, second, name, errors):
    """Whether some arm's Z is within the two runs' reach of a boundary."""
    ours, theirs = figures_of(first, name), figures_of(second, name)
    arms = first.outcomes[name].analysis.test.quantities.values()
    statistics = [ours["statistic"], *(arm.estimate / arm.se for arm in arms)]
    return any(
        abs(abs(z) - abs(ours[key])) <= errors.get("statistic", 0) + abs(ours[key] - theirs[key])
        for z in statistics
        for key in BOUNDARIES
        if key in ours and key in theirs
    )


def answer_to(attempt):
    """A refusal names arms, times and looks, so it is compared by its kind and its advice."""
    return {"exit code": attempt.code, "advice": sorted(advice_in(attempt.refusal))}


def assert_alike(ours, theirs, *, same_draws, decision_of=whole_decision):
    """Both runs refuse alike, and every hypothesis has the same figures and decisions.

    Without the `same_draws`, imputations and Monte Carlo boundaries are only equal in law. They
    are then held to their reported errors, and a decision that is too close to call ends the
    comparison.
    """
    reach = defaultdict(dict)
    for first, second in zip(ours, theirs, strict=True):
        assert_same(answer_to(first), answer_to(second), f"{first}\n{second}")
        if first.refusal:
            continue
        for name in filter(first.outcomes.get, first.inputs.tested):
            where = f"{name}: {first}"
            # A look without a test repeats the alpha that the last one had spent.
            errors = reach[name]
            errors |= {} if same_draws else chance_errors(first, second, name)
            figures = [figures_of(attempt, name) for attempt in (first, second)]
            if decision_of is efficacy_of:
                figures = [own | {"harm_boundary": None} for own in figures]
            assert_same(*figures, where, errors)
            decisions = [decisions_of(first, name, ours, decision_of)]
            decisions.append(decisions_of(second, name, theirs, decision_of))
            if errors and differences(*decisions):
                assert is_too_close_to_call(first, second, name, errors), where
                return
            assert_same(*decisions, where)
        for key in ("final", "ended"):
            assert first.results[key] == second.results[key], f"{key}: {first}"
