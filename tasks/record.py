"""Write down all that a look found: one part for each outcome, and the findings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from interlook.findings import Finding, about
from interlook.methods.safety.counts import counts
from interlook.schemas.stored.record import LookRecord, OutcomeRecord
from interlook.schemas.stored.results import FollowUpResult, SafetyCounts
from interlook.schemas.stored.versions import METHODS_VERSION
from interlook.tasks.estimate import AnalysedOutcome
from interlook.tasks.monitor import Decisions
from interlook.tasks.validate import Validated
from interlook.trial.adjusted_p_values import adjusted_p_values, why_not_adjusted
from interlook.trial.analysis import Unavailable
from interlook.trial.cautions import cautions
from interlook.trial.controls import control_findings
from interlook.trial.errata import ERRATA, errata_since, oldest_version
from interlook.trial.errata.erratum import Circumstances
from interlook.trial.events import Looked
from interlook.trial.harm import direction_findings
from interlook.trial.inference import adjusted_inference
from interlook.trial.monitored import MonitoredHypothesis
from interlook.trial.own_table import pointed
from interlook.trial.pending import PendingLook
from interlook.trial.populations import unequal_membership, unknown_members
from interlook.trial.randomisation import randomisation_checks
from interlook.trial.records import analysis_record, hypothesis_record
from interlook.trial.reestimation import information_ahead, reestimated
from interlook.trial.reference_arm import reference_findings
from interlook.trial.safety_signals import safety_signals
from interlook.trial.schedule_findings import on_the_trial
from interlook.trial.size import size_review
from interlook.trial.state import TrialState
from interlook.trial.subgroups import per_protocol_analysis, subgroup_analyses


@dataclass(frozen=True)
class LookResult:
    """A look's `record`, the trial's `state` after it, and the `hypotheses` that it analysed.

    Each outcome has its `circumstances`, which tell the errata that bear on it.
    """

    record: LookRecord
    state: TrialState
    hypotheses: Mapping[str, MonitoredHypothesis] = field(default_factory=dict)
    circumstances: Sequence[Circumstances] = ()

    @property
    def primary(self) -> MonitoredHypothesis | None:
        """None at a review whose data allow no estimate yet."""
        return self.hypotheses.get(next(iter(self.record.outcomes)))

    @property
    def influence(self) -> dict[str, pd.DataFrame]:
        """Each hypothesis's influence rows of its tested quantities, by id."""
        return {
            name: monitored.analysis.statistic.tested.rows(monitored.data.cohort.ids)
            for name, monitored in self.hypotheses.items()
        }


def record(look: PendingLook, data: Validated, decisions: Decisions) -> LookResult:
    latest, primary = decisions.state.latest, look.protocol.primary.name
    ended = isinstance(latest, Looked) and latest.final
    each = [_circumstances(look, decisions, name) for name in decisions.outcomes]
    tested = [outcome for outcome in each if outcome.is_tested]
    errata = {name for outcome in each for name in errata_since(oldest_version(look), outcome)}
    rows, doubts = randomisation_checks(
        look.protocol.plan, data.primary, look.cutoff, data.exclusions
    )
    filed = LookRecord(
        **_facts(look, data),
        final=ended or latest.hypotheses[primary].is_last,
        ended=decisions.state.has_ended,
        kept_interim=latest.hypotheses[primary].kept_interim,
        reestimation=reestimated(look.protocol, latest.hypotheses[primary])
        if look.is_test
        else None,
        errata=[name for name in ERRATA if name in errata],
        outcomes={name: _outcome(look, data, decisions, name) for name in decisions.outcomes},
        findings=[
            pointed(found, look.protocol)
            for found in _findings(look, data, decisions, tested, doubts)
        ],
    )
    if analysis := filed.primary.analysis:
        checked = analysis.model_copy(update={"assumptions": [*rows, *analysis.assumptions]})
        filed = filed.with_outcome(primary, analysis=checked)
    return LookResult(filed, decisions.state, decisions.hypotheses, each)


def _circumstances(look: PendingLook, decisions: Decisions, name: str) -> Circumstances:
    outcome, spec = decisions.outcomes[name], look.protocol.analyses[name]
    stepped = Circumstances(look, spec, state=decisions.state, analysed=decisions.hypotheses)
    if isinstance(outcome, Unavailable):
        return stepped
    return replace(stepped, data=outcome.data, details=outcome.details)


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


def with_per_protocol(look: PendingLook, data: Validated, result: LookResult) -> LookResult:
    """Each tested outcome that has a margin, among those who kept to the protocol."""
    condition, filed = look.protocol.plan.report.per_protocol, result.record
    assert condition
    for name, monitored in result.hypotheses.items():
        if monitored.data.spec.settings.has_margin and (analysis := filed.outcomes[name].analysis):
            level = per_protocol_analysis(
                condition, data.primary.everyone, monitored.data, monitored.analysis, look.edition
            )
            analysis = analysis.model_copy(update={"per_protocol": level})
            filed = filed.with_outcome(name, analysis=analysis)
    return replace(result, record=filed)


