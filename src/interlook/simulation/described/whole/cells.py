"""The cells into which a plan's populations divide the participants."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
import pandas as pd

from interlook.errors import DataError, PlanError
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.schemas.plan.expression import expression_of
from interlook.schemas.plan.simulation import Variable
from interlook.snapshot.assembly.evaluation import DerivationInput, Evaluation
from interlook.trial.protocol import MET

_MOST_COMBINATIONS = 100_000


@dataclass(frozen=True)
class Cells:
    """C cells, each of which lies wholly in or out of every population, with their `shares` (C,).

    The `members` (C,) of each population are by its condition, and None stands for everyone. Each
    combination of the levels of the `variables` is in the cell that `of_combination` gives.
    """

    variables: tuple[str, ...]
    of_combination: Integers
    shares: Floats
    members: Mapping[str | None, Flags]

    @classmethod
    def of(
        cls, conditions: Sequence[str], variables: Mapping[str, Variable], *, match_case: bool
    ) -> "Cells":
        levels = {
            name: _shares(name, variables.get(name), condition)
            for condition in conditions
            for name in expression_of(condition).inputs
        }
        if prod(map(len, levels.values())) > _MOST_COMBINATIONS:
            raise PlanError(
                "simulation.variables give the populations too many levels. Merge some."
            )
        grid = pd.DataFrame(list(product(*levels.values())), columns=list(levels), dtype="str")
        chances = [prod(parts) for parts in product(*(x.values() for x in levels.values()))]
        flags = [np.ones(len(chances), bool), *(_meets(x, grid, match_case) for x in conditions)]
        patterns, cell = np.unique(flags, axis=1, return_inverse=True)
        members = dict(zip([None, *conditions], patterns, strict=True))
        return cls(tuple(levels), cell, np.bincount(cell, chances) / sum(chances), members)

    def share_of(self, condition: str | None) -> float:
        return float(self.shares[self.members[condition]].sum())


def _shares(name: str, variable: Variable | None, condition: str) -> Mapping[str, float]:
    if not (variable and variable.shares):
        raise PlanError(
            f"simulation.variables must give shares for {name}, which defines the population "
            f"{condition!r}. Write {name} = {{ shares = {{ LEVEL = 0.4, OTHER = 0.6 }} }}; the "
            "levels may be numbers."
        )
    if variable.model_fields_set != {"shares"}:
        raise PlanError(
            f"simulation.variables.{name} defines a population, so it can have only shares. For "
            "another prognosis there, give that hypothesis its own control arm in its design."
        )
    return variable.shares


def _meets(condition: str, grid: pd.DataFrame, match_case: bool) -> Flags:
    """As a look would find it."""
    rows, from_entry = pd.Series(grid.index + 1), pd.Series(np.nan, grid.index)
    inputs = {
        k: DerivationInput("label", grid[k], grid[k], from_entry, False) for k in grid.columns
    }
    evaluation = Evaluation(
        "simulation.variables", rows, condition, expression_of(condition), inputs, match_case, False
    )
    try:
        is_met = np.asarray(evaluation.text(is_time=False) == MET)
    except DataError as error:
        raise PlanError(str(error)) from None
    if not is_met.any():
        raise PlanError(
            f"simulation.variables leave nobody in the population {condition!r}. Give a share to a "
            "level that meets it."
        )
    return is_met
