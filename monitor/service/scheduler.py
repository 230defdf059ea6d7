"""`serve`. The scheduler only wakes the cycle up; the ledger knows what is due and what is done."""

import logging
import signal
from pathlib import Path
from threading import Event

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.cron import CronTrigger
from apscheduler.triggers.interval import IntervalTrigger

from monitor.access import writing
from monitor.config.loading import load_config
from monitor.config.service import ScheduleSettings
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.mail.emergency import EmergencyMail
from monitor.service.cycle import run_cycle

log = logging.getLogger(__name__)


def monthly_trigger(schedule: ScheduleSettings) -> CronTrigger:
    hour, minute = map(int, schedule.time.split(":"))
    return CronTrigger(day=schedule.day, hour=hour, minute=minute, timezone=schedule.timezone)


def serve(path: Path) -> None:
    """Run until SIGTERM or SIGINT, which let the period in hand finish. Call it from the main thread.

    The monthly trigger wakes the cycle on time. The poll picks up late files, and retries runs and mail.
    """
    config, stop, wake = load_config(path), Event(), Event()
    with writing(config):  # a store that cannot be opened is reported now, and not in a month
        for folder in ("macro", "events"):
            (config.path(config.schedule.inbox) / folder).mkdir(parents=True, exist_ok=True)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    scheduler, emergency = BackgroundScheduler(timezone="UTC"), EmergencyMail()
    _set_triggers(scheduler, config, wake)
    scheduler.start()
    try:
        while not stop.is_set():
            wake.clear()
            fault, schedule = "", config.schedule
            try:
                config = load_config(path)
            except UsageError as error:
                fault = str(error)
            if config.schedule != schedule:
                _set_triggers(scheduler, config, wake)
            try:
                run_cycle(config, only_due=True, stop=stop, config_fault=fault)
            except Exception as error:
                log.exception("The cycle failed, and could not record it.")
                emergency.send(config, error)
            while not (stop.is_set() or wake.wait(0.2)):
                pass
    finally:
        scheduler.shutdown()
    log.info("Stopped.")


def _set_triggers(scheduler: BackgroundScheduler, config: Config, wake: Event) -> None:
    schedule = config.schedule
    scheduler.remove_all_jobs()
    for trigger in (
        monthly_trigger(schedule),
        IntervalTrigger(seconds=60 * schedule.poll_minutes, timezone="UTC"),
    ):
        scheduler.add_job(wake.set, trigger, coalesce=True, misfire_grace_time=None)
    log.info(
        "Serving: due on day %d at %s (%s), watching %s every %g minutes.",
        schedule.day,
        schedule.time,
        schedule.timezone,
        config.path(schedule.inbox),
        schedule.poll_minutes,
    )
