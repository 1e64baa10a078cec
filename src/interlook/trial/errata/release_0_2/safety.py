"""The faults of release 0.2.0 in the counts of adverse events and measurements."""

from collections.abc import Callable

from interlook.trial.errata.erratum import Circumstances, Erratum


def _was_read_otherwise(name: str) -> Callable[[Circumstances], bool]:
    return lambda outcome: outcome.was_misread(name)


ERRATA = {
    "baseline-value": Erratum(
        "which measurements follow the first dose",
        _was_read_otherwise("baseline-value"),
        explains=("safety/transaminase_3x", "safety/liver_screen"),
    ),
    "onset-before-dose": Erratum(
        "adverse events that began on the day of the first dose, but before it",
        _was_read_otherwise("onset-before-dose"),
        explains=("safety/adverse_events", "safety/worst_severity"),
    ),
}
