"""The plan's [[secondary]]: further outcomes, each with the keys of an [analysis]."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from interlook.schemas.plan.analysis import MethodSettings
from interlook.schemas.plan.base import Count, Name, Switch
from interlook.schemas.plan.gee import GeeAnalysis
from interlook.schemas.plan.imputation import Imputation
from interlook.schemas.plan.lagged import LaggedAnalysis
from interlook.schemas.plan.mmrm import MmrmAnalysis
from interlook.schemas.plan.monitoring import Alternative, Monitoring
from interlook.schemas.plan.smart import SmartAnalysis
from interlook.schemas.plan.survival import SurvivalAnalysis
from interlook.schemas.plan.visits import Visits


class _Secondary(MethodSettings):
    name: Name = Field(max_length=100)
    """What the reports call it."""
    tested: Switch = False
    """Test it, once the primary outcome and the tested ones before it are rejected."""
    alternative: Alternative | None = None
    """By default the plan's; if that is one-sided, the side that better names."""
    boundary: Literal["spending-obrien-fleming", "spending-pocock"] | None = None
    """Its own spending function. By default, the plan's boundary."""
    max_events: Count | None = Field(None, gt=0)
    """For a hazard ratio: its planned events. Without, it spends alpha as the primary does."""
    visits: Visits | None = None
    """Its own table of visits. By default, the plan's."""
    imputation: Imputation | None = None
    """Its own. By default, its method's."""

    def monitoring(self, primary: Monitoring) -> Monitoring:
        """Its stopping rule, on its own side. By default that is the plan's efficacy boundary."""
        towards = primary.alternative
        if primary.sides == 1 and self.good_side:
            towards = "greater" if self.good_side > 0 else "less"
        alternative = self.alternative or (towards if self.tested else "two-sided")
        if self.boundary is None:
            return primary.for_efficacy(alternative=alternative)
        shared = primary.model_dump(include={"alpha", "looks", "covariance"})
        return Monitoring(boundary=self.boundary, alternative=alternative, **shared)


# The keys that a secondary outcome has beyond those of its method's [analysis].
SECONDARY_KEYS = set(_Secondary.model_fields) - set(MethodSettings.model_fields)


class LaggedSecondary(LaggedAnalysis, _Secondary):
    """A secondary outcome that becomes known some time after entry."""


class GeeSecondary(GeeAnalysis, _Secondary):
    """A secondary outcome by GEE."""


class MmrmSecondary(MmrmAnalysis, _Secondary):
    """A secondary outcome by the mixed model."""


class SmartSecondary(SmartAnalysis, _Secondary):
    """A secondary outcome of a SMART."""


class SurvivalSecondary(SurvivalAnalysis, _Secondary):
    """A secondary time to an event."""


Secondary = Annotated[
    LaggedSecondary | GeeSecondary | MmrmSecondary | SmartSecondary | SurvivalSecondary,
    Field(discriminator="method"),
]


def with_visits_shared(plan: Any) -> Any:
    """The plan's [visits] go to each secondary outcome that needs them and has none of its own.

    They stay the primary outcome's only if that needs them too. `plan` is as it was written.
    """
    outcomes = plan.get("secondary") if isinstance(plan, Mapping) else None
    if not (isinstance(outcomes, list | tuple) and plan.get("visits")):
        return plan
    shared = [{"visits": plan["visits"], **x} if _needs_visits(x) else x for x in outcomes]
    is_moved = shared != list(outcomes) and not _needs_visits(plan.get("analysis"))
    return {**plan, "secondary": shared, **({"visits": None} if is_moved else {})}


def _needs_visits(keys: Any) -> bool:
    return isinstance(keys, Mapping) and (
        keys.get("method") in ("gee", "mmrm") or "time_varying" in keys
    )
