"""Draw more imputations for as long as another seed could change the decision."""

from interlook.methods.contract import Analysis
from interlook.methods.imputation.draws import Imputations
from interlook.schemas.plan.whole import Plan
from interlook.tasks.admit import Turn
from interlook.tasks.estimate import estimate
from interlook.tasks.impute import workers
from interlook.tasks.monitor import Monitored, monitor
from interlook.tasks.validate import Validated

# In Monte Carlo standard errors. Beyond this, about one seed in 700 would decide otherwise.
_IN_DOUBT = 3.0


def settle(
    plan: Plan, data: Validated, imputations: Imputations | None, analysis: Analysis, turn: Turn
) -> tuple[Analysis, Monitored]:
    """This is one step and reports no progress: more draws tell that a boundary is near."""
    look = monitor(plan, data, analysis, turn)
    if plan.imputing is None or plan.imputing.count:
        return analysis, look
    while imputations and _in_doubt(analysis, look):
        if imputations := imputations.extended(workers()):
            analysis = estimate(data, imputations)
            look = monitor(plan, data, analysis, turn)
    return analysis, look


def _in_doubt(analysis: Analysis, look: Monitored) -> bool:
    distance = look.rule.distance(analysis.statistic.value, look.boundary)
    return look.results.decided_at is None and distance < _IN_DOUBT * analysis.statistic.error
