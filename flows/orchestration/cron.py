"""Give Prefect a cron schedule only if it reads it as the watcher's own clock does."""

import asyncio
from datetime import UTC, datetime
from itertools import islice

from cronsim import CronSim

from interlook.flows.orchestration.settings import load_prefect

load_prefect()

from prefect.client.schemas.schedules import CronSchedule  # noqa: E402
from prefect.server.schemas import schedules as server  # noqa: E402

# Enough for every minute of an hour, and every day of a year.
_TIMES = 400


def prefect_schedule(cron: str) -> CronSchedule | None:
    """As in Debian's cron, day and weekday must both match if either starts with a star."""
    minute, hour, day, month, weekday = cron.split()
    day_or = not (day.startswith("*") or weekday.startswith("*"))
    parts = (f"{minute} * * * *", f"0 {hour} * * *", f"0 0 {day} {month} {weekday}")
    try:
        if all(_agree(part, day_or) for part in parts):
            return CronSchedule(cron=cron, timezone="UTC", day_or=day_or)
    except ValueError:  # Prefect does not know every form, such as LW.
        pass
    return None


def _agree(cron: str, day_or: bool) -> bool:
    start = datetime.now(UTC).replace(second=30, microsecond=0)
    end = start.replace(year=start.year + 8, day=1)
    ours = [time for time in islice(CronSim(cron, start), _TIMES) if time <= end]
    schedule = server.CronSchedule(cron=cron, timezone="UTC", day_or=day_or)
    theirs = asyncio.run(schedule.get_dates(_TIMES, start, end))
    return [time.timestamp() for time in theirs] == [time.timestamp() for time in ours]
