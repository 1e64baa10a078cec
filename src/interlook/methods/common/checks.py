"""What the checks of a method's assumptions share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from interlook.findings import AssumptionCheck, Finding, Verdict
from interlook.methods.estimates import Estimate

# A check yields its row of the report's table, and then any finding.
CheckResult = AssumptionCheck | Finding
# Below the first p-value an assumption is in doubt, and below the second the report warns.
DOUBTFUL, ALARMING = 0.01, 0.001
# A doubt could change the advice if allowing for it would move the estimate by so many SEs.
MATERIAL = 0.5
# Losing more than this share of an arm leaves much to an assumption that no data can test.
MANY_LOST = 0.2
# That is a warning from so many.
FEWEST_LOST = 10
# Survivors may stand for so small a share of the participants without a warning.
FEW_DEATHS = 0.02
# The code of a check that the effect does not change with the time of entry.
EFFECT_BY_ENTRY = "time-of-entry"
# Those of checks that a SMART's outcomes do not, and that censoring is unrelated to covariates.
DRIFT, CENSORING_BY_COVARIATES = "drift", "censoring-and-covariates"
# That of a check that the formula fits the means over the visits.
SHAPE = "shape-over-visits"
# That of a check that the arms are assessed at the same time from entry.
ASSESSED_APART = "assessed-apart"
# That of a check that outcomes are dated near their visit.
OFF_SCHEDULE = "visits-off-schedule"
# Those of rows which say that the data cannot show who was lost, or that a control value is right.
NO_CONTACTS, CONTROL_VALUE = "no-last-contacts", "control-value"
# That of the warning that some dropouts have no like among those who stayed.
UNMATCHED_DROPOUTS = "dropouts-without-a-like"
# That of a check that those who die have no more recurrent events than the others.
RATE_OF_THE_DEAD = "rate-of-the-dead"
# What a protocol's plain test assumes, and the code of a crossing that rests on that.
APPROXIMATION = "the test's normal approximation holds"
ON_APPROXIMATION = "crossing-rests-on-approximation"


class OtherFit(NamedTuple):
    """A fit that does without something that is `assumed`, for a crossing to be held against.

    `words` name it at the start of a sentence. `estimate` takes the tested estimate and gives its
    own, or raises DataError; it is called only at a crossing. `code` is that of the finding.
    """

    code: str
    assumed: str
    words: str
    estimate: Callable[[Estimate], Estimate]


@dataclass(frozen=True)
class CheckWithOtherFit(AssumptionCheck):
    """A row of the table of assumptions, with the fit that does without its assumption."""

    other_fit: OtherFit = field(kw_only=True, repr=False, compare=False)


def with_other_fit(said: Sequence[CheckResult], fit: OtherFit) -> list[CheckResult]:
    """What one check says, its row first."""
    row, *findings = said
    return [CheckWithOtherFit(**vars(row), other_fit=fit), *findings]


def as_filed(check: AssumptionCheck) -> AssumptionCheck:
    """Without any other fit, which holds the data."""
    return AssumptionCheck(check.code, check.assumption, check.found, check.verdict, check.columns)


def checked(
    code: str, assumption: str, found: str, verdict: Verdict, warning: str = ""
) -> list[CheckResult]:
    """A row of the table of assumptions, and its `warning` if it could change the advice."""
    row = AssumptionCheck(code, assumption, found, verdict)
    return [row, Finding(code, warning)] if warning else [row]


def rows_and_findings(
    said: Iterable[CheckResult],
) -> tuple[tuple[AssumptionCheck, ...], tuple[Finding, ...]]:
    items = list(said)
    rows = tuple(item for item in items if isinstance(item, AssumptionCheck))
    return rows, tuple(item for item in items if isinstance(item, Finding))


def verdict_of(p_value: float) -> Verdict:
    return "doubtful" if p_value < DOUBTFUL else "consistent"


def p_in_words(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.{2 if p_value >= 0.1 else 3}f}"


def smallest(p_values: Iterable[float]) -> float:
    """The smallest of several p-values, with Bonferroni's allowance for their number."""
    each = list(p_values)
    return min(min(each, default=1.0) * max(len(each), 1), 1.0)
