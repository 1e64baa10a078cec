"""Exposure, deaths and adverse events by arm: overviews, incidence rates, terms and listings."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from interlook.methods.numerics.proportions import risk_difference
from interlook.methods.safety.counts import (
    has_left_early,
    is_serious_or_fatal,
    kinds_of,
    worst_severity,
)
from interlook.methods.safety.rates import incidence, time_at_risk, time_to_first
from interlook.methods.safety.records import INTEREST
from interlook.report.context import ClosedContext
from interlook.report.figures.forest import Interval, forest_plot
from interlook.report.layout import is_long
from interlook.report.model import Block, Figure, Paragraph, Section, Table
from interlook.report.numbers import fixed, out_of
from interlook.report.sections.by_arm import ByArm
from interlook.report.time_scales import PersonTime

_DIED = "Died"
_KINDS = {
    "any": "Any adverse event",
    "severe": "Any severe adverse event",
    "serious": "Any serious adverse event",
    "fatal": "Any fatal adverse event",
    "related": "Any event related to treatment",
    "stopped": "Any event that led to stopping treatment",
}
_PLOTTED_TERMS = 12
_OUTCOMES = {"fatal": "fatal", "related": "related", "stopped": "treatment stopped"}


@dataclass(frozen=True)
class Share:
    """The `counts` out of the `sizes` in each arm, and how many are `new` since the last look."""

    counts: list[int]
    sizes: list[int]
    new: list[int] | None = None

    @property
    def cells(self) -> list[str]:
        return list(map(out_of, self.counts, self.sizes))


def at_a_glance(context: ClosedContext) -> list[Block]:
    """The table of safety at a glance, for page one."""
    if not context.safety:
        return []
    arms, conduct = ByArm(context, as_treated=True), context.plan.conduct
    events, shares = arms.safety.events, deaths_and_saes(context)
    if events is not None and "fatal" in events and _DIED not in shares:
        fatal = Share(arms.count(events["owner"][events["fatal"]]), arms.sizes)
        shares = {"Had a fatal event": fatal} | shares
    if (peaks := arms.safety.liver_peaks) is not None and peaks["marked"].any():
        marked, screened = peaks.index[peaks["marked"]], peaks.dropna().index
        shares["Marked by the liver screen"] = Share(arms.count(marked), arms.count(screened))
    if conduct and conduct.left_reason:
        randomised = ByArm(context, as_treated=False)
        left = has_left_early(arms.people)
        by_death = context.cohort.timeline.left_by_death.any()
        label = "Left the trial early" + (", deaths included" if by_death else "")
        shares[label] = Share(randomised.count(left), randomised.sizes)
    rows = []
    for label, share in shares.items():
        new = share.new or [0] * len(share.sizes)
        since = (
            f"; {count:,} since look {context.record.look - 1}" if count else "" for count in new
        )
        rows.append([label, *map(str.__add__, share.cells, since)])
    return [Table("Safety at a glance", ["", *arms.names], rows)] if rows else []


def deaths_and_saes(context: ClosedContext) -> dict[str, Share]:
    """The shares who died and who had an SAE. A death counts with or without treatment."""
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


def adverse_event_sections(context: ClosedContext) -> list[Section]:
    if not context.safety:
        return []
    arms = ByArm(context, as_treated=True)
    events = arms.safety.events
    parts = {
        "Safety": [*_exposure(arms), *_overview(arms)],
        "Deaths and serious events": _deaths_and_saes(arms),
    }
    if events is not None and not events.empty:
        parts["Safety"].append(_rates(arms, events))
        parts["Events of special interest"] = _special_interest(arms, events)
        parts["All adverse events"] = [
            *_risk_differences(events, arms),
            *_by_term("All events", events, arms),
        ]
    elif events is not None:
        parts["Safety"].append(Paragraph(f"No adverse event is on file {_period(arms)}."))
    return [Section(title, blocks) for title, blocks in parts.items() if blocks]


def _window(arms: ByArm) -> str:
    """The end of the plan's window for treatment-emergent events; empty if it has none."""
    spec = arms.context.plan.adverse_events
    if not spec or spec.window is None:
        return ""
    return (
        f"{spec.window:g} {arms.cutoff.unit} after the last dose"
        if spec.window
        else "the last dose"
    )


def _period(arms: ByArm) -> str:
    """Which events are treatment-emergent."""
    if (spec := arms.context.plan.adverse_events) and spec.emergent:
        return "that the file marks as treatment-emergent, up to the cutoff"
    if window := _window(arms):
        return f"from {arms.origin} to {window}, up to the cutoff"
    return f"from {arms.origin} to the cutoff"


def _first_time(arms: ByArm, events: pd.DataFrame) -> list[int] | None:
    """Count those with such an event who had none at the last look."""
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
            *map(time.text, arms.safety.total(people["exposure"].to_numpy())),
        ],
        arms.row("Still on treatment", people["on_treatment"]),
    ]
    return [arms.table("Exposure up to the cutoff", rows)]


