"""A simulated cancer trial as ADaM data sets. Its hazards are constant, and times are in days."""

import numpy as np
import pandas as pd

from benchmarks.safety_tables import SafetyTables

_SIZE, _ENROLLING, _LOCK = 600, 546, 1268
_SHARE_HIGH, _DROPOUT = 0.4, 0.0001
_PFS_MEDIAN, _PFS_RATIO = 180, 0.68
# Together, the two populations have a hazard ratio for death of about 0.72.
_OS_MEDIAN, _OS_RATIO_HIGH, _OS_RATIO_LOW = 420, 0.6, 0.81
_RESPONSE_RISKS, _FIRST_SCAN, _LAST_SCAN = (0.3, 0.45), 56, 182

DATES = ("RANDDT", "TRTSDT", "TRTEDT", "EOSDT", "DTHDT", "LSTALVDT", "ADT", "ASTDT")
LABELS = {
    "USUBJID": "Participant",
    "SITEID": "Site",
    "TRT01P": "Planned treatment",
    "ITTFL": "In the intention-to-treat population",
    "RANDDT": "Date of randomisation",
    "TRTSDT": "Date of first dose",
    "TRTEDT": "Date of last dose",
    "AGE": "Age, years",
    "SEX": "Sex",
    "ECOG": "ECOG performance status",
    "PDL1": "PD-L1 expression",
    "EOSDT": "Date of leaving the study",
    "DCSREAS": "Reason for leaving the study",
    "DTHDT": "Date of death",
    "LSTALVDT": "Date last known alive",
}


def oncology(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """ADSL, ADTTE, ADRS and ADAE at the database lock. The `DATES` count from the first day."""
    entry = np.sort(rng.integers(0, _ENROLLING + 1, _SIZE))
    is_high = rng.random(_SIZE) < _SHARE_HIGH
    is_new = _in_blocks(rng, is_high)
    dying = np.where(is_new, np.where(is_high, _OS_RATIO_HIGH, _OS_RATIO_LOW), 1) / _OS_MEDIAN
    failing = np.where(is_new, _PFS_RATIO, 1) / _PFS_MEDIAN
    death, progression, loss = (
        entry + np.ceil(rng.exponential(1 / hazard, _SIZE))
        for hazard in (np.log(2) * dying, np.log(2) * (failing - dying), _DROPOUT)
    )
    failure, followed = np.minimum(progression, death), np.minimum(loss, _LOCK)
    has_died, is_lost = death <= followed, loss < np.minimum(death, _LOCK)
    ids = np.array([f"LUNG-3-{number:03}" for number in range(1, _SIZE + 1)])

    # Only those who are free of progression at the first scan can respond.
    chance = np.where(is_new, *_RESPONSE_RISKS[::-1]) * 2 ** (failing * _FIRST_SCAN)
    responds = (failure > entry + _FIRST_SCAN) & (rng.random(_SIZE) < chance)
    settled = np.where(responds, entry + _FIRST_SCAN, np.minimum(failure, entry + _LAST_SCAN))
    is_known = settled <= followed

    safety = SafetyTables(rng, entry, np.minimum(failure, followed), is_new)
    course = safety.course()
    events = safety.events(course)
    reasons = rng.choice(["Withdrew consent", "Lost to follow-up"], _SIZE)
    adsl = {
        "USUBJID": ids,
        "SITEID": rng.choice(["101", "102", "201", "202", "301"], _SIZE),
        "TRT01P": np.where(is_new, "New", "Standard"),
        "ITTFL": "Y",
        "RANDDT": entry,
        "TRTSDT": course["first_dose"],
        "TRTEDT": course["last_dose"],
        "AGE": rng.normal(64, 8, _SIZE).round(),
        "SEX": rng.choice(["F", "M"], _SIZE, p=[0.4, 0.6]),
        "ECOG": rng.choice(["0", "1"], _SIZE, p=[0.4, 0.6]),
        "PDL1": np.where(is_high, "High", "Low"),
        "EOSDT": np.select([has_died, is_lost], [death, loss], np.nan),
        "DCSREAS": np.select([has_died, is_lost], ["Death", reasons], ""),
        "DTHDT": np.where(has_died, death, np.nan),
        "LSTALVDT": np.minimum(death, followed),
    }
    times = {"PFS": ("Progression-free survival", failure), "OS": ("Overall survival", death)}
    adtte = [
        {"USUBJID": ids, "PARAMCD": code, "PARAM": name}
        | {"ADT": np.minimum(time, followed), "CNSR": (time > followed).astype(int)}
        for code, (name, time) in times.items()
    ]
    adrs = {
        "USUBJID": ids,
        "PARAMCD": "OBJRESP",
        "PARAM": "Objective response by week 26",
        "AVALC": np.select([~is_known, responds], ["", "Y"], "N"),
        "ADT": np.where(is_known, settled, np.nan),
    }
    adae = {
        "USUBJID": ids[events["who"]],
        "ASTDT": events["onset"],
        "AEBODSYS": events["system"],
        "AEDECOD": events["term"],
        "AETOXGR": events["grade"],
        "AESER": events["serious"],
        "AEREL": events["related"],
    }
    return {
        "adsl": pd.DataFrame(adsl),
        "adtte": pd.concat(map(pd.DataFrame, adtte)).sort_values("USUBJID", kind="stable"),
        "adrs": pd.DataFrame(adrs),
        "adae": pd.DataFrame(adae),
    }


def _in_blocks(rng: np.random.Generator, is_high: np.ndarray) -> np.ndarray:
    """Who gets the new treatment, by permuted blocks of four within each stratum."""
    is_new = np.zeros(len(is_high), dtype=bool)
    for stratum in (is_high, ~is_high):
        blocks = rng.permuted(np.tile([True, True, False, False], (len(is_high), 1)), axis=1)
        is_new[stratum] = blocks.ravel()[: stratum.sum()]
    return is_new
