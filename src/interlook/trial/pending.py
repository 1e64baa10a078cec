"""A look that the trial has admitted, and that is yet to be computed."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from interlook.methods.analysis import EDITION
from interlook.methods.cohort import Cohort
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.stored.manifest import Amendment
from interlook.schemas.stored.record import LookRecord
from interlook.schemas.stored.results import Correction
from interlook.trial.analysis import OutcomeData, prepare
from interlook.trial.categories import CATEGORIES_SINCE, Categories
from interlook.trial.events import Amended, Answered, ArmDropped, ArmRestored, Event
from interlook.trial.history import History
from interlook.trial.protocol import AnalysisSpec, Protocol
from interlook.trial.reestimation import resized
from interlook.trial.schedule import Finality
from interlook.trial.state import TrialState, folded
from interlook.trial.target import Target, target_after


@dataclass(frozen=True)
class PendingLook:
    """A look under a `protocol`, after the trial's `history` and the `events` that lead up to it.

    `finality`, `overrun` and `review` come from its options. A correction `inherits` the
    reason that the look it replaces had `acknowledged`. One that `is_attended` is asked for by
    somebody who can mend the plan at once, and not by the watcher or by `reproduce`. The
    `mask_secret` gives letters to the arms that are not in the `arm_key` yet. Under a
    combination test the protocol has the size of any `target`, and the plan's is `as_planned`.
    """

    protocol: Protocol
    history: History
    cutoff: Cutoff
    look: int = 1
    revision: int = 1
    events: tuple[Event, ...] = ()
    finality: Finality = field(default_factory=Finality)
    overrun: bool = False
    review: bool = False
    arm_key: Mapping[str, str] = field(default_factory=dict)
    mask_secret: bytes | None = field(default=None, repr=False)
    edition: int = EDITION
    acknowledged: str | None = None
    inherits: LookRecord | None = None
    in_the_future: bool = False
    is_attended: bool = False
    commentary: Mapping[str, bytes] = field(default_factory=dict)
    target: Target = field(default_factory=Target)
    as_planned: Protocol | None = None

    @classmethod
    def after(cls, history: History, protocol: Protocol, cutoff: Cutoff) -> "PendingLook":
        """An ordinary next look."""
        if not history.looks:
            return cls(protocol, history, cutoff)._aimed()
        last = history.looks[-1]
        arm_key = history.evidence.arm_key(last)
        look = cls(protocol, history, cutoff, last.look + 1, arm_key=arm_key, edition=last.edition)
        return look._aimed()

    @classmethod
    def again(cls, record: LookRecord, history: History, protocol: Protocol) -> "PendingLook":
        """One of the history's filings, as it was asked for."""
        position = next(k for k, filing in enumerate(history.filings) if filing is record)
        return cls(
            protocol,
            replace(history, filings=history.filings[:position]),
            Cutoff.parse(record.cutoff),
            record.look,
            record.revision,
            tuple(history.events_before(position)),
            finality=Finality.as_filed(record),
            overrun=record.overrun,
            review=record.review,
            arm_key=history.evidence.arm_key(record),
            edition=record.edition,
            inherits=record,
        )._aimed()

    def _aimed(self) -> "PendingLook":
        if not (protocol := self.protocol).primary.monitoring.combination:
            return self
        target = target_after(self.earlier, protocol)
        aimed = resized(protocol, target.size)
        return replace(self, protocol=aimed, target=target, as_planned=protocol)

    @property
    def planned_size(self) -> int | None:
        """The plan's, under a combination test."""
        return self.as_planned.information.size if self.as_planned else None

    @cached_property
    def public_protocol(self) -> Protocol:
        """With only a size that the sponsor knows, for all that the open report may show."""
        return resized(self.as_planned or self.protocol, self.target.released)

    @property
    def is_test(self) -> bool:
        return not (self.review or self.overrun)

    @cached_property
    def earlier(self) -> History:
        """The history without any version of this look."""
        return self.history.before(self.look)

    @cached_property
    def state(self) -> TrialState:
        """The trial's state just before this look, with all that the step needs."""
        return self.earlier.loaded(folded(self.events, self.history.state), self.protocol)

    @cached_property
    def earlier_records(self) -> list[LookRecord]:
        """The earlier looks, with their tests' fractions measured against this look's protocol."""
        records = {record.look: record for record in self.earlier.looks}
        for name in self.protocol.hypotheses:
            for analysis in self.state.analyses(name):
                filed = records[analysis.look].outcomes[name].hypothesis
                assert filed
                measured = filed.model_copy(update={"fraction_reached": analysis.fraction})
                records[analysis.look] = records[analysis.look].with_outcome(
                    name, hypothesis=measured
                )
        return list(records.values())

    def prepare(
        self,
        spec: AnalysisSpec,
        cohort: Cohort,
        stored_as_text: Collection[str] = (),
        *,
        can_wait: bool = False,
    ) -> OutcomeData:
        """An outcome's data, made ready with what its method carries over from earlier looks."""
        carried = self.earlier.carried_state(spec.name)
        keeps_slopes = any(test.methods_version < CATEGORIES_SINCE for test in self.earlier.tests)
        categories = Categories.of(
            spec.outcome, cohort, stored_as_text, carried, keeps_slopes=keeps_slopes
        )
        return prepare(
            spec, cohort, carried, edition=self.edition, can_wait=can_wait, categories=categories
        )

    @property
    def go_on(self) -> str | None:
        return next((event.reason for event in self.events if isinstance(event, Answered)), None)

    @property
    def dropped(self) -> list[str]:
        return sorted({event.arm for event in self.events if isinstance(event, ArmDropped)})

    @property
    def restored(self) -> list[str]:
        return sorted({event.arm for event in self.events if isinstance(event, ArmRestored)})

    @property
    def withholds_efficacy(self) -> bool:
        """Whether it is a safety review at which the plan has no outcome estimated."""
        return self.review and not self.protocol.plan.report.efficacy_in_reviews

    @property
    def wants_no_more_data(self) -> bool:
        """Whether it is asked to be the last word on the primary outcome."""
        return self.overrun or self.finality.is_asked_for(self.protocol.primary.name)

    @property
    def new_amendment(self) -> Amendment | None:
        """The one that it is filed with. Those of a registered plan were filed with that."""
        filed = [plan.registration.amendment for plan in self.history.registered]
        own = (event.amendment for event in self.events if isinstance(event, Amended))
        return next((amendment for amendment in own if amendment not in filed), None)

    @property
    def amendments(self) -> list[Amendment]:
        """All those so far."""
        return [event.amendment for event in self.state.amendments]

    @property
    def corrections(self) -> list[Correction]:
        """All those so far."""
        return [event.correction for event in self.state.corrections]
