"""What the participants still in follow-up add, beyond the best analysis of the completers."""

from collections.abc import Mapping
from statistics import fmean

from interlook.report.model import Block, Table
from interlook.report.numbers import change
from interlook.report.sections.methods.against_control import Effects


def error_ratios(effects: Effects) -> dict[str, float]:
    """Each estimator's standard error over that of the best analysis of the completers.

    With several arms it is their mean. There are none if the completers are too few.
    """
    reference: Mapping[str, float] = effects.context.latest.analysis.details.get(
        "completers_se", {}
    )
    if not (arms := [arm for arm in effects.primary if arm in reference]):
        return {}
    return {
        name: fmean(by_arm[arm].se / reference[arm] for arm in arms)
        for name, by_arm in effects.fits.items()
    }


def gain_table(effects: Effects, *, is_adjusted: bool) -> list[Block]:
    """The completers' analysis `is_adjusted` if the plan has baseline terms or strata."""
    rows = [
        [effects.labels[name], change(ratio), change(ratio**-2)]
        for name, ratio in error_ratios(effects).items()
        if name != "complete"
    ]
    caption = "Change from the best analysis of completers"
    note = "Information is 1 / variance. A gain can be negative, as both variances are estimates."
    if is_adjusted:
        note += (
            " The completers are adjusted for baseline data where that helps, so its gain is not "
            "counted here, and an estimator without it may show a loss."
        )
    header = ["Estimator", "Standard error", "Information"]
    return [Table(caption, header, rows, note)] if rows else []
