"""Tables 12–14 of Manschot, Laber and Davidian (2023), which print the values divided by ten."""

import tomllib

import pandas as pd
import pytest

import interlook
from tests.support import SHARED, needs_shared

FINAL_AUGMENTED = [3.79, 3.21, 3.86, 3.29, 2.53, 2.37, 1.98, 1.82]
PRINTED = {
    500: {
        "ipw": [5.13, 3.23, 4.71, 2.81, 2.85, 1.57, 2.19, 0.90],
        "aipw": [4.97, 3.29, 4.33, 2.65, 2.87, 1.81, 2.21, 1.15],
        "iaipw": [5.02, 3.31, 4.35, 2.64, 2.94, 1.83, 2.34, 1.23],
    },
    1200: {
        "ipw": [3.75, 3.26, 3.87, 3.38, 2.53, 2.42, 1.87, 1.76],
        "aipw": FINAL_AUGMENTED,
        "iaipw": FINAL_AUGMENTED,
    },
}


@needs_shared("pain-smart")
@pytest.mark.parametrize("cutoff", PRINTED)
def test_the_values_to_the_digits_printed(cutoff):
    keys = tomllib.loads((SHARED / "pain-smart/superiority.toml").read_text())["analysis"]
    del keys["method"]
    result = interlook.smart(pd.read_csv(SHARED / "pain-smart/subjects.csv"), cutoff=cutoff, **keys)
    values = (result.table["estimate"] / 10).round(2)
    assert {estimator: list(values[estimator]) for estimator in PRINTED[cutoff]} == PRINTED[cutoff]
