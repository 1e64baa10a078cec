import asyncio
from datetime import UTC, datetime

import pytest

from interlook.flows.orchestration.cron import prefect_schedule, server


@pytest.mark.parametrize(
    ("cron", "days"),
    [
        ("0 6 1-7 * */7", ["01-04", "02-01", "03-01"]),  # First Sundays.
        ("0 6 10 * 1", ["01-05", "01-10", "01-12"]),  # Mondays, and the 10th.
        ("0 6 L * *", ["01-31", "02-28", "03-31"]),
    ],
)
def test_prefect_reads_a_schedule_as_debians_cron_does(cron, days):
    schedule = server.CronSchedule(**prefect_schedule(cron).model_dump())
    times = asyncio.run(schedule.get_dates(3, datetime(2026, 1, 1, tzinfo=UTC)))
    assert [f"{time:%m-%d %H}" for time in times] == [f"{day} 06" for day in days]


def test_what_prefect_cannot_read_is_left_to_the_watchers_own_clock():
    assert prefect_schedule("0 6 LW * *") is None
    assert prefect_schedule("*/5 * * * *").cron == "*/5 * * * *"
