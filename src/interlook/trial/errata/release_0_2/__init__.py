"""The faults of release 0.2.0 that change a look's figures."""

from interlook.trial.errata.release_0_2 import (
    derived_columns,
    hypotheses,
    reading,
    safety,
    terms,
    timeline,
)

ERRATA = {
    **derived_columns.ERRATA,
    **hypotheses.ERRATA,
    **reading.ERRATA,
    **safety.ERRATA,
    **terms.ERRATA,
    **timeline.ERRATA,
}
