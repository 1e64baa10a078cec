"""The variance of a GEE coefficient depends on too much to derive, so the plan states it."""

import numpy as np

from interlook.methods.gee.settings import Settings
from interlook.methods.planning import Assumptions, Expected, stated_variance


def expected(settings: Settings, assumptions: Assumptions) -> Expected:
    means = np.array([settings.tested_value(effect) for effect in assumptions.effect])
    return Expected(means, stated_variance(assumptions), joint=True)
