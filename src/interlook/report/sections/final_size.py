"""The rows that say what a rule of re-estimation does, in a design and in a simulation."""

from collections.abc import Callable
from typing import Any

from interlook.report.numbers import fixed
from interlook.schemas.stored.final_size import FinalSize

CAPTION = "With re-estimation of the size"


def final_size_cells(
    found: FinalSize[Any], chance: Callable[[Any], str], amount: Callable[[Any], str]
) -> dict[str, str]:
    """By their labels. `chance` and `amount` write a figure of each kind."""
    cells = {"Rejects, at any look": chance(found.power)}
    cells["Decided before the size is chosen"] = chance(found.ends_early)
    cells |= {f"Goes on, {zone}": chance(share) for zone, share in found.zones.items()}
    for zone, power in found.power_in_zone.items():
        cells[f"Rejects, if {zone}"] = "–" if power is None else chance(power)
    cells[f"Size raised above {found.planned:,}"] = chance(found.raised)
    cells[f"Size raised to {found.max_size:,}"] = chance(found.at_max_size)
    cells[f"Final {found.unit}, mean"] = amount(found.expected)
    for share, size in found.percentiles.items():
        cells[f"Final {found.unit}, {share}th percentile"] = fixed(size, 0)
    return cells
