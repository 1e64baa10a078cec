"""A futility rule in the protocol's own scale, and where a look stands on it."""

from collections.abc import Callable

from interlook.errors import in_a_list
from interlook.report.numbers import fixed, percent
from interlook.schemas.plan.monitoring import Monitoring
from interlook.schemas.stored.record import HypothesisRecord


def _general(value: float) -> str:
    return f"{value:.3g}"


def _chance(power: float) -> str:
    return percent(power, 0 if round(100 * power, 6) % 1 == 0 else 1)


# What each scale measures, what is futile on it, and how a value is written.
_SCALES: dict[str, tuple[str, str, Callable[[float], str]]] = {
    "z": ("Z", "{} or worse", fixed),
    "p-value": ("the p-value for benefit", "{} or more", _general),
    "effect": ("the estimated effect", "{} or worse", _general),
    "trend-power": ("conditional power under the current trend", "{} or less", _chance),
    "design-power": ("conditional power under the design's effect", "{} or less", _chance),
    "predictive-power": ("predictive power", "{} or less", _chance),
}


def thresholds_in_words(rule: Monitoring) -> str:
    measure, futile, written = _SCALES[str(rule.futility_measure)]
    if not isinstance(given := rule.futility_thresholds, tuple):
        return f"Futile if {measure} is {futile.format(written(given))} at any interim look"
    looks = [
        f"{futile.format(written(threshold))} at its look {number}"
        for number, threshold in enumerate(given, start=1)
        if threshold is not None
    ]
    return f"Futile if {measure} is {', or '.join(looks)}"


def readings_in_words(rule: Monitoring, result: HypothesisRecord, *, has_margin: bool) -> str:
    """A sentence on the comparisons that are still open; none for Z, which is given anyway."""
    readings = {
        arm: reading
        for arm, reading in result.futility_readings.items()
        if result.comparisons[arm].decision in ("continue", "futility")
    }
    if not readings or rule.futility_measure not in _SCALES:
        return ""
    measure, futile, written = _SCALES[rule.futility_measure]
    if rule.futility_measure == "p-value" and has_margin:
        measure = f"the {'one' if rule.sides == 1 else 'two'}-sided p-value against the margin"
    elif result.stage and rule.futility_measure.endswith("power"):
        measure += ", at the stage's planned share of the information,"
    thresholds = [futile.format(written(each.threshold)) for each in readings.values()]
    whose = len(result.comparisons) > 1
    values = [written(x.value) + (f" for {arm}" if whose else "") for arm, x in readings.items()]
    limits = thresholds[0] if len(set(thresholds)) == 1 else f"{in_a_list(thresholds)} in turn"
    return f"For futility, {measure} is {in_a_list(values)}; the rule stops at {limits}."
