"""The counts of safety and conduct in results.json."""

from interlook.schemas.stored.base import Stored

ByArm = dict[str, int]


class SafetyCounts(Stored):
    """Each is by arm, and null unless the plan names its columns. All but `left` are as treated."""

    treated: ByArm
    exposure_days: dict[str, int | float] | None = None
    deaths: ByArm | None = None
    left: dict[str, ByArm] | None = None
    adverse_events: dict[str, ByArm] | None = None
    worst_severity: dict[str, ByArm] | None = None
    transaminase_3x: ByArm | None = None
    liver_screen: ByArm | None = None
