"""Signals of harm: the arms that look worse than control, whatever the test says."""

from interlook.findings import Finding
from interlook.methods.analysis import Analysis
from interlook.methods.estimates import Contrast
from interlook.methods.numerics.pivots import interval_of
from interlook.schemas.plan.monitoring import TESTED_SIDES
from interlook.schemas.stored.results import Harm
from interlook.trial.protocol import AnalysisSpec

_NO_DIRECTION = (
    "The 95% interval for {} excludes no effect. The plan does not say which direction is good, so "
    "this report cannot tell whether that is harm; analysis.better would say."
)


def harm_signals(spec: AnalysisSpec, analysis: Analysis, *, masked: bool) -> list[Harm]:
    """One for each arm or regime whose plain 95% CI lies wholly on the bad side.

    If fully `masked`, any arm may be the control, so the worse of each pair is named.
    """
    good, found = _good_outcome(spec, analysis), dict[str, Harm]()
    for contrast in _contrasts(analysis, masked):
        arm, against, what = contrast.arm, contrast.against, contrast.what
        low, high = interval_of(contrast.effect)
        if (worse := -good * contrast.sign * _side(low, high)) > 0:
            harm = Harm(arm=arm, against=against, what=what, interval=(low, high))
        elif worse < 0 and masked and against:
            harm = Harm(arm=against, against=arm, what=what, interval=(-high, -low))
        else:
            continue
        found.setdefault(harm.arm, harm)
    return [found[arm] for arm in analysis.description.groups if arm in found]


def direction_findings(spec: AnalysisSpec, analysis: Analysis, *, masked: bool) -> list[Finding]:
    """A difference that may be harm, where the plan does not say which direction is good."""
    if _good_outcome(spec, analysis):
        return []
    apart = (c.arm for c in _contrasts(analysis, masked) if _side(*interval_of(c.effect)))
    if arms := " and ".join(dict.fromkeys(apart)):
        return [Finding("direction-unknown", _NO_DIRECTION.format(arms))]
    return []


def _good_outcome(spec: AnalysisSpec, analysis: Analysis) -> int:
    """1 if a higher outcome is good, −1 if a lower one is, and 0 if the plan does not tell."""
    return spec.settings.good_side or TESTED_SIDES[spec.alternative] * analysis.orientation


def _contrasts(analysis: Analysis, masked: bool) -> list[Contrast]:
    contrasts = analysis.description.contrasts
    return [contrast for contrast in contrasts if masked or contrast.with_control]


def _side(low: float, high: float) -> int:
    return (low > 0) - (high < 0)
