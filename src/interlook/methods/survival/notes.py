"""What a look says of its follow-up and its strata."""

from collections.abc import Collection, Iterator

import numpy as np

from interlook.errors import name_ids
from interlook.findings import Finding
from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.common.event_times import EventTimes
from interlook.methods.common.strata import Strata
from interlook.methods.numerics.arrays import Flags
from interlook.methods.numerics.proportions import FEW_EVENTS


def follow_up_findings(
    cohort: Cohort, times: EventTimes, last_event: float | None
) -> Iterator[Finding]:
    """Of all arms together."""
    if (absent := np.isinf(times.time)).any():
        yield (
            Finding(
                "never-followed",
                f"{absent.sum()} of {len(cohort)} participants have neither an event nor a date of "
                "censoring, and so count as never followed: "
                f"{name_ids(cohort.ids[absent], most=5)}.",
                participants=tuple(cohort.ids[absent].tolist()),
            )
        )
    if last_event is not None and times.is_silent_since(elapsed(last_event, cohort.entry)):
        yield (
            Finding(
                "events-not-entered",
                "Five or more events were to be expected since the last one on file. If some are "
                "not entered yet, their participants count as free of the event; check that the "
                "snapshot is as recent as the cutoff.",
            )
        )


def strata_findings(strata: Strata, times: EventTimes, arms: list[Flags]) -> Iterator[Finding]:
    """For the log-rank test, which compares within strata."""
    (control, *actives), cohort = (strata.count(arm) for arm in arms), strata.cohort
    for name, active in zip(cohort.arms[1:], actives, strict=True):
        if (alone := (control > 0) != (active > 0)).any():
            yield (
                Finding(
                    "one-arm-strata",
                    f"{(control + active)[alone].sum()} participants add nothing to the comparison "
                    f"of {name} with {cohort.arms[0]}, as their strata have only one of those "
                    f"arms: {strata.named(alone)}.",
                    columns=cohort.strata,
                )
            )
    if (quiet := strata.count(times.event) == 0).any():
        yield Finding(
            "strata-without-events",
            f"These strata have no event yet, and so add nothing: {strata.named(quiet)}.",
            columns=cohort.strata,
        )


def outlier_findings(ids: Collection[str], *, small_sample: bool) -> list[Finding]:
    if not len(ids):
        return []
    consequence = (
        "The adjusted estimator draws such values in."
        if small_sample
        else "With small_sample = false, one such value can decide the adjusted test."
    )
    text = (
        f"A baseline term lies far beyond the others' for {name_ids(ids, most=5)}. {consequence} "
        "Check them; a skewed measurement is better taken as its log."
    )
    return [Finding("baseline-outlier", text, participants=tuple(ids))]


def few_events_findings(events: list[int], *, small_sample: bool) -> list[Finding]:
    poor = "The plain formulas' test is then poor; small_sample = true mends that."
    consequence = "Each further one can move the result a long way." if small_sample else poor
    text = f"An arm has fewer than {FEW_EVENTS} events. {consequence}"
    return [Finding("few-events", text)] if min(events) < FEW_EVENTS else []
