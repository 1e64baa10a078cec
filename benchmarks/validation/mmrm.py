"""The type I error of the difference at the last visit, where the arms lose different people."""

from collections.abc import Iterator

import numpy as np

from benchmarks.validation.dropout import DAYS, LABELS, Dropout
from benchmarks.validation.runs import judged, run, seed_of, target_of
from benchmarks.validation.tables import markdown_table
from interlook.report.numbers import fixed
from interlook.simulation.papers.plans import TWO_ARMS, VISITS, plan_of
from interlook.simulation.scenario import Scenario

REPLICATES, ALPHA = 5000, 0.05
_CUTOFFS = (300.0, 390.0, 480.0)
CELLS = {
    "Dropout that follows the score on active only": [
        Dropout(n, "real", (0, 1.5), cutoffs=_CUTOFFS) for n in (60, 100, 400)
    ],
    "In opposite directions, with whole numbers": [
        Dropout(100, "whole", (-1.5, 1.5), cutoffs=_CUTOFFS)
    ],
    "A third on active, with 1.5 times the SD": [Dropout(150, "real", (0, 1.5), True, _CUTOFFS)],
}
_OBSERVED, _BY_ARM = "observed_information", "covariance_by_arm"


def _rows() -> Iterator[tuple[str, Dropout, tuple[str, ...]]]:
    """With the keys that are switched on."""
    for name, draws in CELLS.items():
        for draw in draws:
            yield name, draw, ()
            others = [(_BY_ARM,), (_BY_ARM, _OBSERVED)] if draw.unequal else [(_OBSERVED,)]
            for keys in others:
                yield f"… with {' and '.join(f'`{key}`' for key in keys)}", draw, keys


def scenario(draw: Dropout, switches: tuple[str, ...]) -> Scenario:
    schedule = dict(zip(LABELS, DAYS.tolist(), strict=True))
    plan = plan_of(
        "Dropout that differs between the arms",
        draw.n,
        subjects=TWO_ARMS,
        visits=VISITS | {"visit": "visit", "schedule": schedule},
        analysis={"method": "mmrm", "formula": "y ~ (arm + pre) * C(visit)", "test_at": 4}
        | dict.fromkeys(switches, True),
        monitoring={"alpha": ALPHA, "looks": [0.33, 0.5, 1], "boundary": "spending-pocock"},
    )
    rules = ({"boundary": f"spending-{name}"} for name in ("obrien-fleming", "pocock"))
    return Scenario(plan, draw, {"active": 0.0}, only=("mmrm",)).with_rules(*rules)


def type_one_error(replicates: int = REPLICATES) -> str:
    rows = []
    for name, draw, switches in _rows():
        trials = run(scenario(draw, switches), replicates, seed_of(scenario(draw, ())))
        rates = [judged(x, ALPHA, replicates) for x in trials.ended("reject")[:, 0].mean(axis=0)]
        last = trials.estimate[:, 0, -1, 0]
        last = last[~np.isnan(last)]
        rows.append(
            [name, draw.n, *rates, fixed(last.mean() / last.std()), trials.refusals.total()]
        )
        print(*rows[-1], sep="; ", flush=True)
    header = ["Null scenario", "Participants", "O'Brien–Fleming", "Pocock", "Bias, in SDs"]
    target = f"The target is {target_of(ALPHA, replicates)}.\n\n"
    return target + markdown_table([*header, "Refused looks"], rows)
