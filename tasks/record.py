"""Write down all that a look found: one part for each outcome, and the findings."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from interlook.errors import DataError, TooFewData
from interlook.findings import Finding, about
from interlook.methods.safety.counts import counts
from interlook.schemas.stored.errata import METHODS_VERSION
from interlook.schemas.stored.record import LookRecord, OutcomeRecord
from interlook.schemas.stored.results import FollowUpResult, SafetyCounts
from interlook.tasks.estimate import AnalysedOutcome
from interlook.tasks.monitor import Decisions, decide
from interlook.tasks.validate import Validated
from interlook.trial.analysis import Unavailable
from interlook.trial.cautions import cautions, on_the_cutoff
from interlook.trial.controls import control_findings
from interlook.trial.errata import details_of_secondary, errata_after, oldest_version
from interlook.trial.harm import direction_findings
from interlook.trial.inference import adjusted_inference
from interlook.trial.monitored import MonitoredHypothesis
from interlook.trial.pending import PendingLook
from interlook.trial.records import analysis_record, hypothesis_record
from interlook.trial.size import size_review
from interlook.trial.state import TrialState
from interlook.trial.subgroups import subgroup_analyses


@dataclass(frozen=True)
class LookResult:
    """A look's `record`, the trial's `state` after it, and the `hypotheses` that it analysed."""

    record: LookRecord
    state: TrialState
    hypotheses: Mapping[str, MonitoredHypothesis] = field(default_factory=dict)

    @property
    def primary(self) -> MonitoredHypothesis | None:
        """None at a review whose data allow no estimate yet."""
        return next(iter(self.hypotheses.values()), None)

    @property
    def influence(self) -> dict[str, pd.DataFrame]:
        """Each hypothesis's influence rows of its tested quantities, by id."""
        return {
            name: monitored.analysis.statistic.tested.rows(monitored.data.cohort.ids)
            for name, monitored in self.hypotheses.items()
        }


def record(look: PendingLook, data: Validated, decisions: Decisions) -> LookResult:
    primary = decisions.outcomes[look.protocol.primary.name]
    assert isinstance(primary, AnalysedOutcome)
    test = decisions.hypotheses[primary.data.spec.name].look
    details = {**primary.details, **details_of_secondary(look, decisions.hypotheses)}
    filed = LookRecord(
        **_facts(look, data),
        final=bool(test and test.final),
        kept_interim=bool(test and test.kept_interim),
        errata=list(errata_after(oldest_version(look), look, details)),
        dropped=look.dropped,
        outcomes={name: _outcome(look, data, decisions, name) for name in decisions.outcomes},
        findings=list(_findings(look, data, decisions, primary, details)),
    )
    return LookResult(filed, decisions.state, decisions.hypotheses)


def record_without_estimate(look: PendingLook, data: Validated, refusal: DataError) -> LookResult:
    """A review whose primary outcome cannot be analysed. It analyses no other either."""
    spec = look.protocol.primary.spec
    cause = refusal.cause if isinstance(refusal, TooFewData) else str(refusal)
    unavailable = Unavailable(spec, cause)
    decisions, text = decide(look, {spec.name: unavailable}), f"There is no estimate yet. {cause}"
    findings = [
        Finding("no-estimate", text, outcome=spec.name, columns=unavailable.columns),
        *on_the_cutoff(look),
        *(finding for finding in data.findings if finding.outcome in (None, spec.name)),
    ]
    outcomes = {spec.name: _outcome(look, data, decisions, spec.name)}
    filed = LookRecord(**_facts(look, data), final=False, outcomes=outcomes, findings=findings)
    return LookResult(filed, decisions.state)


def with_subgroups(look: PendingLook, result: LookResult) -> LookResult:
    """The plan's subgroups are those of the primary outcome."""
    monitored, filed = result.primary, result.record
    assert monitored
    assert filed.primary.analysis
    subgroups, findings = subgroup_analyses(
        look.protocol.plan.report, monitored.data, monitored.analysis, look.edition
    )
    analysis = filed.primary.analysis.model_copy(update={"subgroups": subgroups})
    filed = filed.with_outcome(monitored.hypothesis.name, analysis=analysis)
    findings = [*filed.findings, *about(monitored.hypothesis.name, findings)]
    return replace(result, record=filed.model_copy(update={"findings": findings}))


