"""Twin: a secondary outcome that copies the primary has its estimates, boundaries and findings.

It is tested only once every arm is rejected on the primary outcome. So its decisions are the
primary's only where that happens for all arms at once, and for benefit.
"""

import pytest

from tests.laws.courses import course_of
from tests.laws.draws import EVEN
from tests.laws.pairs import assert_same

TWIN = "Twin"
FIGURES = {
    *("timing", "fraction_reached", "alpha_spent", "boundary", "boundary_error", "boundary_note"),
    *("futility_boundary", "late_futility", "harm_boundary", "harm_spent", "harm_crossed"),
}


def add_twin(inputs):
    plan = inputs.plan
    rules = {key: value for key, value in plan["monitoring"].items() if key != "alpha"}
    twin = plan["analysis"] | {"name": TWIN, "tested": True, "monitoring": rules}
    if "imputation" in plan:
        twin["imputation"] = plan["imputation"]
    plan["secondary"].insert(0, twin)
    if inputs.primary in (final_for := inputs.flags.get("--final-for", [])):
        final_for.append(TWIN)


def findings_on(attempt, title):
    (name,) = (name for name, part in attempt.record.outcomes.items() if part.title == title)
    return sorted(finding.code for finding in attempt.record.findings if finding.outcome == name)


def assert_twins(attempt):
    primary, twin = attempt.outcomes[attempt.inputs.primary], attempt.outcomes[TWIN]
    ours, theirs = (outcome.analysis.model_dump() for outcome in (primary, twin))
    assert_same(ours, theirs, attempt)
    ours, theirs = (outcome.hypothesis.model_dump(include=FIGURES) for outcome in (primary, twin))
    assert_same(ours, theirs, attempt)
    ours, theirs = (outcome.hypothesis.model_dump(include={"guidance"}) for outcome in (primary, twin))
    assert_same(ours, theirs, attempt)
    assert findings_on(attempt, TWIN) == findings_on(attempt, attempt.inputs.primary), attempt
    harm = attempt.results["harm_by_outcome"]
    assert harm[TWIN] == harm[attempt.inputs.primary], attempt
    if twin.hypothesis.alpha and len(primary.hypothesis.comparisons) < 2:
        assert twin.hypothesis.comparisons == primary.hypothesis.comparisons, attempt


@pytest.mark.parametrize("number", EVEN)
def test_a_twin_has_all_that_the_primary_outcome_has(number):
    attempts = course_of(number).again(add_twin)
    analysed = [a for a in attempts if a.record and a.record.primary.analysis]
    assert analysed
    for attempt in analysed:
        assert_twins(attempt)
