"""What the looks so far tell the next one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, NoReturn, Protocol

import numpy as np
import pandas as pd

from interlook.methods.monitoring.joint import Tested
from interlook.methods.monitoring.rule import Boundary
from interlook.methods.numerics.arrays import Floats
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.results import Filed, Results, tests_among
from interlook.schemas.stored.validation import Changes
from interlook.trial.finality import information_fraction

_STOPS = ("reject", "futility", "harm")


class Evidence(Protocol):
    """What was filed with each look, besides its results. It is read only when asked for."""

    @property
    def place(self) -> str:
        """Where it is, for messages."""

    def plan(self, look: Filed) -> Plan: ...
    def plan_path(self, look: Filed) -> str: ...
    def snapshot(self, look: Filed) -> Mapping[str, bytes]: ...
    def arm_key(self, look: Filed) -> Mapping[str, str]: ...
    def changes(self, look: Filed) -> Changes | None: ...
    def filed_on(self, look: Filed) -> date: ...
    def own_words(self, look: Filed) -> Mapping[str, bytes]: ...
    def environment(self, look: Filed) -> bytes: ...

    def influence(self, look: Filed, names: Sequence[str]) -> pd.DataFrame:
        """The tested quantities' rows, by id."""

    def outcomes(self, look: Filed) -> Floats:
        """Those that it knew, of all arms together."""

    def values_of(self, look: Filed, column: str) -> set[str]:
        """As its files wrote them, and by their value labels."""

    def size_under(self, look: Filed, plan: Plan) -> float | None:
        """Its information in participants, if `plan` counts that otherwise than its own did."""


@dataclass
class Unfiled:
    """The evidence of looks that were only computed: their influence `rows`, under one plan."""

    place: str = "the preview"
    rows: dict[int, pd.DataFrame] = field(default_factory=dict)

    def influence(self, look: Filed, names: Sequence[str]) -> pd.DataFrame:
        return self.rows[look.look][list(names)]

    def size_under(self, look: Filed, plan: Plan) -> None:
        return None

    def arm_key(self, look: Filed) -> Mapping[str, str]:
        return {}

    def _not_filed(self, look: Filed) -> NoReturn:
        raise LookupError(f"look {look.look} was never filed")

    def values_of(self, look: Filed, column: str) -> set[str]:
        self._not_filed(look)

    plan = plan_path = snapshot = changes = filed_on = own_words = environment = outcomes = (
        _not_filed
    )


@dataclass(frozen=True)
class History:
    """All that a trial has `filed`, each as last corrected."""

    filed: Sequence[Filed]
    evidence: Evidence

    @cached_property
    def looks(self) -> list[Results]:
        """Those that were tests. The rule knows of no others, so a review changes no boundary."""
        return tests_among(self.filed)

    def before(self, look: int, plan: Plan) -> "History":
        """The earlier looks, with their fractions measured against this, perhaps amended, plan."""
        measured = {x.look: self._measured(x, plan) for x in self.looks if x.look < look}
        return replace(self, filed=[measured.get(x.look, x) for x in self.filed[: look - 1]])

    @property
    def memory(self) -> Mapping[str, Any]:
        return self.looks[-1].memory if self.looks else {}

    @property
    def alpha_spent(self) -> float:
        return self.looks[-1].alpha_spent if self.looks else 0.0

    def boundaries(self, rule_since: int) -> list[Boundary]:
        """Today's rule has been in force from the look `rule_since`."""
        return [
            Boundary(
                look.fraction_reached,
                look.boundary,
                look.alpha_spent,
                floor=look.futility_boundary,
                under_old_rule=look.look < rule_since,
            )
            for look in self.looks
        ]

    def deciding_look(self, plan: Plan) -> Results | None:
        """The first look whose decision no later one can change."""
        return next((x for x in self.looks if x.decision in plan.monitoring.lasting), None)

    def tested(self, look: Results, names: Sequence[str], secondary: str | None = None) -> Tested:
        """A look's tested quantities, in the order of `names`; or those of a secondary outcome."""
        test = look.secondary[secondary].test if secondary else look.test
        assert test
        known = list(test.quantities)
        stand_in = next(name for name in names if name in known)
        order = [known.index(name if name in known else stand_in) for name in names]
        rows = self.evidence.influence(look, [influence_key(x, secondary) for x in known])
        return Tested(
            look.fraction_reached,
            np.array(test.covariance)[np.ix_(order, order)],
            rows.iloc[:, order],
            test.imputed,
            absent=tuple(k for k, name in enumerate(names) if name not in known),
        )

    def _measured(self, look: Results, plan: Plan) -> Results:
        size = self.evidence.size_under(look, plan) or look.test.effective_n
        fraction = information_fraction(plan.trial, size, look.test.covariance[0][0])
        reported = 1.0 if look.final else fraction
        return look.model_copy(
            update={"fraction_reached": fraction, "information_fraction": reported}
        )


def influence_key(quantity: str, secondary: str | None) -> str:
    return f"secondary/{secondary}/{quantity}" if secondary else quantity


def unanswered_stops(looks: Sequence[Results]) -> list[Results]:
    """The looks that advised stopping, with no record since that the committee went on."""
    since = max((k for k, look in enumerate(looks) if look.continued_because), default=0)
    return [x for x in looks[since:] if x.decision in _STOPS and not x.decided_at]
