"""The variance of a GEE coefficient depends on too much to derive, so the plan states it."""

import numpy as np

from interlook.methods.gee.settings import Settings
from interlook.methods.numerics.arrays import Floats
from interlook.methods.planning import Assumptions, Expected, stated_variance


def means(settings: Settings, assumptions: Assumptions) -> Floats:
    return np.array([settings.tested_value(effect) for effect in assumptions.effect])


def expected(settings: Settings, assumptions: Assumptions) -> Expected:
    return Expected(means(settings, assumptions), stated_variance(assumptions), joint=True)
