"""A plain, slow version of the SMART estimator, whose sandwich is differentiated numerically.

A participant's influence row is the derivative of the estimates by that participant's case
weight. It shares with the product only the placing of participants and the models' columns.
"""

import numpy as np

from interlook.methods.numerics.arrays import Floats
from interlook.methods.smart.values import SmartSample


def weighted_values(sample: SmartSample, case: Floats, *, augmented: bool = True) -> Floats:
    stages, y, everyone = sample.stages, sample.outcome, np.arange(len(case))
    factors, moved = [], [sample.moved_on(k) for k in range(len(stages))]
    for stage, moved_on in zip(stages, moved, strict=True):
        chance = np.ones(len(case))
        for cell, given, ends in set(
            zip(*(a[stage.reached] for a in (stage.cell, stage.given, stage.ends)), strict=True)
        ):
            in_cell, alike = (
                stage.reached & (stage.cell == cell),
                stage.reached & (stage.ends == ends),
            )
            own = in_cell & (stage.given == given)
            planned = stage.probability[own][0]
            chance[own] = case[own].sum() / case[in_cell].sum() if np.isnan(planned) else planned
            chance[own] *= case[alike & moved_on].sum() / case[alike].sum()
        factors.append(moved_on / chance)
    values = []
    for regime in range(stages[0].follows.shape[1]):
        predicted, latest = {}, y.copy()
        for k in reversed(range(len(stages))):
            stage, design, rows = stages[k], sample.designs[k], moved[k]
            response = y
            if k + 1 < len(stages):
                response = np.where(stages[k + 1].single, latest, predicted[k + 1])
                response = np.where(stage.ends, y, response)
            root = np.sqrt(case[rows])
            fitted_on = design[stage.given, everyone][rows] * root[:, None]
            beta = np.linalg.lstsq(fitted_on, response[rows] * root, rcond=1e-10)[0]
            predicted[k] = augmented * design[stage.advised[:, regime], everyone] @ beta
            latest = np.where(stage.reached & ~rows, predicted[k], latest)
        weight, total = np.ones(len(case)), np.zeros(len(case))
        for k, stage in enumerate(stages):
            after = weight * stage.follows[:, regime] * factors[k]
            total += (weight - after) * predicted[k] + after * stage.ends * y
            weight = after * ~stage.ends
        values.append(np.average(total, weights=case))
    return np.array(values)


def numerical_influence(
    sample: SmartSample, *, augmented: bool = True, step: float = 1e-4
) -> Floats:
    rows = []
    for nudge in step * np.eye(len(sample.outcome)):
        up, down = (weighted_values(sample, 1 + s * nudge, augmented=augmented) for s in (1, -1))
        rows.append((up - down) / (2 * step))
    return np.array(rows)
