"""When a simulated SMART's participants pass each stage, and when they drop out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from interlook.errors import PlanError, quoted
from interlook.methods.numerics.arrays import Floats, Integers
from interlook.methods.smart.design import ANY
from interlook.schemas.plan.simulation import Simulation


class StageLabels(NamedTuple):
    """The `responses` with which a path reaches a stage, and the `treatment` that it gets there."""

    responses: list[str]
    treatment: str


@dataclass(frozen=True)
class Course:
    """The timing of P paths through K stages.

    Each has so many `stages` (P,). `ranges` (P, K + 1, 2) bound the time from entry to each stage,
    and then to the outcome. `hazard` (P, K) is that of dropping out in each stage, and `dropout`
    the share lost over the whole follow-up at one rate.
    """

    stages: Integers
    ranges: Floats
    hazard: Floats
    dropout: float

    @classmethod
    def of(
        cls, paths: Sequence[list[StageLabels]], times: Sequence[Any], keys: Simulation, count: int
    ) -> "Course":
        if len(times) != count:
            raise PlanError(
                "simulation.stage_times needs each later stage's time, then the outcome's."
            )
        if len(dropout := keys.stage_dropout or [0.0] * count) != count:
            raise PlanError("simulation.stage_dropout needs one entry for each stage. Correct it.")
        ranges, lost = np.zeros((len(paths), count + 1, 2)), np.zeros((len(paths), count))
        for row, path in enumerate(paths):
            for k in range(len(path)):
                labels = _latest_first(path[: k + 1])
                lost[row, k] = _entry(dropout[k], labels, "stage_dropout")
                if k + 1 < len(path):
                    at_its_end = [*path[k + 1].responses, *labels]
                    ranges[row, k + 1] = _entry(times[k], at_its_end, "stage_times")
                else:
                    ranges[row, k + 1 :] = _entry(times[-1], labels, "stage_times")
            if (ranges[row, 1 : len(path) + 1, 0] <= ranges[row, : len(path), 1]).any():
                raise PlanError("simulation.stage_times must rise on every path. Correct it.")
        stages, lengths = np.array([len(path) for path in paths]), np.diff(ranges.mean(axis=2))
        return cls(stages, ranges, _hazards(paths, lost, lengths), keys.dropout)

    def draw(self, rng: np.random.Generator, path: Integers) -> tuple[Floats, Floats]:
        """The times (n, K + 1) of n participants on these paths, and those of dropout (n,)."""
        soonest, latest = np.moveaxis(self.ranges[path], 2, 0)
        times = rng.uniform(soonest, latest) if (soonest < latest).any() else soonest
        if self.dropout:
            follow_up = self.ranges[:, -1].max()
            return times, rng.exponential(-follow_up / np.log1p(-self.dropout), len(path))
        if not self.hazard.any():
            return times, np.full(len(path), np.inf)
        with np.errstate(divide="ignore"):
            leaves = times[:, :-1] + rng.exponential(size=times[:, 1:].shape) / self.hazard[path]
        return times, np.where(leaves < times[:, 1:], leaves, np.inf).min(axis=1)


def _latest_first(path: list[StageLabels]) -> list[str]:
    return [label for stage in reversed(path) for label in (*stage.responses, stage.treatment)]


def _entry(table: Any, labels: list[str], key: str) -> Any:
    """The entry for a path with these `labels`, through tables of any depth."""
    while isinstance(table, Mapping):
        if (label := next((x for x in (*labels, ANY) if x in table), None)) is None:
            raise PlanError(
                f"simulation.{key} has no entry for the path with {quoted(labels[::-1])}. Add one "
                f'of those, or "{ANY}" for all other paths.'
            )
        table, labels = table[label], list(labels)
        if label in labels:
            labels.remove(label)
    return table


def _hazards(paths: Sequence[list[StageLabels]], lost: Floats, lengths: Floats) -> Floats:
    """(P, K) the hazards at which the shares `lost` (P, K) leave stages of these mean `lengths`.

    The next response is not known yet, so paths that agree so far share the hazard of the longest.
    """
    hazard = np.zeros_like(lost)
    for row, path in enumerate(paths):
        for k in range(len(path)):
            alike = [other[: k + 1] == path[: k + 1] for other in paths]
            hazard[row, k] = -np.log1p(-lost[row, k]) / lengths[alike, k].max()
    return hazard
