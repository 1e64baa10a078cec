"""The type I error with few events or few clusters, and the bias with a visit window."""

import numpy as np

from benchmarks.validation import few_clusters, few_events
from benchmarks.validation.few_clusters import Clustered
from benchmarks.validation.few_events import RareEvent, VisitWindow
from benchmarks.validation.runs import judged, run_once, target_of
from benchmarks.validation.tables import markdown_table
from interlook.report.numbers import fixed

REPLICATES = 4000
# Participants, the risks on control and on active, the allocation, the effect and its margin.
_EVENTS = [
    (400, (0.02, 0.02), 1, "risk-ratio", None),
    (400, (0.02, 0.02), 3, "risk-difference", None),
    (1200, (0.02, 0.02), 3, "risk-ratio", None),
    (200, (0.05, 0.05), 1, "risk-difference", None),
    (400, (0.05, 0.05), 3, "odds-ratio", None),
    (200, (0.1, 0.1), 3, "risk-difference", None),
    (300, (0.1, 0.1), 2, "risk-ratio", None),
    (600, (0.03, 0.08), 2, "risk-difference", 0.05),
    (600, (0.04, 0.08), 3, "risk-ratio", 2.0),
]
_CLUSTERS = [
    (Clustered(6, 2), "exchangeable"),
    (Clustered(6, 2, spread=2), "exchangeable"),
    (Clustered(3, 3), "exchangeable"),
    (Clustered(8, 4, spread=2), "independence"),
    (Clustered(16, 8, spread=2), "exchangeable"),
    (Clustered(10, 10, risk=0.3, pairs=True), "independence"),
    (Clustered(9, 3, risk=0.02), "exchangeable"),
]
_WINDOWS = [
    VisitWindow(300, 3.0, 0.0, (0.15, 0.15)),
    VisitWindow(300, 0.0, 0.3, (0.05, 0.35)),
    VisitWindow(2000, 0.0, 0.3, (0.05, 0.35)),
]


def events(replicates: int = REPLICATES) -> str:
    cells = [
        (
            f"{effect}{f', margin {margin:g}' if margin else ''}",
            n,
            " and ".join(dict.fromkeys(f"{risk:.0%}" for risk in risks)),
            f"{allocation}:1",
            few_events.rare_event(RareEvent(n, risks, allocation), effect, margin),
        )
        for n, risks, allocation, effect, margin in _EVENTS
    ]
    rows = []
    for *labels, scenario in cells:
        sides = scenario.with_rules({"alternative": "greater"}, {"alternative": "less"})
        trials = run_once(sides, replicates)
        rates = (judged(x, 0.025, replicates) for x in trials.ended("reject")[:, 0].mean(axis=0))
        rows.append([*labels, *rates, np.isnan(trials.statistic).sum()])
    header = ["Effect", "Participants", "Risk", "Active to control", "`greater`", "`less`"]
    target = ["Target", "", "", "", *[target_of(0.025, replicates)] * 2, ""]
    return markdown_table([*header, "Refused looks"], [*rows, target])


def clusters(replicates: int = REPLICATES) -> str:
    rows = []
    for draw, correlation in _CLUSTERS:
        trials = run_once(few_clusters.scenario(draw, correlation), replicates)
        outcome = f"Risk {draw.risk:.0%}" if draw.risk else "Normal"
        outcome += ", in pairs" * draw.pairs + ", twice the SD on active" * (draw.spread > 1)
        rate = judged(trials.ended("reject").mean(), 0.05, replicates)
        rows.append([f"{draw.control} and {draw.active}", outcome, correlation, rate])
    header = ["Clusters on control and active", "Outcome", "Working correlation", "Rejects"]
    return markdown_table(header, [*rows, ["Target", "", "", target_of(0.05, replicates)]])


def windows(replicates: int = 2000) -> str:
    rows = []
    for draw in _WINDOWS:
        scenario = few_events.visit_window(draw)
        trials = run_once(scenario, replicates)
        error = trials.estimate[:, 0, :, 0] - scenario.truth["active"]
        bias = np.nanmean(error, axis=0) / np.nanstd(error, axis=0)
        missed = " and ".join(f"{share:.0%}" for share in draw.missed)
        figures = fixed(bias[np.abs(bias).argmax()]), fixed(trials.ended("reject").mean(), 3)
        refused = np.isnan(trials.statistic).sum()
        rows.append(
            [draw.n, f"{draw.deaths:.0%}", missed, f"{draw.difference:g}", *figures, refused]
        )
    header = ["Participants", "Die", "Survivors who miss it", "Effect", "Bias, in SDs", "Rejects"]
    return markdown_table([*header, "Refused looks"], rows)
