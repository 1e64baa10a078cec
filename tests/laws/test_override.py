"""Override: a value that is put right gives the results of a snapshot that had it right."""

import pytest

from tests.laws.courses import course_of
from tests.laws.draws import ODD, Draws
from tests.laws.pairs import answer_to


def spoil_and_override(inputs, rng):
    """A date in each file is made unreadable, so that no look can pass without the overrides."""
    tables = [("subjects.csv", inputs.subjects, "entered_on", [])]
    if "visits" in inputs.plan:
        tables.append(("visits.csv", inputs.visits, "seen_on", ["month"]))
    for file, frame, column, keys in tables:
        row = frame.index[rng.integers(100)]
        override = {"file": file, "id": frame.id[row], "reason": "Unreadable", "column": column}
        override |= {"was": "unknown", "now": str(frame[column][row])}
        override["where"] = {key: str(frame[key][row]) for key in keys}
        inputs.plan.setdefault("override", []).append(override)
        frame[column] = frame[column].astype(object).mask(frame.index == row, "unknown")


def results_of(attempt):
    return attempt.record.model_dump(exclude={"findings"}) if attempt.record else answer_to(attempt)


@pytest.mark.parametrize("number", ODD[::4])
def test_overridden_values_count_as_if_the_snapshot_had_them(number):
    course, draws = course_of(number), Draws(number)
    again = course.again(lambda inputs: spoil_and_override(inputs, draws.stream("overrides")))
    for ours, theirs in zip(course.attempts, again, strict=True):
        assert results_of(ours) == results_of(theirs), theirs
