"""The plan's [graph]: how the hypotheses share alpha, and pass it on once they are rejected."""

from collections.abc import Collection, Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from interlook.errors import quoted, suggestion
from interlook.schemas.plan.base import Name, Number, PlanTable

# Decimal fractions that are meant to sum to a total may exceed it by this share.
_ROUNDING = 1e-9


class Graph(PlanTable):
    """The graph of alpha. Its nodes are the primary outcomes and the tested secondary ones."""

    procedure: Literal["holm", "co-primary"] | None = None
    """A ready-made graph of the primary outcomes, which tested secondary ones follow in order."""
    alpha: dict[Name, Annotated[Number, Field(ge=0)]] = {}
    """The part of monitoring.alpha with which each hypothesis starts. By default none."""
    transitions: dict[Name, dict[Name, Annotated[Number, Field(ge=0, le=1)]]] = {}
    """For each hypothesis, the share of its alpha that goes to each other once it is rejected."""

    def require_suitable(
        self, total: float, primary: Collection[str], tested: Collection[str], idle: Collection[str]
    ) -> None:
        """Raises ValueError. The names are those of the outcomes; `idle` ones are not tested."""
        for key, name in self._names():
            if name in idle:
                raise ValueError(f"{key} names {name!r}, which is not tested; add tested = true")
            if name not in tested:
                hint = suggestion(name, tested) or f" The plan tests {quoted(tested)}."
                raise ValueError(f"{key} names {name!r}, which is not in the plan.{hint}")
        if (given := sum(self.alpha.values())) > total * (1 + _ROUNDING):
            raise ValueError(
                f"graph.alpha sums to {given:g}, which is more than monitoring.alpha, {total:g}. "
                "Give parts of it, with its sides, and not shares of 1"
            )
        if self.procedure and len(primary) < 2:
            raise ValueError(
                "graph.procedure needs several primary outcomes; give each an [[analysis]]"
            )
        held = {name for name, alpha in self.alpha.items() if alpha}
        if self.procedure == "holm" and self.alpha and held != set(primary):
            raise ValueError(
                "graph.alpha gives the weights of Holm's procedure, so it needs a part for each of "
                f"{quoted(primary)}, and for no other outcome"
            )

    def _names(self) -> Iterator[tuple[str, str]]:
        yield from (("graph.alpha", name) for name in self.alpha)
        for source, targets in self.transitions.items():
            yield from (("graph.transitions", name) for name in (source, *targets))

    @model_validator(mode="after")
    def _is_given_one_way(self) -> Self:
        if self.procedure and self.transitions:
            raise ValueError("has both procedure and transitions; give one")
        if self.procedure == "co-primary" and self.alpha:
            raise ValueError("has alpha, but each co-primary outcome has all of it; remove it")
        if not (self.procedure or any(self.alpha.values())):
            raise ValueError(
                "gives no hypothesis any alpha. Add alpha = { NAME = 0.02, OTHER = 0.005 }, or "
                'procedure = "holm" or "co-primary"'
            )
        return self

    @model_validator(mode="after")
    def _passes_on_no_more_than_it_has(self) -> Self:
        for source, targets in self.transitions.items():
            if targets.get(source):
                raise ValueError(f"has a transition from {source!r} to itself; remove it")
            if (passed := sum(targets.values())) > 1 + _ROUNDING:
                raise ValueError(
                    f"has transitions from {source!r} that sum to {passed:.10g}. They are shares "
                    "of its alpha, so they may sum to 1 at most"
                )
        return self
