"""An information fraction that counts data still to come, and what a look does about it."""

from collections.abc import Iterator, Mapping

from interlook.errors import PlanError
from interlook.findings import Finding
from interlook.methods.estimates import Overcount
from interlook.trial.monitored import MonitoredHypothesis
from interlook.trial.protocol import Hypothesis, Protocol
from interlook.trial.schedule import Turn
from interlook.trial.statistic import LookStatistic

_OR_BY_VARIANCE = (
    "Or give the outcome max_information, the planned 1/SE² of the effect, which `interlook "
    "design` prints. After a first look, either is an amendment."
)


def on_true_fractions(
    protocol: Protocol,
    turns: Mapping[str, Turn],
    statistics: Mapping[str, LookStatistic],
    fractions: Mapping[str, float],
) -> dict[str, Turn]:
    """The turns, so that no alpha is spent on such a fraction. A final analysis needs none.

    A secondary hypothesis goes untested. Raises PlanError for the primary one.
    """
    turns = dict(turns)
    for name, hypothesis in protocol.hypotheses.items():
        if turns[name].timing not in ("interim", "cut-short"):
            continue
        if why := _objection(hypothesis, statistics[name].overcount, fractions[name]):
            if hypothesis is protocol.primary:
                raise PlanError(
                    f"{hypothesis.spec.title}: {why} If no more data are to come, add --final."
                )
            turns[name] = Turn("untested")
    return turns


def why_put_off(monitored: MonitoredHypothesis) -> str:
    """Why the trial's latest test, which was to test this hypothesis, did not; or else ""."""
    hypothesis, result, tests = monitored.hypothesis, monitored.result, monitored.state.tests
    was_due = len(tests) >= hypothesis.first_look and tests[-1] is monitored.state.latest
    if not (was_due and result.analysis and result.timing == "untested"):
        return ""
    return _objection(hypothesis, result.analysis.statistic.overcount, result.analysis.fraction)


def overcount_findings(monitored: MonitoredHypothesis) -> Iterator[Finding]:
    overcount = monitored.analysis.statistic.overcount
    is_interim = monitored.look and not monitored.final
    if why := why_put_off(monitored):
        yield Finding("test-put-off", f"It is not tested, because {why}")
    elif overcount and is_interim and not monitored.hypothesis.is_timed_by_variance:
        yield Finding(overcount.code, f"{overcount.cause} {overcount.fix}")


def _objection(hypothesis: Hypothesis, overcount: Overcount | None, fraction: float) -> str:
    if not overcount or fraction < overcount.refused_from or hypothesis.is_timed_by_variance:
        return ""
    return (
        f"this look would spend alpha on {fraction:.0%} of the information. {overcount.cause} "
        f"{overcount.fix} {_OR_BY_VARIANCE}"
    )
