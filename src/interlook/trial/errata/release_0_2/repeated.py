"""The faults of release 0.2.0 in repeated measures and clusters."""

from interlook.trial.errata.erratum import Erratum

ERRATA: dict[str, Erratum] = {}
