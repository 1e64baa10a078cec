"""The faults of release 0.2.0 in SMARTs."""

from interlook.trial.errata.erratum import Erratum

ERRATA: dict[str, Erratum] = {}
