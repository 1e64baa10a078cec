"""The size that a trial aims for: by the plan's rule at one look, or by the committee's choice."""

from dataclasses import replace
from math import ceil

from interlook.errors import PlanError
from interlook.methods.monitoring.combination import LastStage
from interlook.schemas.plan.reestimation import Reestimation
from interlook.schemas.stored.record import StageRecord
from interlook.schemas.stored.results import ReestimatedSize
from interlook.trial.events import HypothesisResult
from interlook.trial.information import PlannedInformation
from interlook.trial.protocol import Hypothesis, Protocol


def reestimated(protocol: Protocol, result: HypothesisResult) -> ReestimatedSize | None:
    """What the plan's rule makes of the primary hypothesis's `result`, if this is its look."""
    rule, stage = protocol.plan.reestimation, result.analysis and result.analysis.statistic.stage
    if not (rule and stage and stage.number == rule.look and result.has_an_analysis_ahead):
        return None
    return size_by_the_rule(rule, protocol.primary, stage)


def size_by_the_rule(
    rule: Reestimation, hypothesis: Hypothesis, stage: StageRecord
) -> ReestimatedSize:
    """Mehta and Pocock's promising zone (Statistics in Medicine 2011)."""
    assert hypothesis.information
    planned, side = hypothesis.information.size, hypothesis.side_of_benefit
    last = LastStage(
        side * stage.z,
        stage.information,
        side * stage.tested_z,
        stage.fraction,
        hypothesis.planned_final_boundary,
    )
    power, (low, high), size = last.conditional_power(planned), rule.promising, planned
    zone = "unfavourable" if power < low else "promising" if power <= high else "favourable"
    if zone == "promising":
        size = max(ceil(min(last.size_for(rule.power), rule.max_size)), planned)
    if rule.steps and size > planned:
        size = min(step for step in (*rule.steps, rule.max_size) if step >= size)
    return ReestimatedSize(
        size=size,
        planned=planned,
        zone=zone,
        power_as_planned=power,
        power=last.conditional_power(size),
    )


def resized(protocol: Protocol, size: int | None) -> Protocol:
    """The same protocol, with that many events or participants for its primary hypothesis."""
    information = protocol.information
    if size is None or size == information.size:
        return protocol
    primary = replace(protocol.primary, information=information.resized(size))
    return replace(protocol, hypotheses={**protocol.hypotheses, primary.name: primary})


def information_ahead(
    protocol: Protocol, asked: ReestimatedSize | None
) -> dict[str, PlannedInformation | None]:
    """What times each hypothesis's coming looks. The primary one's size times all the stages."""
    if protocol.primary.monitoring.combination:
        return {protocol.primary.name: resized(protocol, asked.size if asked else None).information}
    return {name: hypothesis.information for name, hypothesis in protocol.hypotheses.items()}


def require_a_possible_size(protocol: Protocol, stage: StageRecord | None, size: int) -> None:
    """The committee's choice, after the trial's latest `stage`."""
    rules, information = protocol.primary.monitoring, protocol.information
    if not rules.combination:
        raise PlanError(
            "--size needs monitoring.combination: under any other test, a size that is chosen from "
            "the results inflates the type I error. Leave it out."
        )
    if stage is None or stage.number != len(rules.looks) - 1:
        raise PlanError(
            "--size can be given only between the last interim test and the final one. Omit it."
        )
    if size <= stage.information:
        raise PlanError(
            f"--size {size} leaves nothing for the last stage, as the trial has "
            f"{stage.information:.0f} already. Give more, or recommend a stop."
        )
    if information.events and size > information.trial_size:
        raise PlanError(
            f"--size {size} counts events, and is more than the {information.trial_size} "
            "participants. Give fewer, or first amend trial.max_subjects at a review."
        )
