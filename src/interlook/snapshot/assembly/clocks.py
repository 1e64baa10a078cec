"""Bring a table's times onto each participant's own clock, before anything is derived from them."""

from interlook.snapshot.assembly.working_table import WorkingTable
from interlook.snapshot.values.time_zones import has_offsets, on_clock_of


def align_with_entry(table: WorkingTable, subjects: WorkingTable, entry: str) -> None:
    """Give the table's times the offset from UTC that each participant's `entry` has."""
    if not table.cutoff.is_date or entry not in subjects.text:
        return
    if not has_offsets(subjects.text[entry]):
        return
    entries = subjects.by_id(subjects.text[entry], table.ids)
    for name in [name for name, kind in table.kinds.items() if kind == "time"]:
        written = table.text[name]
        if not has_offsets(written) or (aligned := on_clock_of(written, entries)).equals(written):
            continue
        table.put(table.columns[name], aligned)
        table.choices.append(
            f"Times in {name!r} were converted to the offset from UTC of each participant's entry."
        )
        if not aligned.str[:10].equals(written.str[:10]):
            table.corrected.add("time-zones")
