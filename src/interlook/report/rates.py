"""Events for each 100 units of person-time."""

from dataclasses import dataclass

from scipy.special import gammaincinv

from interlook.report.durations import YEAR
from interlook.report.numbers import decimals_for, fixed


@dataclass(frozen=True)
class PersonTime:
    """Times are given on the trial's clock, and shown in years where that has `dates`."""

    dates: bool

    @property
    def name(self) -> str:
        return "person-years" if self.dates else "person-time"

    def text(self, time: float) -> str:
        return fixed(self._shown(time), 1)

    def rates(self, events: list[int], times: list[float]) -> list[str]:
        """With exact Poisson limits."""
        decimals = decimals_for(10 * sum(events) / (self._shown(sum(times)) or 1))
        return [self._rate(*each, decimals) for each in zip(events, times, strict=True)]

    def _rate(self, events: int, time: float, decimals: int) -> str:
        if not time:
            return "–"
        counts = events, events and gammaincinv(events, 0.025), gammaincinv(events + 1, 0.975)
        return "{} ({} to {})".format(
            *(fixed(100 * x / self._shown(time), decimals) for x in counts)
        )

    def _shown(self, time: float) -> float:
        return time / (YEAR if self.dates else 1)
