"""The cautions that a decision rests on how the missing data were handled."""

from collections.abc import Iterator

from interlook.errors import in_a_list
from interlook.findings import Finding
from interlook.methods.concurrent import Concurrent
from interlook.methods.gee.imputation_review import SENSITIVITY_ANALYSES
from interlook.methods.imputation.pooling import AMPLE
from interlook.trial.monitored import MonitoredHypothesis


def on_missing_data(monitored: MonitoredHypothesis) -> Iterator[Finding]:
    if monitored.analysis.statistic.imputed:
        yield from _on_the_fraction(monitored)
        yield from _on_a_crossing(monitored)


def _on_the_fraction(monitored: MonitoredHypothesis) -> Iterator[Finding]:
    count = monitored.analysis.description.details.get("imputation", {}).get("count", AMPLE)
    if monitored.hypothesis.is_timed_by_variance and count < AMPLE:
        yield Finding(
            "fraction-from-few-imputations",
            f"The information fraction comes from the standard error, which {count} imputations "
            "give only roughly. Where it is too small by chance, the statistic is larger and the "
            "boundary lower, so the test rejects too often. Remove imputation.count by amendment.",
        )


def _on_a_crossing(monitored: MonitoredHypothesis) -> Iterator[Finding]:
    """Say so if an imputed statistic crosses for efficacy or futility, and another's would not."""
    test, boundary = monitored.test, monitored.boundary
    others, open_statistics = _other_handlings(monitored), monitored.open_statistics
    for name, value in open_statistics.items():
        decision = test.decision(value, boundary, final=False)
        if decision not in ("reject", "futility") or (decision == "futility" and monitored.final):
            continue
        own = {key: each.get(name, each.get("")) for key, each in others.items()}
        short = [
            f"{SENSITIVITY_ANALYSES[key]} gives {other:.2f}"
            for key, other in own.items()
            if other is not None
            and (
                test.decision(other, boundary, final=False) != decision
                or (decision == "reject" and other * value <= 0)
            )
        ]
        if short:
            whose = f" for {name}" if len(monitored.result.comparisons) > 1 else ""
            yield Finding(
                "crossing-rests-on-imputation",
                f"The crossing{whose} depends on how the missing outcomes are handled. The "
                f"statistic is {value:.2f} with imputation, but {in_a_list(short)}, which would "
                "not have crossed.",
            )


def _other_handlings(monitored: MonitoredHypothesis) -> dict[str, dict[str, float]]:
    """Each one's statistic by comparison. A test that makes no comparisons has the name ""."""
    description, tested = monitored.analysis.description, monitored.analysis.statistic
    if not isinstance(monitored.data.prepared, Concurrent):
        return dict(description.details.get("imputation", {}).get("other_handlings", {}))
    # The details are of all controls. Only the estimates are of the concurrent ones.
    if (available := description.estimates.get("gee-available")) is None:
        return {}
    z = available.relative_to(tested.null_value).z.tolist()
    return {"available": dict(zip(tested.tested.names, z, strict=False))}