def with_adjusted_inference(look: PendingLook, result: LookResult) -> LookResult:
    """Repeated and stage-wise inference, and conditional power, for the primary hypothesis."""
    monitored, filed = result.primary, result.record
    assert monitored
    assert filed.primary.hypothesis
    name = monitored.hypothesis.name
    outcomes = (test.outcomes[name] for test in (*look.earlier.tests, filed))
    analyses = [outcome.analysis for outcome in outcomes if outcome.analysis]
    guidance = adjusted_inference(monitored, analyses, look.cutoff, masked=filed.masking == "full")
    hypothesis = filed.primary.hypothesis.model_copy(update={"guidance": guidance})
    return replace(result, record=filed.with_outcome(name, hypothesis=hypothesis))


def _facts(look: PendingLook, data: Validated) -> dict[str, Any]:
    cutoff, follow_up = look.cutoff, data.primary.prepared.follow_up_status
    last_outcome = follow_up.last_outcome
    return {
        "trial": look.protocol.plan.trial.id,
        "look": look.look,
        "revision": look.revision,
        "cutoff": cutoff.json,
        "review": look.review,
        "final_requested": look.final,
        "overrun": look.overrun,
        "enrolled": len(data.cohort),
        "currency": FollowUpResult(
            last_entry=cutoff.at(data.cohort.entry.max()).json,
            last_outcome=None if last_outcome is None else cutoff.at(last_outcome).json,
            awaited=follow_up.awaited,
            overdue=follow_up.overdue,
            lost=follow_up.lost,
        ),
        "edition": look.edition,
        "methods_version": METHODS_VERSION,
        "continued_because": look.go_on,
        "acknowledged": data.acknowledged,
        "amendments": look.amendments,
        "corrections": look.corrections,
        "masking": data.mask.kind if data.mask else None,
        "safety": SafetyCounts(**counts(data.safety)) if data.safety else None,
        "size_review": size_review(look.protocol.primary, data.cohort, cutoff),
    }


def _outcome(look: PendingLook, data: Validated, decisions: Decisions, name: str) -> OutcomeRecord:
    spec, outcome = look.protocol.analyses[name], decisions.outcomes[name]
    analysis = hypothesis = None
    if isinstance(outcome, AnalysedOutcome):
        analysis = analysis_record(spec, outcome.analysis, outcome.details, masked=data.is_masked)
    if name in look.protocol.hypotheses:
        hypothesis = hypothesis_record(name, decisions.state, decisions.hypotheses.get(name))
    return OutcomeRecord(
        method=spec.settings.method,
        alternative=spec.alternative,
        omitted=outcome.cause if isinstance(outcome, Unavailable) else None,
        analysis=analysis,
        hypothesis=hypothesis,
    )


def _findings(
    look: PendingLook,
    data: Validated,
    decisions: Decisions,
    primary: AnalysedOutcome,
    details: Mapping[str, Any],
) -> Iterator[Finding]:
    """The weightiest first: those on the decision, then on the fits, then on the data."""
    spec, tests = primary.data.spec, look.earlier.tests
    errata = errata_after(tests[-1].methods_version, look, details) if tests else {}
    yield from on_the_cutoff(look)
    yield from about(spec.name, cautions(look, decisions.hypotheses[spec.name], errata))
    yield from control_findings(primary.data, look.cutoff)
    yield from about(spec.name, direction_findings(spec, primary.analysis, masked=data.is_masked))
    for name, outcome in decisions.outcomes.items():
        if isinstance(outcome, AnalysedOutcome):
            yield from about(name, outcome.analysis.description.findings)
    yield from data.findings
    for name, outcome in decisions.outcomes.items():
        if isinstance(outcome, Unavailable) and outcome is not data.outcomes[name]:
            yield outcome.finding
