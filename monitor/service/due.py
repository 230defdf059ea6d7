"""When each period is due."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from monitor.config.settings import Config
from monitor.store.ledger import period_in_hand
from monitor.store.schema import runs
from monitor.store.store import Store


def due_time(config: Config, period: int) -> datetime:
    """For dated periods: the scheduled day of the month after the period ends, plus the lag."""
    return _firing(config, (period + 1) * 12 // config.calendar.per_year + config.schedule.lag_months)


def latest_due(config: Config, now: datetime) -> int | None:
    """The last period whose time has come; None if periods have no dates."""
    if config.calendar.numbered:
        return None
    period = (now.year + 1) * config.calendar.per_year
    while due_time(config, period) > now:
        period -= 1
    return period


def next_due(store: Store, config: Config) -> tuple[int, datetime | None]:
    """The period in hand and its time. One without a date is due a period's length after the last run."""
    period = period_in_hand(store, config)
    if not config.calendar.numbered:
        return period, due_time(config, period)
    if (run := store.last(runs, runs.c.revision == 1)) is None:
        return period, None
    finished = datetime.fromisoformat(run.finished)
    return period, _firing(config, finished.year * 12 + finished.month - 1 + 12 // config.calendar.per_year)


def is_late(config: Config, due: datetime | None, now: datetime) -> bool:
    return due is not None and now >= due + timedelta(days=config.alerts.rules.late_data.grace_days)


def _firing(config: Config, months: int) -> datetime:
    schedule = config.schedule
    hour, minute = map(int, schedule.time.split(":"))
    return datetime(
        months // 12, months % 12 + 1, schedule.day, hour, minute, tzinfo=ZoneInfo(schedule.timezone)
    )
