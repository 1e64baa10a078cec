"""An information fraction that counts data still to come, and what a look does about it."""

from collections.abc import Iterator

from interlook.errors import PlanError
from interlook.findings import Finding
from interlook.methods.estimates import Overcount
from interlook.trial.protocol import Hypothesis


def require_a_true_fraction(
    hypothesis: Hypothesis, overcount: Overcount | None, fraction: float
) -> None:
    """Refuse to spend alpha on it. A final analysis and a review need no fraction."""
    if overcount and fraction >= overcount.refused_from and not hypothesis.is_timed_by_variance:
        raise PlanError(
            f"{hypothesis.spec.title}: this look would spend alpha on {fraction:.0%} of the "
            f"information. {overcount.cause} {overcount.fix} Or give the outcome max_information, "
            "the planned 1/SE² of the effect, which `interlook design` prints. After a first look, "
            "either is an amendment. If no more data are to come, add --final."
        )


def overcount_findings(hypothesis: Hypothesis, overcount: Overcount | None) -> Iterator[Finding]:
    """For an interim analysis that was not refused."""
    if overcount and not hypothesis.is_timed_by_variance:
        yield Finding(overcount.code, f"{overcount.cause} {overcount.fix}")
