"""Ingests the inbox's complete files, and moves each to done/ or refused/."""

import logging
import shutil
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from sqlalchemy.exc import DBAPIError

from monitor.alerts.log import Condition, raise_alert
from monitor.config.settings import Config
from monitor.errors import Failure, UsageError
from monitor.intake.ingesting import ingest_files
from monitor.intake.shards.deriving import require_sound
from monitor.secrets import describe
from monitor.service.attempts import attempt
from monitor.service.watching import FOLDERS, Arrival
from monitor.store.ledger import current_version
from monitor.store.store import Store

log = logging.getLogger(__name__)
_KILLED = "The process was killed twice while loading it, most likely for lack of memory."


def take_in(store: Store, config: Config, arrivals: Sequence[Arrival]) -> bool:
    """Returns whether all were accepted. If the store is at fault, it raises, and the files wait."""
    batches = [[each for each in arrivals if each.kind == kind] for kind in FOLDERS]
    accepted = [_take(store, config, batch) for batch in batches if batch]
    return all(accepted)


def _take(store: Store, config: Config, batch: Sequence[Arrival]) -> bool:
    with attempt(store, f"ingest {batch}") as is_deadly:
        try:
            if is_deadly:
                raise UsageError(_KILLED)
            receipts = ingest_files(store, config, [each.path for each in batch], batch[0].kind)
        except (OSError, DBAPIError, Failure):
            raise
        except Exception as error:
            fault = describe(error)
            if not isinstance(error, UsageError):
                log.exception("Loading failed unexpectedly.")
        else:
            for receipt in receipts:
                log.info("%s: %s as delivery %d.", receipt.file, receipt.state, receipt.delivery)
            for each in batch:
                _file_away(config, each, "done")
            return all(receipt.state != "held" for receipt in receipts)
        if len(batch) > 1:
            accepted = [_take(store, config, [each]) for each in batch]
            return all(accepted)
        if not is_deadly:
            require_sound(store, config, current_version(store))  # raises if the file is not to blame
        _refuse(store, config, batch[0], fault)
        return False


def _refuse(store: Store, config: Config, arrival: Arrival, fault: str) -> None:
    name, folder = arrival.path.name, config.path(config.schedule.inbox) / "refused"
    log.error("Refused %s: %s", name, fault)
    condition = Condition(
        "refused_delivery",
        f"delivery {name} was refused",
        f"{name} could not be loaded, and is now in {folder}. {fault}",
        "Have it corrected and put it in the inbox again, then close this alert.",
        subject=f"{name} {arrival.state.changed}",
    )
    with store.transaction():
        raise_alert(store, config, condition)
    _file_away(config, arrival, "refused")


def _file_away(config: Config, arrival: Arrival, outcome: str) -> None:
    """One that has changed meanwhile stays, and is taken again."""
    if arrival.is_unchanged():
        folder = config.path(config.schedule.inbox) / outcome
        folder.mkdir(exist_ok=True)
        shutil.move(arrival.path, _free_name(folder, arrival.path.name))


def _free_name(folder: Path, name: str) -> Path:
    paths = (folder / (f"{number}-{name}" if number > 1 else name) for number in count(1))
    return next(path for path in paths if not path.exists())