def _overview(arms: ByArm) -> list[Block]:
    if (events := arms.safety.events) is None:
        return []
    rows = []
    for kind, of_kind in kinds_of(events).items():
        rows.append(arms.row(_KINDS[kind], of_kind["owner"]))
        if kind in ("any", "serious") and (new := _first_time(arms, of_kind)):
            rows.append([f"… {_new_since(arms)}", *(fixed(count, 0) for count in new)])
    if "severity" in events:
        rows += [
            arms.shares(f"Worst severity: {severity}", counts)
            for severity, counts in worst_severity(arms.safety).items()
        ]
    conduct = arms.context.plan.conduct
    is_treated = conduct and (conduct.treated_arm or conduct.treatment_start)
    note = (
        f"A {arms.unit} counts once in a row, for events {_period(arms)}. Shares "
        f"are of all {'treated' if is_treated else 'enrolled'}, whatever their exposure"
        f"{', by the treatment that they had' if conduct and conduct.treated_arm else ''}."
    )
    if (spec := arms.context.plan.adverse_events) and spec.severity_levels:
        note += f" Severe means {' or '.join(spec.severity_levels[spec.severe_from :])}."
    return [arms.table(f"{arms.unit.capitalize()}s with events", rows, note)]


def _deaths_and_saes(arms: ByArm) -> list[Block]:
    people, events, blocks = arms.people, arms.safety.events, list[Block]()
    if "died" in people:
        row = [_DIED, *deaths_and_saes(arms.context)[_DIED].cells]
        note = "" if people["treated"].all() else "Anyone untreated counts as randomised."
        blocks.append(Table("Deaths up to the cutoff", ["", *arms.names], [row], note))
        blocks += [_death_listing(arms)] if people["died"].any() else []
    if events is not None and "serious" in events:
        if (serious := events[events["serious"]]).empty:
            blocks.append(Paragraph(f"No serious event is on file {_period(arms)}."))
        else:
            blocks += _by_term("Serious events", serious, arms)
            blocks.append(_serious_event_listing("Each serious event", arms, serious))
    if (others := arms.safety.other_events) is not None and is_serious_or_fatal(others).any():
        caption = "Serious events that are not treatment-emergent, and so not counted"
        blocks.append(_serious_event_listing(caption, arms, others[is_serious_or_fatal(others)]))
    return blocks


def _interesting(events: pd.DataFrame) -> dict[str, pd.DataFrame]:
    flags = (name for name in events.columns if name.startswith(INTEREST))
    return {name.removeprefix(INTEREST): events[events[name]] for name in flags}


def _rates(arms: ByArm, events: pd.DataFrame) -> Table:
    time, rows = PersonTime(arms.cutoff.is_date), []
    kinds = [
        (_KINDS[kind], of_kind)
        for kind, of_kind in kinds_of(events).items()
        if kind in ("any", "severe", "serious")
    ]
    for label, of_kind in (*kinds, *_interesting(events).items()):
        rows.append([label, *time.rates(*incidence(arms.safety, of_kind))])
    followed = arms.safety.total(time_at_risk(arms.safety))
    totals = np.bincount(arms.people["arm"].to_numpy()[events["owner"]], minlength=len(arms.names))
    rows += [
        [
            "All events, with repeats",
            *(rate.split(" ")[0] for rate in time.rates(totals.tolist(), followed)),
        ],
        [f"Time at risk in all, {time.name}", *map(time.text, followed)],
    ]
    window = f"{_window(arms)}, or " if _window(arms) else ""
    note = (
        f"These are exposure-adjusted incidence rates. Time at risk runs from {arms.origin} to the "
        f"first such event, or else to {window}the end of follow-up so far"
        f"{' if that is sooner' if window else ''}. The intervals are exact Poisson ones."
    )
    return arms.table(f"First events per 100 {time.name} at risk (95% interval)", rows, note)


def _special_interest(arms: ByArm, events: pd.DataFrame) -> list[Block]:
    if not (groups := _interesting(events)):
        return []
    rows = [arms.row(name, of_group["owner"]) for name, of_group in groups.items()]
    curves = (
        arms.curves(
            f"Time to the first event: {name}",
            time_to_first(arms.safety, of_group),
            "With an event",
        )
        for name, of_group in groups.items()
        if not of_group.empty
    )
    return [
        arms.table(f"{arms.unit.capitalize()}s with an event of special interest", rows),
        *curves,
    ]


