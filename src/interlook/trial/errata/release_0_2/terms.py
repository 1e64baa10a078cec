"""The faults of release 0.2.0 in how a model's terms were encoded."""

from interlook.trial.errata.erratum import Erratum

ERRATA = {
    "codes-as-slope": Erratum(
        "a column of strata, or of text, whose codes were fitted as a slope",
        lambda outcome: outcome.details.get("categories"),
        explains=("estimates", "details", "memory"),
        moves=("gee", "mmrm", "adjusted", "aipw", "iaipw", "ipw", "aipw1", "aipw2"),
    ),
}
