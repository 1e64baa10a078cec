"""state.json: the trial's events and its state after a look, as they are filed with that look."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial

from interlook.schemas.stored.meetings import Recommendation
from interlook.schemas.stored.record import LookRecord
from interlook.schemas.stored.state import (
    AnalysisSummary,
    EventName,
    EventSummary,
    HypothesisSummary,
    StateSummary,
)
from interlook.trial.events import Amended, Answered, ArmDropped, ArmRestored, Corrected, Event
from interlook.trial.pending import PendingLook
from interlook.trial.protocol import Hypothesis
from interlook.trial.records import comparison_records
from interlook.trial.state import TrialState


def state_summary(look: PendingLook, record: LookRecord, state: TrialState) -> StateSummary:
    """For a look that has this `record`, and leaves the trial in this `state`."""
    history = look.history
    filings = [(old, history.events_before(k)) for k, old in enumerate(history.filings)]
    records = {filed.look: filed for filed in (*history.looks, record)}
    return StateSummary(
        events=[
            *(EventSummary(look=1, revision=1, event="registered") for _ in history.registered),
            *(
                event
                for filed, before in (*filings, (record, look.events))
                for event in _events(filed, before, history.answers_to(filed))
            ),
        ],
        ended=state.has_ended,
        dropped=sorted(state.dropped),
        hypotheses={
            look.protocol.titles[name]: _hypothesis(hypothesis, state, records)
            for name, hypothesis in look.protocol.hypotheses.items()
        },
    )


def _events(
    record: LookRecord, before: Iterable[Event], answers: Iterable[Recommendation]
) -> Iterator[EventSummary]:
    summary = partial(EventSummary, look=record.look, revision=record.revision)
    for event in before:
        match event:
            case Corrected(correction):
                yield summary(event="corrected", reason=correction.reason)
            case Amended(amendment):
                keys = [change.key for change in amendment.changes]
                yield summary(event="amended", reason=amendment.reason, keys=keys)
            case Answered():
                yield summary(event="went-on", reason=event.reason)
            case ArmDropped():
                yield summary(event="arm-dropped", arm=event.arm)
            case ArmRestored():
                yield summary(event="arm-restored", arm=event.arm)
    kind: EventName = "reviewed" if record.review else "overrun" if record.overrun else "looked"
    yield summary(event=kind, cutoff=record.cutoff, final=record.final, decision=record.decision)
    for answer in answers:
        yield summary(
            event="recommended", recommendation=answer.recommendation, reason=answer.reason
        )


def _hypothesis(
    hypothesis: Hypothesis, state: TrialState, records: Mapping[int, LookRecord]
) -> HypothesisSummary:
    name = hypothesis.name
    latest, analyses = state.latest.hypotheses[name], []
    for result, analysis, boundary in zip(
        state.results(name), state.analyses(name), state.boundaries(name), strict=True
    ):
        filed = records[analysis.look].outcomes[name].hypothesis
        assert filed
        analyses.append(
            AnalysisSummary(
                look=analysis.look,
                final=result.is_last,
                fraction=analysis.fraction,
                fraction_as_filed=filed.fraction_reached or analysis.fraction,
                statistic=analysis.statistic.value,
                boundary=boundary.value,
                futility_boundary=boundary.futility_bound,
                harm_boundary=boundary.harm_bound,
                alpha_spent=boundary.alpha_spent,
                decision=result.decision,
            )
        )
    return HypothesisSummary(
        alpha=hypothesis.monitoring.alpha,
        alpha_held=latest.alpha,
        decision=latest.decision,
        comparisons=comparison_records(latest),
        estimator_since=state.estimator_since(name),
        rule_since=state.rule_since(name),
        analyses=analyses,
    )
