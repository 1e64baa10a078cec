"""Keep the watcher running on a cron schedule, and say whether it is well."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import NoReturn

from cronsim import CronSim, CronSimError

from interlook.errors import InterlookError, PlanError, place_of
from interlook.flows.running.stopping import pause
from interlook.progress import progress

POLL_SECONDS = 5.0
_IDLE_GRACE_SECONDS = 60
_LONGEST_PASS_SECONDS = 6 * 3600


@dataclass
class Health:
    """The `file` holds the Unix time until which the watcher counts as well; 0 after a fault."""

    file: Path | None
    fault: str | None = None

    def attempt(self, work: Callable[[], None]) -> None:
        """A fault is logged once for as long as it lasts, and the next pass tries again."""
        self._write(_LONGEST_PASS_SECONDS)
        before, self.fault = self.fault, None
        try:
            work()
        except InterlookError as error:
            self.fault = str(error)
        except Exception as error:
            self.fault = f"The pass failed, {place_of(error)}."
        if self.fault and self.fault != before:
            progress.error("%s", self.fault)
        elif before and not self.fault:
            progress.info("The fault has passed")
        self.beat()

    def beat(self) -> None:
        self._write(_IDLE_GRACE_SECONDS)

    def _write(self, seconds: int) -> None:
        if self.file:
            try:
                self.file.write_text(f"{0 if self.fault else int(time.time()) + seconds}\n")
            except OSError as error:
                raise PlanError(f"--health-file {self.file}: {error.strerror}.") from None


def next_time(cron: str, after: datetime) -> datetime:
    try:
        # With six fields, schedulers disagree on which is the seconds.
        if len(cron.split()) == 5:
            return next(CronSim(cron, after))
    except (CronSimError, StopIteration):
        pass
    raise PlanError(
        f"--cron {cron!r} is no schedule. Give minute, hour, day, month and weekday in UTC, in "
        "quotes: '0 6 * * *' is every day at 06:00."
    )


def run_on_own_clock(cycle: Callable[[], None], cron: str, health: Health) -> NoReturn:
    while True:
        health.attempt(cycle)
        wake = next_time(cron, datetime.fromtimestamp(time.time(), UTC)).timestamp()
        while (left := wake - time.time()) > 0:
            pause(min(left, POLL_SECONDS))
            health.beat()
