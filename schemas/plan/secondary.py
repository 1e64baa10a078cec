"""The plan's [[secondary]]: further outcomes, each with the keys of an [analysis]."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from interlook.schemas.plan.analysis import MethodSettings
from interlook.schemas.plan.base import Name, Switch
from interlook.schemas.plan.gee import GeeAnalysis
from interlook.schemas.plan.imputation import Imputation
from interlook.schemas.plan.lagged import LaggedAnalysis
from interlook.schemas.plan.mmrm import MmrmAnalysis
from interlook.schemas.plan.monitoring import ONE_SIDED, Alternative, Monitoring
from interlook.schemas.plan.smart import SmartAnalysis
from interlook.schemas.plan.survival import SurvivalAnalysis
from interlook.schemas.plan.visits import Visits

_SHORT_FORMS = {"alternative", "boundary"}
_OF_A_TEST = {"max_subjects", "max_information", "monitoring", "first_look", "final_look"}


class _Secondary(MethodSettings):
    name: Name = Field(max_length=100)
    """What the reports call it."""
    tested: Switch = False
    """Test it, once the primary outcome and the tested ones before it are rejected."""
    alternative: Alternative | None = None
    """By default the plan's; if that is one-sided, the side that better names."""
    boundary: Literal["spending-obrien-fleming", "spending-pocock"] | None = None
    """Its own spending function: short for monitoring.boundary."""
    visits: Visits | None = None
    """Its own table of visits. By default, the plan's."""
    imputation: Imputation | None = None
    """Its own. By default, its method's."""

    @property
    def is_tested(self) -> bool:
        return self.tested

    def own_rules(self, plan: Monitoring) -> dict[str, Any]:
        """It tests on its own side, and shares neither the plan's futility nor its harm rule."""
        towards = plan.alternative if self.tested else "two-sided"
        if towards != "two-sided" and self.benefit_side:
            towards = ONE_SIDED[self.benefit_side]
        short = self.model_dump(include=_SHORT_FORMS, exclude_none=True)
        return {"alternative": towards} | short | super().own_rules(plan)

    @model_validator(mode="after")
    def _keys_have_a_use(self) -> Self:
        own = self.monitoring.model_fields_set if self.monitoring else set()
        if twice := sorted(own & _SHORT_FORMS & self.model_fields_set):
            raise ValueError(f"has both {twice[0]} and monitoring.{twice[0]}; give one")
        if not self.tested and (idle := sorted(self.model_fields_set & _OF_A_TEST)):
            raise ValueError(f"has {idle[0]}, which only a test uses; add tested = true")
        return self


# The keys that say how an outcome is tested, or where its data are, and not what is estimated.
BEYOND_THE_METHOD = set(_Secondary.model_fields) - {"small_sample"}


class LaggedSecondary(_Secondary, LaggedAnalysis):
    """A secondary outcome that becomes known some time after entry."""


class GeeSecondary(_Secondary, GeeAnalysis):
    """A secondary outcome by GEE."""


class MmrmSecondary(_Secondary, MmrmAnalysis):
    """A secondary outcome by the mixed model."""


class SmartSecondary(_Secondary, SmartAnalysis):
    """A secondary outcome of a SMART."""


class SurvivalSecondary(_Secondary, SurvivalAnalysis):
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
