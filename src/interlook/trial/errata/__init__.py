"""Which corrections of earlier releases bear on a hypothesis. CHANGELOG.md describes each."""

from collections.abc import Iterator, Mapping

from interlook.schemas.stored.versions import METHODS_VERSION
from interlook.trial.errata import release_0_1, release_0_2
from interlook.trial.errata.erratum import Circumstances, Erratum, details_of
from interlook.trial.monitored import MonitoredHypothesis
from interlook.trial.pending import PendingLook
from interlook.trial.state import TrialState

_BY_VERSION = {2: release_0_1.ERRATA, 3: release_0_2.ERRATA}
ERRATA = {name: erratum for errata in _BY_VERSION.values() for name, erratum in errata.items()}
# The methods version that brought each correction.
CORRECTED_IN = {name: version for version, errata in _BY_VERSION.items() for name in errata}


def circumstances_after(
    look: PendingLook, state: TrialState, analysed: Mapping[str, MonitoredHypothesis]
) -> dict[str, Circumstances]:
    """Each hypothesis's, after the step that left this `state`."""
    details = {name: details_of(tested.data, tested.analysis) for name, tested in analysed.items()}
    return {
        name: Circumstances(look, hypothesis, details.get(name, {}), state, analysed)
        for name, hypothesis in look.protocol.hypotheses.items()
    }


def errata_since(version: int, outcome: Circumstances) -> dict[str, Erratum]:
    """The corrections that set it apart from what that methods version would give."""
    return {name: ERRATA[name] for name in _later_than(version) if ERRATA[name].affects(outcome)}


def oldest_version(look: PendingLook) -> int:
    return min((test.methods_version for test in look.earlier.tests), default=METHODS_VERSION)


def estimator_version(outcome: Circumstances, estimator: str) -> int:
    """The methods version since which the estimator has given today's estimates."""
    moving = (n for n in _later_than(oldest_version(outcome.look)) if estimator in ERRATA[n].moves)
    return max((CORRECTED_IN[name] for name in moving if ERRATA[name].affects(outcome)), default=0)


def _later_than(version: int) -> Iterator[str]:
    return (name for name, corrected_in in CORRECTED_IN.items() if corrected_in > version)
