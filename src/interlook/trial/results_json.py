"""results.json, whose keys never change, from a look's record; and the reverse, for older looks.

Its top-level keys describe the primary outcome, and `secondary` the others.
"""

from collections.abc import Mapping
from typing import Any

from interlook.findings import Finding, texts
from interlook.schemas.stored.estimates import Comparison, Decision, EstimateResult
from interlook.schemas.stored.record import (
    AnalysisRecord,
    HypothesisRecord,
    LevelRecord,
    LookRecord,
    OutcomeRecord,
    SubgroupRecord,
)
from interlook.schemas.stored.results import (
    Filed,
    LookFacts,
    Results,
    SecondaryResult,
    SubgroupCounts,
    Unestimated,
)
from interlook.trial.protocol import PRIMARY, Hypothesis, Protocol, name_of_secondary

# The key in a secondary outcome's `rejected` for a chi-square, which singles out no quantity.
_JOINTLY = "jointly"
_ONLY_IN_THE_RECORD = {"alpha", "is_terminal", "effective_size", "subgroups"}


def results_of(record: LookRecord) -> Filed:
    (primary_name, primary), *others = record.outcomes.items()
    keys = _fields(record, LookFacts) | {
        "method": primary.method,
        "alternative": primary.alternative,
        "warnings": texts(record.findings_on(primary_name)),
    }
    analysis, hypothesis = primary.analysis, primary.hypothesis
    assert hypothesis
    if analysis is None:
        standing = hypothesis.model_dump(include={"alpha_spent", "decision", "decided_at"})
        return Unestimated(**keys, **standing, boundary=None, details={})
    subgroups = analysis.subgroups.items()
    keys |= _fields(analysis, Results) | _fields(hypothesis, Results)
    keys |= {
        "information_fraction": 1.0 if record.final else hypothesis.fraction_reached,
        "harm_signals": [harm.arm for harm in analysis.harm],
        "dropped": record.dropped,
        "secondary": {name.rstrip(): _secondary(record, name, outcome) for name, outcome in others},
        "subgroups": {name: _estimates_in(grouping) for name, grouping in subgroups},
        "subgroup_counts": {name: _counts_in(grouping) for name, grouping in subgroups},
        "interactions": {name: grouping.interaction for name, grouping in subgroups},
    }
    return Results(**keys)


def _estimates_in(grouping: SubgroupRecord) -> dict[str, dict[str, EstimateResult]]:
    return {name: level.estimates for name, level in grouping.levels.items() if level.estimates}


def _counts_in(grouping: SubgroupRecord) -> dict[str, SubgroupCounts]:
    return {
        name: SubgroupCounts(**_fields(level, SubgroupCounts), warnings=texts(level.findings))
        for name, level in grouping.levels.items()
    }


def _secondary(record: LookRecord, name: str, outcome: OutcomeRecord) -> SecondaryResult:
    keys: dict[str, Any] = {"omitted": outcome.omitted, "warnings": texts(record.findings_on(name))}
    if analysis := outcome.analysis:
        keys |= _fields(analysis, SecondaryResult) | {"effective_size": analysis.effective_size}
    if (hypothesis := outcome.hypothesis) is None:
        return SecondaryResult(tested=False, **keys)
    rejected = {
        arm: comparison.decided_at or record.look
        for arm, comparison in hypothesis.comparisons.items()
        if comparison.decision == "reject"
    }
    if hypothesis.decision == "reject" and not hypothesis.comparisons:
        rejected = {_JOINTLY: hypothesis.decided_at or record.look}
    return SecondaryResult(
        tested=True,
        reached=hypothesis.alpha > 0,
        information_fraction=hypothesis.fraction_reached,
        boundary=hypothesis.boundary,
        alpha_spent=hypothesis.alpha_spent,
        decision=hypothesis.decision,
        decided_at=min(rejected.values(), default=None),
        rejected=rejected,
        **keys,
    )


