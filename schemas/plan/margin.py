"""What an outcome's margin is a margin of, as far as the plan alone tells."""

import ast
import re
from math import e

from interlook.errors import PlanError
from interlook.schemas.plan.lagged import LaggedAnalysis
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.plan.repeated import RepeatedAnalysis
from interlook.schemas.plan.smart import SmartAnalysis

_BASES = {"log": e, "log2": 2.0, "log10": 10.0}


def is_a_risk_difference(outcome: OutcomePlan) -> bool:
    """Whether the tested quantity is one share less another."""
    settings = outcome.analysis
    if isinstance(settings, RepeatedAnalysis):
        terms = {term.strip() for term in getattr(settings, "test", None) or ()}
        arm = outcome.subjects.arm
        compares_arms = bool(settings.test_at or terms & {arm, f"C({arm})", f"`{arm}`"})
        return settings.is_binary and settings.link_name == "identity" and compares_arms
    return settings.is_binary and not settings.is_ratio


def why_impossible(outcome: OutcomePlan) -> str | None:
    """Why no treatment could have the margin as its effect, and what may have been meant.

    A plan with such a margin still loads, as a trial may have been filed under it.
    """
    settings = outcome.analysis
    if not (settings.has_margin and settings.margin and is_a_risk_difference(outcome)):
        return None
    margin = settings.margin
    if abs(margin) >= 1:
        meant = f" For {margin:g} percentage points, the margin is {margin / 100:g}."
        cause = f"margin is {margin:g}, but a risk difference lies between -1 and 1."
        return cause + (meant if abs(margin) < 100 else "")
    is_against_a_value = isinstance(settings, SmartAnalysis) and settings.control_value is not None
    if is_against_a_value and not 0 < settings.null_value < 1:
        return (
            f"margin and control_value add up to {settings.null_value:g}, but a risk lies between "
            "0 and 1."
        )
    return None


def require_a_possible_margin(outcome: OutcomePlan, place: str | None = None) -> None:
    """`place` points to any outcome but the plan's first."""
    if cause := why_impossible(outcome):
        table = f"{place}: " if place else "analysis."
        raise PlanError(f"{table}{cause} Correct it in the plan.")


def require_possible_margins(plan: Plan) -> None:
    require_a_possible_margin(plan)
    for name, outcome in plan.secondary_outcomes.items():
        require_a_possible_margin(outcome, plan.place_of(name))


def base_of_logs(outcome: OutcomePlan) -> float | None:
    """The base, if the outcome is a logarithm or a change in one, by its formula or by `derive`."""
    settings = outcome.analysis
    if settings.is_ratio or settings.is_binary:
        return None
    if isinstance(settings, RepeatedAnalysis):
        is_transformed = settings.response != settings.outcome
        text = settings.response if is_transformed else f"`{settings.outcome}`"
    elif isinstance(settings, LaggedAnalysis | SmartAnalysis):
        text = f"`{settings.outcome}`"
    else:
        return None
    derive: dict[str, str] = {}
    for table in outcome.sources.values():
        derive |= table.derive
    try:
        return _base(text, derive)
    except (SyntaxError, ValueError, RecursionError):
        return None


def _base(text: str, derive: dict[str, str]) -> float | None:
    names: dict[str, str] = {}

    def stand_in(found: re.Match[str]) -> str:
        names[alias := f"_column_{len(names)}"] = found[1]
        return alias

    def of(node: ast.expr) -> float | None:
        match node:
            case ast.Call(func=ast.Name(id="I"), args=[inner]):
                return of(inner)
            case ast.Call(func=ast.Name(id=function)):
                return _BASES.get(function)
            case ast.BinOp(op=ast.Sub(), left=left, right=right):
                return base if (base := of(left)) and base == of(right) else None
            case ast.Name(id=alias) if (name := names.get(alias, alias)) in derive:
                return _base(derive[name], derive)
        return None

    return of(ast.parse(re.sub(r"`([^`]*)`", stand_in, text).strip(), mode="eval").body)
