"""Find the arms that look harmful, whatever the test says, and those beyond the harm boundary."""

from collections.abc import Sequence
from dataclasses import dataclass

from interlook.methods.analysis import Analysis
from interlook.methods.contract import Contrast
from interlook.methods.monitoring.rule import Boundary, Rule
from interlook.methods.numerics.pivots import interval_of
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.results import Harm, Results

_NO_DIRECTION = (
    "The 95% interval for {} excludes no effect. The plan does not say which direction is good, so "
    "this report cannot tell whether that is harm; analysis.better would say."
)


@dataclass(frozen=True)
class HarmTest:
    """`spent` is cumulative."""

    boundary: float | None = None
    spent: float = 0.0
    crossed: tuple[str, ...] = ()


def harm_test(
    plan: Plan, earlier: Sequence[Results], analysis: Analysis, fraction: float, *, final: bool
) -> HarmTest:
    """Each arm has the whole of its alpha, since a false alarm is the lesser evil."""
    used = [Boundary(x.fraction_reached, x.harm_boundary, x.harm_spent) for x in earlier]
    if not plan.monitoring.harm:
        return HarmTest(spent=used[-1].alpha_spent if used else 0.0)
    each = zip(analysis.statistic.tested.names, analysis.statistic.from_no_effect, strict=True)
    rule = Rule(plan.monitoring.for_harm(plan.analysis.good_side * analysis.orientation))
    now = rule.next(used, fraction, final=final)
    return HarmTest(
        now.value, now.alpha_spent, tuple(name for name, z in each if rule.crossed(z, now))
    )


def harms(plan: Plan, analysis: Analysis, *, masked: bool) -> list[Harm]:
    """One for each arm or regime whose plain 95% interval lies wholly on the bad side.

    If fully `masked`, any arm may be the control, so the worse of each pair is named.
    """
    good, found = _good_side(plan, analysis), dict[str, Harm]()
    for each in _contrasts(analysis, masked):
        low, high = interval_of(each.effect)
        if (worse := -good * each.sign * _side(low, high)) > 0:
            harm = Harm(arm=each.arm, against=each.against, what=each.what, interval=(low, high))
        elif worse < 0 and masked and each.against:
            harm = Harm(arm=each.against, against=each.arm, what=each.what, interval=(-high, -low))
        else:
            continue
        found.setdefault(harm.arm, harm)
    return [found[arm] for arm in analysis.description.groups if arm in found]


def direction_warnings(plan: Plan, analysis: Analysis, *, masked: bool) -> list[str]:
    if _good_side(plan, analysis):
        return []
    apart = (each.arm for each in _contrasts(analysis, masked) if _side(*interval_of(each.effect)))
    return [_NO_DIRECTION.format(arms)] if (arms := " and ".join(dict.fromkeys(apart))) else []


def _good_side(plan: Plan, analysis: Analysis) -> int:
    """1 if a higher outcome is good, −1 if a lower one is, and 0 if the plan does not tell."""
    return plan.analysis.good_side or plan.monitoring.tested_side * analysis.orientation


def _contrasts(analysis: Analysis, masked: bool) -> list[Contrast]:
    return [each for each in analysis.description.contrasts if masked or each.with_control]


def _side(low: float, high: float) -> int:
    return (low > 0) - (high < 0)
