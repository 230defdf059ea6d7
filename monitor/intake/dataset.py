"""The whole of a data version in memory, however large it is."""

from monitor.config.settings import Config
from monitor.intake.checks.exits import check_exits
from monitor.intake.faults import Faults
from monitor.intake.layouts.book import Book, warn_of_new_codes
from monitor.intake.layouts.rows import Dataset
from monitor.intake.workspace import Workspace
from monitor.store.ledger import deliveries_in
from monitor.store.store import Store

__all__ = ["Dataset", "load_dataset"]


def load_dataset(store: Store, config: Config, version: int | None) -> Dataset:
    stored = deliveries_in(store, version)
    dataset = Book(store, config, stored, (), Workspace()).examine(_refuse_faults, 1)
    warn_of_new_codes(config, stored)
    return dataset


def _refuse_faults(dataset: Dataset, faults: Faults) -> Dataset:
    check_exits(dataset, faults)
    faults.raise_problems()
    return dataset
