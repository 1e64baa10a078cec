"""The faults of release 0.2.0 in the advice on a trial's future."""

from interlook.trial.errata.erratum import Circumstances, Erratum
from interlook.trial.size import size_review


def _cannot_reach_its_information(outcome: Circumstances) -> bool:
    reachable = outcome.monitored and outcome.monitored.reachable
    return bool(reachable and ((reachable.fraction or 1) < 1 or reachable.share_of_precision))


def _now_has_a_size(outcome: Circumstances) -> bool:
    """A risk or a rate for which the review gave no size, or one for another test."""
    if not (outcome.is_primary and outcome.data):
        return False
    review = size_review(outcome.look.protocol, outcome.data, outcome.look.cutoff)
    if not (review and review.measure):
        return False
    settings = outcome.spec.settings
    return settings.method != "lagged" or review.subjects is None or settings.small_sample


ERRATA = {
    "information-that-cannot-come": Erratum(
        "conditional power, which counted on information that dropout puts out of reach",
        _cannot_reach_its_information,
        explains=("guidance/power", "guidance/next_look", "guidance/omitted", "futility_boundary"),
    ),
    "size-for-a-risk": Erratum(
        "the review of the size for a risk or a rate", _now_has_a_size, explains=("size_review",)
    ),
}
