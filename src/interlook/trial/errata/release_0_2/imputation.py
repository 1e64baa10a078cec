"""The faults of release 0.2.0 in multiple imputation."""

from interlook.trial.errata.erratum import Erratum

ERRATA: dict[str, Erratum] = {}
