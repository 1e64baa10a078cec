"""The faults of release 0.2.0 in the advice on a trial's future."""

from interlook.trial.errata.erratum import Circumstances, Erratum


def _cannot_reach_its_information(outcome: Circumstances) -> bool:
    reachable = outcome.monitored and outcome.monitored.reachable
    return bool(reachable and ((reachable.fraction or 1) < 1 or reachable.share_of_precision))


ERRATA = {
    "information-that-cannot-come": Erratum(
        "conditional power, which counted on information that dropout puts out of reach",
        _cannot_reach_its_information,
        explains=("guidance/power", "guidance/next_look", "guidance/omitted", "futility_boundary"),
    ),
}
