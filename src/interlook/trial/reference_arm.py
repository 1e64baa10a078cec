"""The earlier looks of a masked trial, as seen from this look's reference arm.

Under a full mask the reference is A, and otherwise it is the control. An amendment or a new arm
can change the kind of mask, and so the names and the signs of all that is tested.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from interlook.findings import Finding
from interlook.schemas.stored.record import LookRecord, OutcomeRecord
from interlook.trial.events import ArmDropped, Event
from interlook.trial.history import History
from interlook.trial.pending import PendingLook
from interlook.trial.restatement import ChangeOfReference, restated


@dataclass(frozen=True)
class MaskedArms:
    """A look's letters in their `order`, the reference first, and the letter of the `control`."""

    order: tuple[str, ...]
    control: str
    column: str

    def reference_at(self, record: LookRecord) -> str:
        return min(self.order) if record.masking == "full" else self.control


def from_todays_reference(look: PendingLook, arms: MaskedArms) -> PendingLook:
    """The same look, after a history that is restated wherever it had another reference arm."""
    if isinstance(look.history.evidence, _RestatedEvidence):
        return look
    view = _View(arms, look)
    filings = list(map(view.record, look.history.filings))
    if filings == list(look.history.filings):
        return look
    evidence = _RestatedEvidence(look.history, view)
    history = replace(look.history, filings=filings, evidence=evidence)
    return replace(look, history=history, events=tuple(map(view.event, look.events)))


def reference_findings(look: PendingLook, arms: MaskedArms | None) -> Iterator[Finding]:
    """The finding that this report gives earlier tests otherwise than their own reports did."""
    if arms is None:
        return
    others = [test for test in look.earlier.tests if arms.reference_at(test) != arms.order[0]]
    if not others:
        return
    numbers = ", ".join(str(test.look) for test in others)
    yield Finding(
        "reference-arm-changed",
        f"The reference arm is now {arms.order[0]}; it was {arms.reference_at(others[0])} at "
        f"look{'s' * (len(others) > 1)} {numbers}, under another kind of mask. This report "
        f"restates the earlier results against {arms.order[0]}, so their signs can differ from "
        "those that were filed. No decision changes.",
    )


@dataclass(frozen=True)
class _View:
    """How one `look` sees what was filed before it."""

    arms: MaskedArms
    look: PendingLook

    def record(self, filed: LookRecord) -> LookRecord:
        outcomes = {name: self._outcome(filed, name) for name in filed.outcomes}
        renamed = self._of_primary(filed).name
        arms = {key: list(map(renamed, getattr(filed, key))) for key in ("dropped", "restored")}
        return filed.model_copy(update={"outcomes": outcomes, **arms})

    def event(self, event: Event) -> Event:
        """A correction inherits its drops under the names that the replaced version had."""
        replaced = self.look.inherits
        if isinstance(event, ArmDropped) and replaced and event.arm in replaced.dropped:
            return event._replace(arm=self._of_primary(replaced).name(event.arm))
        return event

    def change(self, filed: LookRecord, name: str) -> ChangeOfReference:
        """A test of coefficients has the reference of its model's coding, and others the mask's."""
        outcome, arms = filed.outcomes[name], self.arms
        coding = self._coding(outcome)
        if coding and outcome.analysis and not outcome.analysis.test.quantities.keys() <= {*coding}:
            return ChangeOfReference(coding[0], self._todays_coding(name)[0], arms.column)
        return ChangeOfReference(arms.reference_at(filed), arms.order[0], arms.column)

    def _of_primary(self, filed: LookRecord) -> ChangeOfReference:
        return self.change(filed, next(iter(filed.outcomes)))

    def _outcome(self, filed: LookRecord, name: str) -> OutcomeRecord:
        outcome, change = filed.outcomes[name], self.change(filed, name)
        if change.old != change.new:
            outcome = restated(outcome, change)
        if not (outcome.analysis and (coding := self._coding(outcome))):
            return outcome
        memory, reference = outcome.analysis.memory, self._todays_coding(name)[0]
        if coding[0] == reference:
            return outcome
        order = sorted(coding, key=lambda arm: (arm != reference, arm))
        memory = memory | {"levels": memory["levels"] | {self.arms.column: order}}
        analysis = outcome.analysis.model_copy(update={"memory": memory})
        return outcome.model_copy(update={"analysis": analysis})

    def _coding(self, outcome: OutcomeRecord | None) -> list[str]:
        """The arm's levels in the outcome's model, the reference first; none without a formula."""
        memory: Mapping[str, Any] = outcome.analysis.memory if outcome and outcome.analysis else {}
        return list(memory.get("levels", {}).get(self.arms.column, ()))

    def _todays_coding(self, name: str) -> list[str]:
        """A look that is reproduced keeps its own, as release 0.2.0 never changed the coding."""
        filed = self.look.inherits
        is_reproduced = filed and filed.revision == self.look.revision
        own = self._coding(filed.outcomes.get(name)) if filed and is_reproduced else []
        return own or list(self.arms.order)


@dataclass(frozen=True)
class _RestatedEvidence:
    """The evidence of the `filed` history, with influence rows that match the restated records."""

    filed: History
    view: _View

    def influence(self, look: LookRecord, outcome: str) -> pd.DataFrame:
        filings = {(each.look, each.revision): each for each in self.filed.filings}
        record = filings[look.look, look.revision]
        rows, change = (
            self.filed.evidence.influence(record, outcome),
            self.view.change(record, outcome),
        )
        analysis = record.outcomes[outcome].analysis
        if analysis is None or change.old == change.new:
            return rows
        names = list(analysis.test.quantities)
        values = rows.to_numpy() @ change.matrix(names).T
        return pd.DataFrame(values, rows.index, pd.Index(map(change.name, names)))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.filed.evidence, name)
