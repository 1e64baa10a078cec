"""What each method gives the closed report."""

from collections.abc import Sequence
from dataclasses import dataclass

from interlook.methods.numerics.pivots import pivot_of
from interlook.report.model import Block, Section
from interlook.report.scales import Scale
from interlook.schemas.stored.results import Results


@dataclass(frozen=True)
class MethodReport:
    """`finding` ends the sentence "The data show …". `margin` is the null, less no effect.

    `effect` is the estimate, for page one, and `scale` that of the tested quantities; `methods`
    are rows of the appendix. `contrast_scale` is that of comparisons that are not tested, and
    `control_value` what regimes are compared with where there is no control regime. `pictures`
    come straight after page one.
    """

    finding: str
    margin: float | None
    effect: list[Block]
    scale: Scale
    follow_up: list[Section]
    analyses: list[Section]
    methods: list[tuple[str, str]]
    contrast_scale: Scale | None = None
    control_value: float = 0.0
    pictures: Sequence[Section] = ()

    def verdict(self, look: Results) -> str:
        """What a crossing at that look shows."""
        return _verdict(look, self.margin)


def _verdict(results: Results, margin: float | None) -> str:
    """Passing a margin shows benefit or harm only if the margin lies on that side of no effect."""
    tested = results.test.quantities
    names = tested if len(tested) == 1 else results.crossed
    if not results.benefit_side or margin is None or not names:
        return "a difference"

    def verdict(above: bool) -> str:
        is_good = above == (results.benefit_side > 0)
        if not margin or (margin > 0) == above:
            return "benefit" if is_good else "harm"
        return "non-inferiority" if is_good else "a difference"

    return " and ".join(sorted({verdict(pivot_of(tested[name]).z() > 0) for name in names}))
