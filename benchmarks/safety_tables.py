"""Simulated conduct, adverse events and laboratory values, for a trial whose outcome is death."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# Each term's body system, and its events a year on the control and on the other arms.
TERMS = {
    "Nausea": ("Gastrointestinal", 0.5, 0.6),
    "Diarrhoea": ("Gastrointestinal", 0.25, 0.6),
    "Vomiting": ("Gastrointestinal", 0.2, 0.2),
    "Fatigue": ("General", 0.6, 0.6),
    "Fever": ("General", 0.1, 0.1),
    "Rash": ("Skin", 0.08, 0.45),
    "Itching": ("Skin", 0.06, 0.2),
    "Anaemia": ("Blood", 0.35, 0.25),
    "Neutropenia": ("Blood", 0.3, 0.15),
    "Pneumonia": ("Infections", 0.08, 0.08),
}
# Each test's unit, its limits, its median, and the factor by which the new treatment moves it.
TESTS = {
    "ALT": ("U/L", 7, 45, 24, 1.35),
    "AST": ("U/L", 8, 40, 23, 1.2),
    "Bilirubin": ("umol/L", 3, 21, 10, 1.1),
}


@dataclass(frozen=True)
class SafetyTables:
    """`entry` and `end` are in days, and `end` is death or the last contact."""

    rng: np.random.Generator
    entry: np.ndarray
    end: np.ndarray
    is_active: np.ndarray

    def course(self) -> pd.DataFrame:
        """Treatment lasts a year at most. One in a hundred never starts it."""
        rng, n = self.rng, len(self.entry)
        start = np.minimum(self.entry + rng.integers(0, 4, n), self.end)
        wanted = np.minimum(rng.exponential(np.where(self.is_active, 900, 1400)).round(), 364)
        times = pd.DataFrame(
            {"first_dose": start, "last_dose": np.minimum(start + wanted, self.end)}
        )
        return times.mask(pd.Series(rng.random(n) < 0.01), axis="index")

    def events(self, course: pd.DataFrame, times_as_many: float = 1) -> pd.DataFrame:
        rng, parts = self.rng, []
        start, days = course["first_dose"].to_numpy(), _days(course)
        for term, (system, control, active) in TERMS.items():
            rate = times_as_many * np.where(self.is_active, active, control) / 365
            who = np.repeat(np.arange(len(days)), rng.poisson(rate * days))
            onset = start[who] + np.floor(days[who] * rng.random(len(who)) ** 2)
            parts.append(pd.DataFrame({"who": who, "onset": onset, "system": system, "term": term}))
        table = pd.concat(parts).sort_values(["who", "onset"], ignore_index=True)
        grade = rng.choice([1, 2, 3, 4], len(table), p=[0.5, 0.33, 0.14, 0.03])
        flags = {"serious": (grade > 2) * 0.35, "related": np.full(len(table), 0.6)}
        drawn = {k: np.where(rng.random(len(table)) < p, "Y", "N") for k, p in flags.items()}
        return table.assign(grade=grade, **drawn)

    def laboratory(self, course: pd.DataFrame, days: np.ndarray) -> pd.DataFrame:
        """On these days of treatment. In a few participants, all the liver tests rise at once."""
        rng, parts = self.rng, []
        who, visit = np.nonzero(_days(course)[:, None] > days)
        time, is_dosed = course["first_dose"].to_numpy()[who] + days[visit], days[visit] > 0
        is_active = self.is_active[who] & is_dosed
        is_injured = is_dosed & (rng.random(len(who)) < np.where(is_active, 0.012, 0.003))
        for test, (unit, low, high, median, factor) in TESTS.items():
            spread = 0.3 * rng.normal(size=len(self.entry))[who] + 0.22 * rng.normal(size=len(who))
            value = median * np.exp(spread) * np.where(is_active, factor, 1)
            value *= np.where(is_injured, 3 if test == "Bilirubin" else 6, 1)
            row = {"who": who, "date": time, "test": test, "value": value.round()}
            parts.append(pd.DataFrame(row | {"unit": unit, "low": low, "high": high}))
        return pd.concat(parts).sort_values(["who", "date"], ignore_index=True)


def _days(course: pd.DataFrame) -> np.ndarray:
    return (course["last_dose"] - course["first_dose"] + 1).fillna(0).to_numpy()
