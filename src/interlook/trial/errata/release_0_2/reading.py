"""The faults of release 0.2.0 in how the values of a file were read."""

from interlook.trial.errata.erratum import IMPUTED, REFUSAL, Circumstances, Erratum

# Other values of a column change whatever is fitted to it or counted from it.
_OF_VALUES = (
    *("estimates", "details", "memory", "events", "currency", "safety", "size_review"),
    *("subgroups", "subgroup_counts", "interactions", "effective_size", *IMPUTED),
)


def _misread(name: str, title: str, explains: tuple[str, ...] = _OF_VALUES) -> dict[str, Erratum]:
    """The erratum of the outcomes whose files the readers have marked with this name."""

    def affects(outcome: Circumstances) -> bool:
        return outcome.was_misread(name)

    return {name: Erratum(title, affects, explains)}


def _has_garbled_accents(outcome: Circumstances) -> bool:
    """A plan that had to name a label as it was garbled, with Ã for an accent, is now refused."""
    is_named = ".dta" in outcome.refusal.lower() and "Ã" in outcome.refusal
    return is_named or outcome.was_misread("stata-accents")


ERRATA = {
    **_misread("short-numbers", "numbers that SAS or Stata stores in fewer than 8 bytes"),
    **_misread("typed-times", "dates and durations that a display format marks"),
    "stata-accents": Erratum(
        "accents in a file for Stata 13 or older",
        _has_garbled_accents,
        explains=(*_OF_VALUES, REFUSAL),
    ),
    **_misread("missing-dates", "a date that the plan calls missing"),
    **_misread("time-zones", "times with different offsets from UTC"),
    **_misread("spreadsheet-errors", "a spreadsheet's marks for a failed formula"),
    **_misread(
        "long-ids", "numeric ids of more than ten digits", ("estimates", "details", *IMPUTED)
    ),
    "failed-formulas": Erratum(
        "the refusal of a failed formula in place of a required label",
        lambda outcome: "mark for a formula that failed" in outcome.refusal,
        explains=(REFUSAL,),
    ),
}
