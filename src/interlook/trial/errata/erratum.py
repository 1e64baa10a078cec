"""What an erratum is, and what it may ask of an outcome to tell whether it applies."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from interlook.methods.analysis import Analysis
from interlook.schemas.stored.dependence import KeyPath, patterns
from interlook.schemas.stored.results import LookFacts, Results
from interlook.trial.analysis import OutcomeData
from interlook.trial.events import HypothesisResult
from interlook.trial.monitored import MonitoredHypothesis
from interlook.trial.pending import PendingLook
from interlook.trial.protocol import AnalysisSpec, Hypothesis
from interlook.trial.state import TrialState

# In `explains`, this stands for a look that was filed then and is refused now.
REFUSAL = "refusal"
# The keys of results.json that other imputations change, besides the estimates.
IMPUTED = (
    *(f"details/profiles/*/{key}" for key in ("imputed_mean", "imputed_sd", "completed_mean")),
    "details/imputation",
    "details/working_correlation",
    "tipping_point/statistics",
)
# The keys of results.json that belong to the primary outcome, rather than to the whole look.
OF_THE_OUTCOME = tuple(sorted(Results.model_fields.keys() - LookFacts.model_fields.keys()))


@dataclass(frozen=True)
class Circumstances:
    """An outcome at a look, as computed now, with its `data` and the `details` of its analysis.

    Once the look has been stepped, it has the trial's `state` after it and the hypotheses that it
    `analysed`. A look that `is_refused` has neither, but the words of its `refusal`.
    """

    look: PendingLook
    spec: AnalysisSpec
    data: OutcomeData | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    state: TrialState | None = None
    analysed: Mapping[str, MonitoredHypothesis] = field(default_factory=dict)
    is_refused: bool = False
    refusal: str = ""

    def was_misread(self, fault: str) -> bool:
        """Whether the readers have marked the outcome's data as touched by this fault."""
        return fault in self.details.get("reading", ())

    @property
    def is_primary(self) -> bool:
        return self.look.protocol.is_primary(self.spec)

    @property
    def is_tested(self) -> bool:
        return self.spec.name in self.look.protocol.hypotheses

    @property
    def hypothesis(self) -> Hypothesis:
        """Only an outcome that `is_tested` has one."""
        return self.look.protocol.hypotheses[self.spec.name]

    @property
    def monitored(self) -> MonitoredHypothesis | None:
        return self.analysed.get(self.spec.name)

    @property
    def result(self) -> HypothesisResult | None:
        return self.state.latest.hypotheses.get(self.spec.name) if self.state else None

    @property
    def above(self) -> list[str]:
        """The hypotheses that come before it in the testing order."""
        names = list(self.look.protocol.hypotheses)
        return names[: names.index(self.hypothesis.name)]


@dataclass(frozen=True)
class Erratum:
    """A fault of an earlier release, with the figures that its correction changes.

    `explains` has the keys of an outcome's results that the correction changes directly, with "*"
    for any one key; `dependence` adds what follows from them. `explains_if` has further keys, by
    the detail that must be true of the analysis, or by the readers' mark. `moves` names the
    estimators whose estimates change, not merely their standard errors.
    """

    title: str
    affects: Callable[[Circumstances], object]
    explains: tuple[str, ...]
    moves: tuple[str, ...] = ()
    explains_if: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.explains or any(key.split("/")[0] in ("", "*") for key in self.explains):
            raise ValueError(f"The erratum of {self.title} must name the keys that it explains.")

    def keys_explained(self, details: Mapping[str, Any]) -> list[str]:
        """The keys that the correction changes directly in an analysis with these details."""
        true = {*filter(details.get, details), *details.get("reading", ())}
        further = (keys for detail, keys in self.explains_if.items() if detail in true)
        return [key for keys in (self.explains, *further) for key in keys]

    def paths_explained(self, outcome: Circumstances) -> tuple[KeyPath, ...]:
        """Those keys as paths in results.json, where a secondary outcome's lie under its name."""
        under = () if outcome.is_primary else ("secondary", outcome.spec.title)
        return patterns(self.keys_explained(outcome.details), under)


def fits(estimators: Iterable[str], figures: Iterable[str] = ()) -> tuple[str, ...]:
    """The keys of these figures of the estimators' fits; by default of all figures."""
    places = ("estimates/{}", "details/tests/{}/quantities")
    ends = [f"/*/{figure}" for figure in figures] or [""]
    return tuple(fit.format(name) + end for name in estimators for fit in places for end in ends)


def details_of(data: OutcomeData, analysis: Analysis) -> dict[str, Any]:
    """The method's details, with what the errata ask about the data."""
    details = dict(analysis.description.details)
    if data.corrected:
        details["reading"] = sorted(data.corrected)
    if data.cohort.is_censored_by_exit.any():
        details["censored_by_exit"] = int(data.cohort.is_censored_by_exit.sum())
    if data.categories.names:
        details["categories"] = list(data.categories.names)
    if data.periods:
        details["periods"] = list(data.periods)
    return details
