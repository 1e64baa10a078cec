"""What a model says of each arm at each visit, and an equation in such words."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations, permutations
from typing import Any

import numpy as np

from interlook.errors import DataError
from interlook.methods.numerics.arrays import Floats
from interlook.methods.numerics.least_squares import RowSpace
from interlook.methods.repeated.fitted import FittedModel, linear
from interlook.methods.repeated.rows import LongTable, categorised
from interlook.methods.repeated.settings import RepeatedSettings
from interlook.methods.repeated.specification import Specification


def by_visit(
    specification: Specification[RepeatedSettings], fit: FittedModel, rows: LongTable
) -> dict[str, Any]:
    """Adjusted `means` and `differences` from control, by visit and arm, on the link's scale.

    They are given for the visits of the fitted `rows`, where those determine them.
    """
    grid, arms = specification.grid, specification.cohort.arms
    reach = RowSpace.of(specification.encoding.on(categorised(rows, specification.levels)))

    def each(by_arm: dict[str, Floats]) -> dict[str, Any]:
        return {
            arm: linear(fit, [arm], row[None]).by_name()[arm]
            for arm, row in by_arm.items()
            if reach.holds(row[None]) and fit.can_estimate(row[None, fit.kept])
        }

    found: dict[str, Any] = {"means": {}, "differences": {}}
    for visit in np.unique(rows.position).tolist():
        label, means = (
            specification.visits.labels[visit],
            [grid.mean(visit, k) for k in range(len(arms))],
        )
        found["means"][label] = each(dict(zip(arms, means, strict=True)))
        found["differences"][label] = each(
            {x: means[k] - means[0] for k, x in enumerate(arms) if k}
        )
    return found


def in_words(specification: Specification[RepeatedSettings]) -> dict[str, dict[str, Any]]:
    """For each equation that is one: which `arm` it compares `against` which, and `where`.

    `less` is the constant that the equation takes from that.
    """
    found: dict[str, dict[str, Any]] = {}
    if (
        specification.visits.days is None
        or specification.cohort.arm_column not in specification.levels
    ):
        return found
    hypothesis, size = specification.hypothesis, len(specification.encoding.names)
    with suppress(DataError):
        (constants, rows), (_, elsewhere) = (hypothesis.at(np.full(size, x)) for x in (0.0, 0.5))
        for words, difference in _differences(specification):
            for label, constant, row, other in zip(
                hypothesis.labels, constants, rows, elsewhere, strict=True
            ):
                if np.allclose(row, other) and np.allclose(row, difference):
                    found.setdefault(label, words | {"less": 0.0 - constant})
    return found


def _differences(
    specification: Specification[RepeatedSettings],
) -> Iterator[tuple[dict[str, Any], Floats]]:
    grid, arms, visits = specification.grid, specification.cohort.arms, specification.visits
    assert visits.days is not None
    labels, every = visits.labels, list(range(len(visits.labels)))
    later = np.flatnonzero(visits.days > 0).tolist() or every
    for arm, against in permutations(range(len(arms)), 2):
        each = np.array([grid.difference([visit], arm, against) for visit in every])
        places = {"at every visit": each[0]} if np.allclose(each, each[0]) else {}
        places |= {f"at visit {labels[k]}": each[k] for k in every}
        places |= {"averaged over all visits": each.mean(axis=0)}
        places |= {"averaged over the visits after entry": each[later].mean(axis=0)}
        for start, end in combinations(every, 2):
            places[f"in the change from visit {labels[start]} to {labels[end]}"] = (
                each[end] - each[start]
            )
        for where, row in places.items():
            yield {"arm": arms[arm], "against": arms[against], "where": where}, row
