"""How many participants are at each node of the design, for the report."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from interlook.methods.numerics.arrays import Flags
from interlook.methods.smart.stages import Placement


def design_tree(placement: Placement, known: Flags) -> dict[str, Any]:
    """Nested nodes, each with a `label`, the number who `reached` it and who have an `outcome`."""
    steps: dict[str, int] = {}
    for k, stage in enumerate(placement.design.stages):
        for column in (*stage.response, stage.treatment):
            steps.setdefault(column, k)
    everyone = np.ones(len(known), dtype=bool)
    return _node("Enrolled", placement, list(steps.items()), everyone, known)


def _node(
    label: str, placement: Placement, steps: Sequence[tuple[str, int]], members: Flags, known: Flags
) -> dict[str, Any]:
    return {
        "label": label,
        "reached": int(members.sum()),
        "outcome": int((members & known).sum()),
        "children": list(_children(placement, steps, members, known)) if steps else [],
    }


def _children(
    placement: Placement, steps: Sequence[tuple[str, int]], members: Flags, known: Flags
) -> Iterator[dict[str, Any]]:
    column, k = steps[0]
    values, here = placement.labels[column], members & placement.stages[k].reached
    for value in sorted(set(values[here])):
        yield _node(f"{column} = {value}", placement, steps[1:], here & (values == value), known)
