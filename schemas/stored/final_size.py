"""What a rule of re-estimation does to a trial's size, as `design` and `simulate` give it."""

from typing import Generic, Literal, TypeVar

from interlook.schemas.stored.base import Stored
from interlook.schemas.stored.results import Zone

PERCENTILES = (10, 25, 50, 75, 90)

_Figure = TypeVar("_Figure")


class FinalSize(Stored, Generic[_Figure]):
    """The `zones` have the chance of going on from each, and `ends_early` has the rest.

    `power_in_zone` is the chance of rejecting given that zone, or None if it never occurs. The size
    is `raised` above the `planned` one, and may be `at_max_size`. `expected` and the `percentiles`
    are of the size at which the trial ends, early or not.
    """

    unit: Literal["events", "participants"]
    planned: int
    max_size: int
    power: _Figure
    ends_early: _Figure
    zones: dict[Zone, _Figure]
    power_in_zone: dict[Zone, _Figure | None]
    raised: _Figure
    at_max_size: _Figure
    expected: _Figure
    percentiles: dict[int, float]
