"""What a store says of its files and gives to a run, in a form that does not depend on the shards."""

from contextlib import contextmanager
from dataclasses import asdict
from unittest.mock import patch

import numpy as np
import pandas as pd

from monitor.access import reading
from monitor.errors import InputError
from monitor.running.loading.source import DataSource
from monitor.store.ledger import current_version


@contextmanager
def in_shards(count):
    """More shards than obligors are possible, so that some are empty or lack periods."""
    with patch("monitor.intake.layouts.book.shard_count", return_value=count):
        yield


@contextmanager
def source_of(project, cached=True, opened=reading):
    config = project.config
    with opened(config) as store:
        yield DataSource(store, config, current_version(store), cached=cached)


def answer(project, table, name, **options):
    """The receipt, or the refusal."""
    try:
        return asdict(project.ingest(table, name, **options))
    except InputError as error:
        return {"state": "refused", "problems": str(error).splitlines()}


def described(panels):
    """The rows of one panel or of several, and what else they say."""
    rows = pd.concat(
        pd.DataFrame(
            {
                "id": np.array(panel.ids[panel.obligor], object),
                "period": panel.period,
                "lifetime": panel.lifetime,
                "exit": panel.exit,
                "entered": panel.entered[panel.obligor],
                "opens": np.diff(panel.spell, prepend=-1) != 0,
                **panel.delivered,
                **{f"{name} filled": values for name, values in panel.covariates.items()},
            }
        )
        for panel in panels
    )
    exits = [pair for each in panels for pair in zip(each.exit_periods, each.exit_kinds, strict=True)]
    return {
        "rows": rows.sort_values(["id", "period"]).to_dict("list"),
        "exits": sorted(pair for pair in exits if pair[0] >= panels[0].since or not panels[0].outcome_window),
        "set aside": sorted(np.concatenate([each.set_aside for each in panels])),
        "exit rows": sorted(np.concatenate([each.exit_rows for each in panels])),
        "ids": sorted(name for each in panels for name in each.ids),
        "since": {each.since for each in panels},
        "labels": {(name, labels.texts) for each in panels for name, labels in each.labels.items()},
    }


def given_to_runs(source):
    """With the panels of the whole history, and those of a short window that ends before the data do."""
    first, last = source.first_period, source.last_period
    return {
        "periods": (first, last),
        "fingerprints": [source.fingerprints.as_of(period) for period in range(first - 1, last + 2)],
        "behind": [source.events_behind(period) for period in range(first, last + 2)],
        "panels": [described(list(source.panels(*each).map(lambda one: one))) for each in spans(first, last)],
    }


def spans(first, last):
    return [(max(last - 1, first), max(last - 3, first)), (last, first)]
