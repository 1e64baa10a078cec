"""Simulated trials after the scenarios of Tsiatis and Davidian (2022), section 5."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class SimulatedTrial:
    """Complete data; `analysis` holds the plan's keys, and `cutoffs` the paper's look times."""

    subjects: pd.DataFrame
    visits: pd.DataFrame
    analysis: dict[str, Any]
    cutoffs: tuple[float, ...]


def ordinal(rng: np.random.Generator, n: int = 602, odds_ratio: float = 1.0) -> SimulatedTrial:
    """Scenario 1: six levels of recovery at day 90. A visit row marks the discharge."""
    arm, entry, frailty = rng.integers(2, size=n), rng.uniform(0, 240, n), rng.random(n)
    severity = np.where(arm, frailty / odds_ratio / (1 - frailty + frailty / odds_ratio), frailty)
    level = 1 + np.searchsorted([0.12, 0.35, 0.52, 0.62, 0.67], severity)
    death = np.where(arm, rng.uniform(20, 50, n), rng.uniform(0, 30, n))
    known_at = entry + np.where(level == 6, death, 90)
    subjects = _subjects(arm, entry, rng.normal(1.5 * (frailty - 0.5)), level, known_at)
    stay = 90 * severity / 0.52
    visits = pd.DataFrame({"id": subjects["id"], "date": entry + stay, "days_home": 90 - stay})
    analysis = {"effect": "proportional-odds", "levels": [1, 2, 3, 4, 5, 6], "follow_up": 90}
    analysis |= _COLUMNS | {"time_varying": "home + days_home"}
    return SimulatedTrial(subjects, visits[stay < 90].assign(home=1.0), analysis, _DAYS)


def binary(rng: np.random.Generator, n: int = 602, odds_ratio: float = 1.0) -> SimulatedTrial:
    """Scenario 2: death by day 90 in the same trial."""
    trial = ordinal(rng, n, odds_ratio)
    subjects = trial.subjects.assign(y=(trial.subjects["y"] == 6).astype(float))
    analysis = trial.analysis | {"effect": "risk-ratio", "levels": None}
    return SimulatedTrial(subjects, trial.visits, analysis, _DAYS)


def continuous(rng: np.random.Generator, n: int = 300, difference: float = 0.0) -> SimulatedTrial:
    """Scenario 3: a score at weeks 0, 4, 12, 24 and 52, of which the last is the outcome."""
    arm, entry, weeks = (
        rng.integers(2, size=n),
        rng.uniform(0, 156, n),
        np.array([0, 4, 12, 24, 52]),
    )
    level = rng.choice([65, 60, 55, 49], n, p=[0.4, 0.3, 0.2, 0.1])
    own = rng.multivariate_normal([0, 0], [[80, -0.5], [-0.5, 0.08]], n)
    slope = own[:, 1] - 0.3 + arm * difference / 52
    score = rng.normal((level + own[:, 0])[:, None] + np.outer(slope, weeks), 4.5)
    subjects = _subjects(arm, entry, score[:, 0], score[:, -1], entry + 52)
    visits = {"id": np.repeat(np.arange(n), 4), "date": (entry[:, None] + weeks[:-1]).ravel()}
    analysis = _COLUMNS | {"effect": "mean-difference", "follow_up": 52, "time_varying": "score"}
    frame = pd.DataFrame(visits | {"score": score[:, :-1].ravel()})
    return SimulatedTrial(subjects, frame, analysis, (104, 130, 156, 182, 208))


_DAYS = (150, 195, 240, 285, 330)
_COLUMNS = {"outcome": "y", "outcome_date": "known_at", "baseline": "x"}


def _subjects(arm: Any, entry: Any, x: Any, y: Any, known_at: Any) -> pd.DataFrame:
    columns = {"id": np.arange(len(arm)), "arm": np.where(arm, "active", "control")}
    return pd.DataFrame(columns | {"entry": entry, "x": x, "y": y, "known_at": known_at})
