"""The faults of release 0.2.0 that change a look's figures."""

from interlook.trial.errata.release_0_2 import (
    derived_columns,
    hypotheses,
    imputation,
    lagged,
    planning,
    reading,
    repeated,
    safety,
    smart,
    terms,
    timeline,
)

ERRATA = {
    **derived_columns.ERRATA,
    **hypotheses.ERRATA,
    **imputation.ERRATA,
    **lagged.ERRATA,
    **planning.ERRATA,
    **reading.ERRATA,
    **repeated.ERRATA,
    **safety.ERRATA,
    **smart.ERRATA,
    **terms.ERRATA,
    **timeline.ERRATA,
}
