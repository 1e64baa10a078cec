"""The faults of release 0.2.0 in time-lagged outcomes and in the allocation."""

from interlook.trial.errata.erratum import Erratum

ERRATA: dict[str, Erratum] = {}