def with_adjusted_inference(look: PendingLook, result: LookResult) -> LookResult:
    """Repeated and stage-wise inference, and conditional power, for each hypothesis tested."""
    filed = result.record
    aimed = information_ahead(look.protocol, filed.reestimation)
    for name, monitored in result.hypotheses.items():
        if monitored.look is None:
            continue
        parts = (test.outcomes[name] for test in (*look.earlier.tests, filed))
        tested = (part for part in parts if part.hypothesis and part.hypothesis.is_tested)
        analyses = [part.analysis for part in tested if part.analysis]
        guidance = adjusted_inference(
            monitored,
            analyses,
            aimed.get(name),
            look.cutoff,
            masked=filed.masking == "full",
        )
        hypothesis = filed.hypotheses[name].model_copy(update={"guidance": guidance})
        filed = filed.with_outcome(name, hypothesis=hypothesis)
    return with_adjusted_p_values(look, replace(result, record=filed))


def with_adjusted_p_values(look: PendingLook, result: LookResult) -> LookResult:
    """Where there are several hypotheses. A look that tests none repeats those of the last test."""
    filed, protocol = result.record, look.protocol
    if len(protocol.hypotheses) == 1 or why_not_adjusted(protocol, filed.masking):
        return result
    for name, p_value in adjusted_p_values(protocol, result.state).items():
        hypothesis = filed.hypotheses[name]
        assert hypothesis.status
        status = hypothesis.status.model_copy(update={"adjusted_p_value": p_value})
        filed = filed.with_outcome(
            name, hypothesis=hypothesis.model_copy(update={"status": status})
        )
    return replace(result, record=filed)


def _facts(look: PendingLook, data: Validated) -> dict[str, Any]:
    cutoff, follow_up = look.cutoff, data.primary.prepared.follow_up_status
    last_outcome = follow_up.last_outcome
    has_control = bool(look.protocol.plan.subjects.arm) and not data.is_masked
    return {
        "trial": look.protocol.plan.trial.id,
        "look": look.look,
        "revision": look.revision,
        "cutoff": cutoff.json,
        "review": look.review,
        "final_requested": look.finality.ends_the_trial,
        "final_for": sorted(look.finality.chosen),
        "due_for": sorted(look.finality.due),
        "dropped": look.dropped,
        "restored": look.restored,
        "overrun": look.overrun,
        "enrolled": len(data.cohort),
        "currency": FollowUpResult(
            last_entry=cutoff.at(data.cohort.entry.max()).json,
            last_outcome=None if last_outcome is None else cutoff.at(last_outcome).json,
            awaited=follow_up.awaited,
            overdue=follow_up.overdue,
            lost=follow_up.lost,
            skipped=follow_up.skipped,
            missed=follow_up.missed,
            exited=follow_up.exited,
        ),
        "planned_size": look.planned_size,
        "edition": look.edition,
        "methods_version": METHODS_VERSION,
        "continued_because": look.go_on,
        "acknowledged": data.acknowledged,
        "amendments": look.amendments,
        "corrections": look.corrections,
        "masking": data.mask.kind if data.mask else None,
        "safety": SafetyCounts(**counts(data.safety)) if data.safety else None,
        "safety_harm": safety_signals(data.safety, knows_the_control=has_control)
        if data.safety
        else {},
        "size_review": None
        if look.withholds_efficacy
        else size_review(look.public_protocol, data.primary, cutoff),
    }


def _outcome(look: PendingLook, data: Validated, decisions: Decisions, name: str) -> OutcomeRecord:
    spec, outcome = look.protocol.analyses[name], decisions.outcomes[name]
    analysis = hypothesis = None
    if isinstance(outcome, AnalysedOutcome):
        analysis = analysis_record(spec, outcome.analysis, outcome.details, masked=data.is_masked)
    if tested := look.protocol.hypotheses.get(name):
        hypothesis = hypothesis_record(tested, decisions.state, decisions.hypotheses.get(name))
    if analysis and hypothesis and hypothesis.stage:
        test = analysis.test.model_copy(update={"statistic": hypothesis.stage.tested_z})
        analysis = analysis.model_copy(update={"test": test})
    return OutcomeRecord(
        title=look.protocol.titles[name],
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
    tested: list[Circumstances],
    on_randomisation: Sequence[Finding],
) -> Iterator[Finding]:
    """The weightiest first: those on the decisions, then on the fits, then on the data."""
    primary = look.protocol.primary.name
    analysed = {k: o for k, o in decisions.outcomes.items() if isinstance(o, AnalysedOutcome)}
    if look.withholds_efficacy:
        yield from (finding for finding in data.findings if finding.outcome is None)
        return
    if isinstance(unestimated := decisions.outcomes[primary], Unavailable):
        text = f"There is no estimate yet. {unestimated.cause}"
        yield Finding("no-estimate", text, outcome=primary, columns=unestimated.columns)
    yield from on_the_trial(look, decisions.state)
    yield from reference_findings(look, data.masked_arms)
    for circumstances in tested:
        yield from about(circumstances.hypothesis.name, cautions(circumstances))
    yield from on_randomisation
    yield from control_findings(data.primary, look.cutoff)
    for name, outcome in analysed.items():
        spec = outcome.data.spec
        yield from about(name, direction_findings(spec, outcome.analysis, masked=data.is_masked))
        yield from about(name, [*unequal_membership(outcome.data), *unknown_members(outcome.data)])
    for name, outcome in analysed.items():
        yield from about(name, outcome.analysis.description.findings)
    yield from data.findings
    for name, left_out in decisions.outcomes.items():
        is_new = left_out is not data.outcomes[name] and name != primary
        if isinstance(left_out, Unavailable) and is_new:
            yield left_out.finding
