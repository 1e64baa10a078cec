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
        return name in outcome.details.get("reading", ())

    return {name: Erratum(title, affects, explains)}


ERRATA = {
    **_misread("short-numbers", "numbers that SAS or Stata stores in fewer than 8 bytes"),
    **_misread("typed-times", "dates and durations that a display format marks"),
    **_misread("stata-accents", "accents in a file for Stata 13 or older"),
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
