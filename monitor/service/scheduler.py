"""`serve` and `cycle`. The scheduler only wakes the cycle up; the ledger knows what is due and done."""

import gc
import logging
import signal
from contextlib import suppress
from functools import partial
from pathlib import Path
from threading import Event

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.cron import CronTrigger
from apscheduler.triggers.interval import IntervalTrigger

from monitor import clock
from monitor.access import writing
from monitor.config.loading import load_config
from monitor.config.service import ScheduleSettings
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.memory import return_freed_memory
from monitor.secrets import describe
from monitor.service.alarms import Alarms, last_good_config
from monitor.service.cycle import raise_alarm, run_cycle
from monitor.service.inbox import FOLDERS
from monitor.store.store import Stopped

log = logging.getLogger(__name__)


def monthly_trigger(schedule: ScheduleSettings) -> CronTrigger:
    hour, minute = map(int, schedule.time.split(":"))
    return CronTrigger(day=schedule.day, hour=hour, minute=minute, timezone=schedule.timezone)


def cycle_once(path: Path) -> bool:
    """Returns whether all went well."""
    config = _load_or_raise_alarm(path)
    return Alarms().attend(config, partial(run_cycle, config))


def serve(path: Path) -> None:
    """Run until SIGTERM or SIGINT, which let the period in hand finish. Call it from the main thread.

    The monthly trigger wakes the cycle on time. The poll picks up late files, and retries runs and mail.
    """
    service = _Service(path, _load_or_raise_alarm(path))
    for name in ("SIGTERM", "SIGINT", "SIGBREAK"):  # the last is Windows's Ctrl+Break
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), service.stop)
    with suppress(Stopped):
        service.run()
    log.info("Stopped.")


class _Service:
    def __init__(self, path: Path, config: Config) -> None:
        self._path, self._config = path, config
        self._scheduler, self._alarms = BackgroundScheduler(timezone="UTC"), Alarms()
        self._wake = Event()
        self._stopping = False  # no Event: a signal handler that takes its lock can deadlock

    def stop(self, *_: object) -> None:
        self._stopping = True

    def stopped(self) -> bool:
        return self._stopping

    def run(self) -> None:
        config = self._config
        # A store that cannot be opened ends the service now, while someone is looking.
        with self._alarms.on_failure(config), writing(config, self.stopped):
            for name in FOLDERS.values():
                (config.path(config.schedule.inbox) / name).mkdir(parents=True, exist_ok=True)
        self._set_triggers()
        self._scheduler.start()
        try:
            while not self._stopping:
                self._wake.clear()
                try:
                    self._cycle()
                except Exception as error:
                    log.error("The cycle failed, and could not record it: %s", describe(error))
                gc.collect()  # or a run's arrays would be held until the next one
                return_freed_memory()
                clock.wait(lambda: self._stopping or self._wake.is_set())
        finally:
            self._scheduler.shutdown()

    def _cycle(self) -> None:
        schedule = self._config.schedule
        try:
            self._config = load_config(self._path)
        except UsageError as error:
            log.error("%s", error)
            self._alarms.attend(self._config, partial(raise_alarm, self._config, error, self.stopped))
            return
        if self._config.schedule != schedule:
            self._set_triggers()
        cycle = partial(run_cycle, self._config, only_due=True, stopped=self.stopped)
        self._alarms.attend(self._config, cycle)

    def _set_triggers(self) -> None:
        schedule = self._config.schedule
        poll = IntervalTrigger(seconds=60 * schedule.poll_minutes, timezone="UTC")
        self._scheduler.remove_all_jobs()
        for trigger in (monthly_trigger(schedule), poll):
            self._scheduler.add_job(self._wake.set, trigger, coalesce=True, misfire_grace_time=None)
        log.info(
            "Serving: due on day %d at %s (%s), watching %s every %g minutes.",
            *(schedule.day, schedule.time, schedule.timezone),
            *(self._config.path(schedule.inbox), schedule.poll_minutes),
        )


def _load_or_raise_alarm(path: Path) -> Config:
    try:
        return load_config(path)
    except UsageError as error:
        if config := last_good_config(path):
            with suppress(Exception):
                Alarms().attend(config, partial(raise_alarm, config, error))
        raise
