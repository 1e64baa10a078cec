"""Put a participant's times on one clock, where the files give them different offsets from UTC.

The clock is that of the participant's entry. So a trial that stamps everything in each site's local
time keeps its dates as they are written, and no participant's dates depend on another's.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from interlook.snapshot.values.parsing import fully_matches

_STAMP = (
    r"(?P<date>[0-9]{4}-[0-9]{2}-[0-9]{2})[T ](?P<hour>[0-9]{1,2})(?::?(?P<minute>[0-9]{2}))?"
    r"(?::?(?P<second>[0-9]{2}))?(?:[.,][0-9]+)? ?"
    r"(?P<zone>Z|UTC|(?P<sign>[-+−])(?P<hours>[0-9]{1,2}?)(?::?(?P<minutes>[0-9]{2}))?)"
)
_DAY, _SUMMER_TIME = 86_400, 3_600


def has_offsets(text: "pd.Series[str]") -> bool:
    return bool(fully_matches(text, _STAMP).any())


def on_clock_of(text: "pd.Series[str]", entry: "pd.Series[str]") -> "pd.Series[str]":
    """ISO date-times, each rewritten with the offset that its row's `entry` has.

    A time stays as it is unless both have an offset. Summer time moves nothing to another day, and
    nor does an offset after a time of 00:00:00, which is how many systems export a plain date;
    unless the day as written would lie before the day of entry.
    """
    own, theirs = _parts(text), _parts(entry)
    shift = theirs["offset"] - own["offset"]
    moved = own["local"] + shift
    day, moved_day = own["local"] // _DAY, moved // _DAY
    keeps_its_day = (shift.abs() <= _SUMMER_TIME) | (own["local"] % _DAY == 0)
    keeps_its_day &= day >= theirs["local"] // _DAY
    changes = moved.notna() & (shift != 0) & ~(keeps_its_day & (day != moved_day))
    if not changes.any():
        return text
    written = np.datetime_as_string(moved[changes].to_numpy("int64").astype("datetime64[s]"))
    zones = theirs["zone"][changes]
    return text.mask(changes, pd.Series(written, zones.index, dtype="str") + zones)


def _parts(text: "pd.Series[str]") -> pd.DataFrame:
    """Each stamp's `local` time and its `offset`, in seconds, and its `zone` as written."""
    found = pc.extract_regex(pa.array(text.array, pa.large_string()), f"^{_STAMP}$")

    def part(name: str) -> "pd.Series[str]":
        return pd.Series(pd.array(pc.struct_field(found, name), dtype="str"), text.index)

    def number(name: str) -> "pd.Series[float]":
        return ("0" + part(name)).astype(float)

    dates = pd.to_datetime(part("date"), format="%Y-%m-%d", errors="coerce")
    days = (dates - pd.Timestamp("1970-01-01")).dt.days
    local = days * _DAY + 3600 * number("hour") + 60 * number("minute") + number("second")
    offset = 3600 * number("hours") + 60 * number("minutes")
    offset = offset.mask(part("sign").isin(["-", "−"]), -offset)
    return pd.DataFrame({"local": local, "offset": offset, "zone": part("zone")})
