"""The faults of release 0.2.0 in the advice on a trial's future."""

from interlook.trial.errata.erratum import Erratum

ERRATA: dict[str, Erratum] = {}