def _by_term(caption: str, events: pd.DataFrame, arms: ByArm) -> list[Table]:
    """The table by system organ class and preferred term; if long, also one by class alone."""
    if "body_system" not in events:
        terms = [arms.row(term, part["owner"]) for term, part in _most_common(events, "term")]
        whole = arms.table(f"{caption}, by term", terms)
        short = arms.table(f"{caption}: the most common terms", terms[:_PLOTTED_TERMS])
        return [short, whole] if is_long(whole) else [whole]
    rows: list[list[str]] = []
    systems = []
    for system, in_system in _most_common(events, "body_system"):
        systems.append(len(rows))
        rows.append(arms.row(system, in_system["owner"]))
        rows += [
            arms.row(f"… {term}", part["owner"]) for term, part in _most_common(in_system, "term")
        ]
    whole = arms.table(f"{caption}, by body system and term", rows, marked=systems)
    short = arms.table(f"{caption}, by body system", [rows[place] for place in systems])
    return [short, whole] if is_long(whole) else [whole]


def _risk_differences(events: pd.DataFrame, arms: ByArm) -> list[Block]:
    (reference, *others), sizes = arms.names, arms.sizes
    if not others or not all(sizes):
        return []
    intervals = []
    for term, part in _most_common(events, "term")[: _PLOTTED_TERMS * 2 // max(len(others), 2)]:
        counts = arms.count(part["owner"])
        for arm, name in enumerate(others, start=1):
            limits = risk_difference(counts[arm], sizes[arm], counts[0], sizes[0])
            estimate, low, high = (100 * value for value in limits)
            intervals.append(Interval(term, estimate, low, high, arm == 1, name))
    compared = others[0] if len(others) == 1 else "each arm"
    return [
        Figure(
            f"The most common events: {compared} minus {reference}, with unadjusted 95% intervals",
            "Risk differences for the most common terms. The table by term has the counts.",
            partial(forest_plot, intervals, "Risk difference, percentage points", 0.0),
        )
    ]


def _most_common(events: pd.DataFrame, column: str) -> list[tuple[str, pd.DataFrame]]:
    named = events[["owner", *dict.fromkeys(["term", column])]]
    parts = [(str(name), part) for name, part in named.groupby(column)]
    return sorted(parts, key=lambda part: -part[1]["owner"].nunique())


def _death_listing(arms: ByArm) -> Table:
    people, events = arms.people, arms.safety.events
    dead = people[people["died"]].sort_values(["death", "id"])
    written = dead["death_as_written"]
    columns = _who(arms, dead) | {"Died": written.fillna(dead["death"].map(arms.when))}
    columns["Day"] = map(arms.day, (dead["death"] - dead["start"]).where(written.isna()))
    if "exposure" in dead:
        columns[f"Exposure, {arms.cutoff.unit}"] = (f"{time:,.6g}" for time in dead["exposure"])
    if events is not None and "fatal" in events:
        fatal = events[events["fatal"]]
        if (others := arms.safety.other_events) is not None:
            uncounted = others.assign(term=others["term"] + " (not treatment-emergent)")
            fatal = pd.concat([fatal, uncounted[uncounted["fatal"]]])
        terms = fatal.groupby("owner")["term"].unique().map("; ".join)
        columns["Fatal event"] = terms.reindex(dead.index).fillna("none on file")
    return _listing("Each death", arms, columns, dead.get("new_death"))


def _serious_event_listing(caption: str, arms: ByArm, events: pd.DataFrame) -> Table:
    """A partial onset is shown as the file has it, and has no study day."""
    serious = events.sort_values(["onset", "owner", "term"])
    columns = _who(arms, arms.people.iloc[serious["owner"].to_numpy()])
    onsets = zip(serious["inexact_onset"], serious["onset"], strict=True)
    columns["Onset"] = (written or arms.when(onset) for written, onset in onsets)
    columns["Day"] = map(arms.day, serious["day"].where(serious["inexact_onset"] == ""))
    if "severity" in serious:
        columns["Severity"] = (
            serious["severity"].map(dict(enumerate(arms.safety.severities))).fillna("–")
        )
    flags = [
        np.where(serious[key], f"; {words}", "")
        for key, words in _OUTCOMES.items()
        if key in serious
    ]
    columns["Event"] = map("".join, zip(serious["term"], *flags, strict=True))
    return _listing(caption, arms, columns, serious.get("new"))


def _new_since(arms: ByArm) -> str:
    return f"new since look {arms.context.record.look - 1}"


def _who(arms: ByArm, people: pd.DataFrame) -> dict[str, Any]:
    treatments = zip(people["arm"], people["treated"], strict=True)
    return {
        "Id": people["id"],
        "Arm": [
            arms.names[arm] + ("" if is_treated else " (not treated)")
            for arm, is_treated in treatments
        ],
    }


def _listing(
    caption: str, arms: ByArm, columns: dict[str, Any], new: "pd.Series[bool] | None"
) -> Table:
    note, marked = f"Days count from {arms.origin}.", []
    if new is not None:
        columns = {"New": np.where(new, "new", "")} | columns
        note, marked = f"{note} In bold: {_new_since(arms)}.", np.flatnonzero(new).tolist()
    rows = [list(map(str, row)) for row in zip(*columns.values(), strict=True)]
    return Table(caption, list(columns), rows, note, len(columns), marked)
