"""Which corrections of earlier releases bear on an outcome. CHANGELOG.md describes each."""

from collections.abc import Iterator

from interlook.schemas.stored.versions import METHODS_VERSION
from interlook.trial.errata import release_0_1, release_0_2
from interlook.trial.errata.erratum import Circumstances, Erratum
from interlook.trial.errata.release_0_2 import hypotheses
from interlook.trial.pending import PendingLook

_BY_VERSION = {2: release_0_1.ERRATA, 3: release_0_2.ERRATA}
ERRATA = {name: erratum for errata in _BY_VERSION.values() for name, erratum in errata.items()}
# Release 0.1.0 had no descriptive outcomes.
_OF_TESTS = {*release_0_1.ERRATA, *hypotheses.ERRATA} - {"masked-information", "tied-times"}
# The methods version that brought each correction.
CORRECTED_IN = {name: version for version, errata in _BY_VERSION.items() for name in errata}


def errata_since(version: int, outcome: Circumstances) -> dict[str, Erratum]:
    """The corrections that set it apart from what that methods version would give."""
    asked = (name for name in _later_than(version) if outcome.is_tested or name not in _OF_TESTS)
    return {name: ERRATA[name] for name in asked if ERRATA[name].affects(outcome)}


def oldest_version(look: PendingLook) -> int:
    return min((test.methods_version for test in look.earlier.tests), default=METHODS_VERSION)


def estimator_version(outcome: Circumstances, estimator: str) -> int:
    """The methods version since which the estimator has given today's estimates."""
    moving = (n for n in _later_than(oldest_version(outcome.look)) if estimator in ERRATA[n].moves)
    return max((CORRECTED_IN[name] for name in moving if ERRATA[name].affects(outcome)), default=0)


def _later_than(version: int) -> Iterator[str]:
    return (name for name, corrected_in in CORRECTED_IN.items() if corrected_in > version)
