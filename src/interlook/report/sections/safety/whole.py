"""Exposure, the overview of harms, and the order of the sections on safety."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from interlook.methods.safety.counts import (
    has_left_early,
    kinds_of,
    time_to_first,
    total,
    worst_severity,
)
from interlook.methods.safety.records import INTEREST
from interlook.report.context import ClosedContext
from interlook.report.model import Block, Paragraph, Section, Table
from interlook.report.numbers import fixed, out_of
from interlook.report.rates import PersonTime
from interlook.report.sections.by_arm import ByArm
from interlook.report.sections.safety import listings
from interlook.report.sections.safety.measurements import measurement_sections
from interlook.report.sections.safety.terms import by_term, differences

_DIED = "Died"
_KINDS = {
    "any": "Any adverse event",
    "severe": "Any severe adverse event",
    "serious": "Any serious adverse event",
    "fatal": "Any fatal adverse event",
    "related": "Any event related to treatment",
    "stopped": "Any event that led to stopping treatment",
}


@dataclass(frozen=True)
class Share:
    """In each arm: how many, of how many, and how many of them are `new` since the last look."""

    counts: list[int]
    sizes: list[int]
    new: list[int] | None = None

    @property
    def cells(self) -> list[str]:
        return list(map(out_of, self.counts, self.sizes))


def at_a_glance(context: ClosedContext) -> list[Block]:
    """For page one."""
    if not context.safety:
        return []
    arms, conduct = ByArm(context, as_treated=True), context.plan.conduct
    events, shares = arms.safety.events, gravest_shares(context)
    if events is not None and "fatal" in events and _DIED not in shares:
        fatal = Share(arms.count(events["owner"][events["fatal"]]), arms.sizes)
        shares = {"Had a fatal event": fatal} | shares
    if (peaks := arms.safety.liver_peaks) is not None and peaks["marked"].any():
        marked, screened = peaks.index[peaks["marked"]], peaks.dropna().index
        shares["Marked by the liver screen"] = Share(arms.count(marked), arms.count(screened))
    if conduct and conduct.left_reason:
        randomised = ByArm(context, as_treated=False)
        shares["Left the trial early"] = Share(
            randomised.count(has_left_early(arms.people)), randomised.sizes
        )
    rows = []
    for label, share in shares.items():
        new = share.new or [0] * len(share.sizes)
        since = (f"; {x:,} since look {context.record.look - 1}" * bool(x) for x in new)
        rows.append([label, *map(str.__add__, share.cells, since)])
    return [Table("Safety at a glance", ["", *arms.names], rows)] if rows else []


def gravest_shares(context: ClosedContext) -> dict[str, Share]:
    """Of deaths and of serious events. A death counts with or without treatment."""
    if not context.safety:
        return {}
    arms, shares = ByArm(context, as_treated=True), {}
    people, events = arms.people, arms.safety.events
    if "died" in people:
        new = arms.count(people["new_death"]) if "new_death" in people else None
        shares[_DIED] = Share(arms.count(people["died"]), arms.count(people.index), new)
    if events is not None and "serious" in events:
        serious = events[events["serious"]]
        shares["Had a serious event"] = Share(
            arms.count(serious["owner"]), arms.sizes, _first_time(arms, serious)
        )
    return shares


def safety_sections(context: ClosedContext) -> list[Section]:
    if not context.safety:
        return []
    arms = ByArm(context, as_treated=True)
    events = arms.safety.events
    parts = {
        "Safety": [*_exposure(arms), *_overview(arms)],
        "Deaths and serious events": _gravest(arms),
    }
    if events is not None and not events.empty:
        parts["Safety"].append(_rates(arms, events))
        parts["Events of special interest"] = _special_interest(arms, events)
        parts["All adverse events"] = [
            *differences(events, arms),
            *by_term("All events", events, arms),
        ]
    elif events is not None:
        parts["Safety"].append(
            Paragraph(f"No adverse event is on file between {arms.origin} and the cutoff.")
        )
    sections = [Section(title, blocks) for title, blocks in parts.items() if blocks]
    return sections + [
        x for each in arms.safety.measurements for x in measurement_sections(each, arms)
    ]


def _first_time(arms: ByArm, events: pd.DataFrame) -> list[int] | None:
    """Those who had no such event at the last look."""
    if "new" not in events:
        return None
    all_new = events.groupby("owner")["new"].all()
    return arms.count(all_new.index[all_new])


def _exposure(arms: ByArm) -> list[Block]:
    if "exposure" not in (people := arms.people):
        return []
    time = PersonTime(arms.cutoff.is_date)
    rows = [
        arms.spread(f"Time on treatment, {arms.cutoff.unit}", people["exposure"]),
        [
            f"In all, {time.name}",
            *map(time.text, total(arms.safety, people["exposure"].to_numpy())),
        ],
        arms.row("Still on treatment", people["on_treatment"]),
    ]
    return [arms.table("Exposure up to the cutoff", rows)]


def _overview(arms: ByArm) -> list[Block]:
    if (events := arms.safety.events) is None:
        return []
    rows = []
    for kind, own in kinds_of(events).items():
        rows.append(arms.row(_KINDS[kind], own["owner"]))
        if kind in ("any", "serious") and (new := _first_time(arms, own)):
            rows.append([f"… {listings.new_since(arms)}", *(fixed(x, 0) for x in new)])
    if "severity" in events:
        rows += [
            arms.shares(f"Worst severity: {k}", x) for k, x in worst_severity(arms.safety).items()
        ]
    conduct = arms.context.plan.conduct
    is_treated = conduct and (conduct.treated_arm or conduct.treatment_start)
    note = (
        f"A {arms.unit} counts once in a row, for events from {arms.origin} to the cutoff. Shares "
        f"are of all {'treated' if is_treated else 'enrolled'}, whatever their exposure"
        f"{', by the treatment that they had' if conduct and conduct.treated_arm else ''}."
    )
    if (spec := arms.context.plan.adverse_events) and spec.severity_levels:
        note += f" Severe means {' or '.join(spec.severity_levels[spec.severe_from :])}."
    return [arms.table(f"{arms.unit.capitalize()}s with events", rows, note)]


def _gravest(arms: ByArm) -> list[Block]:
    people, events, blocks = arms.people, arms.safety.events, list[Block]()
    if "died" in people:
        row = [_DIED, *gravest_shares(arms.context)[_DIED].cells]
        note = "Anyone untreated counts as randomised." * (not people["treated"].all())
        blocks.append(Table("Deaths up to the cutoff", ["", *arms.names], [row], note))
        blocks += [listings.deaths(arms)] if people["died"].any() else []
    if events is not None and "serious" in events:
        if not events["serious"].any():
            return [*blocks, Paragraph("No serious event is on file.")]
        blocks += by_term("Serious events", events[events["serious"]], arms)
        blocks.append(listings.serious_events(arms, events))
    return blocks


def _interesting(events: pd.DataFrame) -> dict[str, pd.DataFrame]:
    flags = (name for name in events.columns if name.startswith(INTEREST))
    return {name.removeprefix(INTEREST): events[events[name]] for name in flags}


def _rates(arms: ByArm, events: pd.DataFrame) -> Table:
    time, rows = PersonTime(arms.cutoff.is_date), []
    kinds = [
        (_KINDS[k], x) for k, x in kinds_of(events).items() if k in ("any", "severe", "serious")
    ]
    for label, own in (*kinds, *_interesting(events).items()):
        at_risk = total(arms.safety, time_to_first(arms.safety, own).time)
        rows.append([label, *time.rates(arms.count(own["owner"]), at_risk.tolist())])
    followed = total(arms.safety, time_to_first(arms.safety, events[:0]).time).tolist()
    each = np.bincount(arms.people["arm"].to_numpy()[events["owner"]], minlength=len(arms.names))
    rows += [
        [
            "All events, with repeats",
            *(x.split(" ")[0] for x in time.rates(each.tolist(), followed)),
        ],
        [f"Follow-up in all, {time.name}", *map(time.text, followed)],
    ]
    note = (
        f"Time at risk runs from {arms.origin} to the first such event, or to the end of follow-up "
        "so far. The intervals are exact Poisson ones."
    )
    return arms.table(f"First events per 100 {time.name} at risk (95% interval)", rows, note)


def _special_interest(arms: ByArm, events: pd.DataFrame) -> list[Block]:
    if not (groups := _interesting(events)):
        return []
    rows = [arms.row(name, own["owner"]) for name, own in groups.items()]
    curves = (
        arms.curves(
            f"Time to the first event: {name}", time_to_first(arms.safety, own), "With an event"
        )
        for name, own in groups.items()
        if not own.empty
    )
    return [
        arms.table(f"{arms.unit.capitalize()}s with an event of special interest", rows),
        *curves,
    ]
