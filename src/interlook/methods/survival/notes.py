"""What a look says of its follow-up and its strata."""

from collections.abc import Collection, Iterator

import numpy as np

from interlook.errors import name_ids
from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.common.event_times import EventTimes
from interlook.methods.common.strata import Strata
from interlook.methods.numerics.arrays import Flags
from interlook.methods.numerics.proportions import FEW_EVENTS


def follow_up_notes(cohort: Cohort, times: EventTimes, last_event: float | None) -> Iterator[str]:
    """Of all arms together."""
    if (absent := np.isinf(times.time)).any():
        yield (
            f"{absent.sum()} of {len(cohort)} participants have neither an event nor a date of "
            f"censoring, and so count as never followed: {name_ids(cohort.ids[absent], most=5)}."
        )
    if last_event is not None and times.is_silent_since(elapsed(last_event, cohort.entry)):
        yield (
            "Five or more events were to be expected since the last one on file. If some are not "
            "entered yet, their participants count as free of the event; check that the snapshot "
            "is as recent as the cutoff."
        )


def strata_notes(strata: Strata, times: EventTimes, arms: list[Flags]) -> Iterator[str]:
    """For the log-rank test, which compares within strata."""
    (control, *actives), cohort = (strata.count(arm) for arm in arms), strata.cohort
    for name, active in zip(cohort.arms[1:], actives, strict=True):
        if (alone := (control > 0) != (active > 0)).any():
            yield (
                f"{(control + active)[alone].sum()} participants add nothing to the comparison of "
                f"{name} with {cohort.arms[0]}, as their strata have only one of those arms: "
                f"{strata.named(alone)}."
            )
    if (quiet := strata.count(times.event) == 0).any():
        yield f"These strata have no event yet, and so add nothing: {strata.named(quiet)}."


def outlier_notes(ids: Collection[str], *, small_sample: bool) -> list[str]:
    consequence = (
        "The adjusted estimator draws such values in."
        if small_sample
        else "With small_sample = false, one such value can decide the adjusted test."
    )
    note = f"A baseline term lies far beyond the others' for {name_ids(ids, most=5)}. {consequence}"
    return [f"{note} Check them; a skewed measurement is better taken as its log."] * bool(len(ids))


def few_events_notes(events: list[int], *, small_sample: bool) -> list[str]:
    poor = "The plain formulas' test is then poor; small_sample = true mends that."
    consequence = "Each further one can move the result a long way." if small_sample else poor
    note = f"An arm has fewer than {FEW_EVENTS} events. {consequence}"
    return [note] * (min(events) < FEW_EVENTS)
