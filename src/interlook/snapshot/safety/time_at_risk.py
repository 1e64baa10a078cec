"""Whether adverse events were reported for as long as their rates count time at risk."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from interlook.findings import Finding
from interlook.snapshot.safety.disposition import Disposition

# The end of reporting is sought at these quantiles of the onsets, as a few may come in later.
_QUANTILES = (1.0, 0.95)
# It matters if the time after it is this much of all, should hold this many events at the overall
# rate, and holds less than this fraction of them.
_LEAST_SHARE, _FEWEST_EXPECTED, _SHORTFALL = 0.05, 5, 0.25


def unreported_time(
    source: str, events: pd.DataFrame, people: Disposition, unit: str
) -> Iterator[Finding]:
    """Warn if the events stop some time after the last dose, while time at risk runs on.

    That lowers the rate of the arm whose treatment ends sooner. The arms are pooled.
    """
    treated, stopped = (
        people.frame[people.frame["treated"]],
        people.cohort.timeline.end_of_treatment,
    )
    dated = events[events["onset"].notna()]
    at_risk = (treated["until"] - treated["start"]).clip(lower=0).sum()
    if dated.empty or not at_risk:
        return
    delays = np.fmax(dated["onset"].to_numpy() - stopped[dated["owner"]], 0)
    for delay in np.quantile(delays, _QUANTILES, method="higher"):
        share = (treated["until"] - stopped[treated.index] - delay).clip(lower=0).sum() / at_risk
        expected, found = share * len(delays), int((delays > delay).sum())
        if share >= _LEAST_SHARE and expected >= _FEWEST_EXPECTED and found < _SHORTFALL * expected:
            when = f"more than {delay:g} {unit} after" if delay else "after"
            yield Finding(
                "events-stop-before-follow-up",
                f"{source}: {share:.0%} of the time at risk lies {when} the last dose, but "
                f"{found:,} of {len(delays):,} events. If reporting ended then, the incidence "
                "rates are too low, most of all on the arm whose treatment ends sooner. Give the "
                "protocol's reporting period in adverse_events.window, such as window = 30.",
            )
            return