def record_of(results: Filed, protocol: Protocol, last_test: LookRecord | None) -> LookRecord:
    """The record of a look that was filed without one, under its own `protocol`."""
    outcomes = {PRIMARY: _older_primary(results, protocol.primary, last_test)}
    findings = _older_findings(results.warnings)
    secondary = results.secondary if isinstance(results, Results) else {}
    for title, result in secondary.items():
        name = name_of_secondary(title)
        spec, hypothesis = protocol.analyses[name], protocol.hypotheses.get(name)
        outcomes[name] = OutcomeRecord(
            method=spec.settings.method,
            alternative=spec.alternative,
            omitted=result.omitted,
            analysis=AnalysisRecord(**_older_analysis(result)) if result.test else None,
            hypothesis=_older_secondary(result, results.look, hypothesis) if hypothesis else None,
        )
        findings += _older_findings(result.warnings, name)
    dropped = results.dropped if isinstance(results, Results) else []
    facts = _fields(results, LookFacts)
    return LookRecord(**facts, dropped=dropped, outcomes=outcomes, findings=findings)


def _older_primary(
    results: Filed, hypothesis: Hypothesis, last_test: LookRecord | None
) -> OutcomeRecord:
    keys = _fields(results, HypothesisRecord)
    keys["alpha"] = hypothesis.monitoring.alpha
    keys["is_terminal"] = results.decision in hypothesis.terminal_decisions
    analysis = None
    if isinstance(results, Results):
        keys["comparisons"] = results.comparisons or _inferred(results, hypothesis, last_test)
        subgroups = {name: _older_subgroups(results, name) for name in results.subgroup_counts}
        analysis = AnalysisRecord(**_older_analysis(results), subgroups=subgroups)
    return OutcomeRecord(
        method=results.method,
        alternative=results.alternative,
        omitted=None if analysis else results.warnings[0],
        analysis=analysis,
        hypothesis=HypothesisRecord(**keys),
    )


def _older_subgroups(results: Results, grouping: str) -> SubgroupRecord:
    levels = {
        name: LevelRecord(
            **_fields(counts, LevelRecord),
            estimates=results.subgroups[grouping].get(name, {}),
            findings=_older_findings(counts.warnings),
        )
        for name, counts in results.subgroup_counts[grouping].items()
    }
    return SubgroupRecord(levels=levels, interaction=results.interactions[grouping])


def _older_findings(warnings: list[str], outcome: str | None = None) -> list[Finding]:
    return [Finding("filed-warning", text, outcome=outcome) for text in warnings]


def _older_analysis(result: Results | SecondaryResult) -> dict[str, Any]:
    assert result.test
    size = getattr(result, "effective_size", None) or result.test.effective_n
    return _fields(result, AnalysisRecord) | {"effective_size": size}


def _inferred(
    results: Results, hypothesis: Hypothesis, last_test: LookRecord | None
) -> dict[str, Comparison]:
    """Looks of release 0.1.0 say only what crossed, and what the whole trial decided."""
    names = _compared(results.test.scale, results.test.quantities)
    rest = "continue" if results.decision == "reject" and len(names) > 1 else results.decision
    before = last_test.primary.hypothesis if last_test else None
    comparisons = {}
    for name in names:
        decision: Decision = "reject" if name in results.crossed else rest
        is_terminal = decision in hypothesis.terminal_decisions
        comparisons[name] = Comparison(
            decision=decision, decided_at=results.look if is_terminal else None
        )
        if before and (earlier := before.comparisons.get(name)) and earlier.decided_at:
            comparisons[name] = earlier
    return comparisons


def _older_secondary(
    result: SecondaryResult, look: int, hypothesis: Hypothesis
) -> HypothesisRecord:
    decision = result.decision or "continue"
    names = _compared(result.test.scale, result.test.quantities) if result.test else []
    comparisons = dict.fromkeys(names, Comparison(decision="continue"))
    for name, decided_at in result.rejected.items():
        if name in names or name != _JOINTLY:
            comparisons[name] = Comparison(decision="reject", decided_at=decided_at)
    return HypothesisRecord(
        alpha=hypothesis.monitoring.alpha if result.reached else 0.0,
        decision=decision,
        decided_at=result.decided_at if result.decided_at != look else None,
        is_terminal=decision in hypothesis.terminal_decisions,
        comparisons=comparisons,
        fraction_reached=result.information_fraction,
        boundary=result.boundary,
        alpha_spent=result.alpha_spent,
    )


def _compared(scale: str, quantities: Mapping[str, object]) -> list[str]:
    return list(quantities) if scale == "z" or len(quantities) == 1 else []


def _fields(source: Any, model: Any) -> dict[str, Any]:
    """The values of `source` under the keys that `model` shares with it, and means alike."""
    shared = type(source).model_fields.keys() & model.model_fields.keys()
    return {key: getattr(source, key) for key in shared - _ONLY_IN_THE_RECORD}
