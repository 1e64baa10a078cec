"""Replace the arms' labels by letters, before anything is computed by arm."""

import hmac
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from secrets import token_bytes
from string import ascii_uppercase
from typing import Literal

import numpy as np

from interlook.errors import DataError, PlanError
from interlook.methods.cohort import Cohort
from interlook.snapshot.names import folded
from interlook.trial.protocol import AnalysisSpec, Protocol


@dataclass(frozen=True)
class Mask:
    """The arms' `letters` by label, and those letters in their `order`, the reference first.

    A "full" mask compares against arm A, whichever that is. `control` is the control's letter.
    """

    letters: Mapping[str, str]
    kind: Literal["full", "names"]
    order: tuple[str, ...]
    control: str

    @property
    def has_true_control(self) -> bool:
        """Whether the reference arm is the control. Under a full mask, nothing may show this."""
        return self.order[0] == self.control

    def over(self, cohort: Cohort) -> Cohort:
        position = np.array([self.order.index(self.letters[arm]) for arm in cohort.arms])
        column = str(cohort.arm_column)
        subjects = cohort.subjects.having(
            {column: cohort.subjects.frame[column].map(dict(self.letters)).array}
        )
        return replace(
            cohort,
            arms=self.order,
            arm=position[cohort.arm],
            subjects=subjects,
            is_reversed=not self.has_true_control,
            letters={arm: self.letters[arm] for arm in cohort.arms},
        )

    def is_undone_by(self, cohort: Cohort, column: str) -> bool:
        """Whether the column mostly repeats the arm's label, as one for the actual arm does."""
        frame, letters = cohort.subjects.frame, {folded(k): x for k, x in self.letters.items()}
        own = {value: letters.get(folded(str(value))) for value in frame[column].dropna().unique()}
        return bool((frame[column].map(own) == frame[cohort.arm_column]).mean() > 0.8)


def masked(
    protocol: Protocol,
    cohort: Cohort,
    earlier: Mapping[str, str],
    covariates: Sequence[str],
    secret: bytes | None = None,
) -> tuple[Cohort, Mask]:
    """Arms that have no `earlier` letter get the next ones, in an order that the `secret` fixes."""
    new = [arm for arm in cohort.arms if arm not in earlier]
    if len(earlier) + len(new) > len(ascii_uppercase):
        raise DataError(f"{cohort.subjects.source}: there are too many arms to give each a letter.")
    new = shuffled(new, secret or token_bytes())  # Not by the plan's seed, which reports print.
    letters = {**earlier, **dict(zip(new, ascii_uppercase[len(earlier) :], strict=False))}
    arms = [letters[arm] for arm in cohort.arms]
    is_full = all(
        _is_symmetric(spec, len(arms)) for spec in protocol.analyses.values()
    ) and not any(tested.monitoring.needs_the_control for tested in protocol.hypotheses.values())
    order = sorted(arms) if is_full else [arms[0], *sorted(arms[1:])]
    mask = Mask(letters, "full" if is_full else "names", tuple(order), control=arms[0])
    cohort = mask.over(cohort)
    if telling := [name for name in covariates if mask.is_undone_by(cohort, name)]:
        raise PlanError(
            f"report.mask_arms: the baseline column {telling[0]!r} holds the arms' labels, which "
            "would undo the mask. Remove it from the plan."
        )
    return cohort, mask


def shuffled(arms: Sequence[str], secret: bytes) -> list[str]:
    return sorted(arms, key=lambda arm: hmac.digest(secret, arm.encode(), "sha256"))


def _is_symmetric(spec: AnalysisSpec, arms: int) -> bool:
    """Whether it makes no difference which arm is the control."""
    has_no_side = spec.alternative == "two-sided" and not spec.settings.null_value
    return has_no_side and spec.settings.any_arm_can_be_reference(spec.outcome.subjects, arms)
