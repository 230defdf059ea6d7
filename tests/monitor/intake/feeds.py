"""Small portfolios in each layout, and what a store makes of them."""

import numpy as np
import pandas as pd

from models.data.exits import Exit
from models.data.periods import Calendar
from monitor.access import reading
from monitor.intake.checks.exits import check_exits
from monitor.intake.layouts.book import DataVersion, Workspace
from monitor.store.ledger import current_version, deliveries_in

MONTHLY = Calendar()
SAME_PERIOD = {"event_timing": "same_period"}
EVENTS_FILE = {"event_timing": "events_file", "event": None}


def shifted(labels, by):
    return labels.map(lambda label: MONTHLY.label(MONTHLY.parse(label) + by))


def steady(obligors=60, periods=8):
    """From 2011-01 on. Nobody enters or leaves, and every value changes every month."""
    ids = [f"{number:03d}" for number in range(90, 90 + obligors)]
    labels = [MONTHLY.label(12 * 2011 + step) for step in range(periods)]
    panel = pd.MultiIndex.from_product([labels, ids], names=["period", "obligor"]).to_frame(index=False)
    random = np.random.default_rng(0)
    dtd, ni_ta = random.normal(3, 1, len(panel)), random.normal(0, 0.1, len(panel))
    return panel.assign(event=0, dtd=dtd.round(4), ni_ta=ni_ta.round(4))


def month(panel, label):
    return panel[panel["period"] == label].copy()


def events_of(panel):
    """The exits of a next-period panel."""
    exits = panel[panel["event"] != 0]
    return pd.DataFrame(
        {"obligor": exits["obligor"], "date": shifted(exits["period"], 1) + "-15", "kind": exits["event"]}
    )


def as_tape(panel):
    """A next-period panel under same_period, as far as it is known at its end."""
    exits = panel[(panel["event"] != 0) & (panel["period"] < panel["period"].max())]
    exits = exits.assign(period=shifted(exits["period"], 1), dtd=np.nan, ni_ta=np.nan)
    return pd.concat([panel.assign(event=0), exits], ignore_index=True)


def dataset(project, version=None):
    """The whole of a data version in memory."""

    def checked(whole, faults):
        check_exits(whole, faults)
        faults.raise_problems()
        return whole

    config = project.config
    with reading(config) as store:
        deliveries = deliveries_in(store, version or current_version(store))
        return DataVersion(store, config, deliveries, (), Workspace()).summed(checked, 1)


def stored(project, version=None):
    """Every forecast origin as the models see it, with how and when its spell ends."""
    history = history_of(dataset(project, version))
    panel = history.as_of(history.last_period)
    return pd.DataFrame(
        {
            "obligor": list(panel.ids[panel.obligor]),
            "period": [panel.calendar.label(period) for period in panel.period],
            "lifetime": panel.lifetime,
            "exit": [Exit(kind).name.lower() for kind in panel.exit],
            **dict(sorted(panel.covariates.items())),
        }
    )


def defaults(project):
    """The period of each default that counts."""
    history = history_of(dataset(project))
    panel = history.as_of(history.last_period)
    return sorted(map(panel.calendar.label, panel.exit_periods[panel.exit_kinds == Exit.DEFAULT]))


def history_of(whole):
    return whole.history_with({column: whole.values(column) for column in whole.columns})
