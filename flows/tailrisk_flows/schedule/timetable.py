"""When a schedule fires, by the same rules as Prefect's scheduler."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from prefect.server.schemas.schedules import CronSchedule
from prefect.utilities.asyncutils import run_coro_as_sync

from tailrisk.errors import InputError, suggest


@dataclass(frozen=True)
class Timetable:
    cron: str
    timezone: str

    def __post_init__(self) -> None:
        zones = available_timezones()
        if self.timezone not in zones:
            cities = [zone for zone in zones if zone.lower().endswith(f"/{self.timezone.lower().replace(' ', '_')}")]
            advice = f"did you mean '{min(cities)}'?" if cities else suggest(self.timezone, sorted(zones))
            raise InputError(f"Unknown time zone '{self.timezone}'; {advice}")
        try:
            self.next_after(datetime.now(UTC))
        except (ValueError, IndexError):
            raise InputError(
                f"'{self.cron}' is not a cron schedule that ever fires; give minute, hour, day, month and weekday in "
                "quotes, such as '30 18 * * 1-5' for 18:30 on weekdays."
            ) from None

    def next_after(self, moment: datetime) -> datetime:
        schedule = CronSchedule(cron=self.cron, timezone=self.timezone)
        dates: Any = run_coro_as_sync(schedule.get_dates(n=1, start=moment + timedelta(seconds=1)))
        return dates[0]

    def describe(self, moment: datetime) -> str:
        return f"{moment.astimezone(ZoneInfo(self.timezone)):%a %Y-%m-%d %H:%M:%S} {self.timezone}"
