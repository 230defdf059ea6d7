import numpy as np
import pandas as pd
import pytest

from models.data.history import History
from models.simulation import simulate


@pytest.fixture(scope="session")
def ragged():
    """A simulated quarterly frame with gaps, obligors that vanish, and missing values of dtd."""
    simulation = simulate(
        obligors=400, periods=24, first="2010Q1", frequency="quarterly", default_rate=0.15, seed=1
    )
    frame = simulation.panel.merge(simulation.macro, on="period")
    rng = np.random.default_rng(0)
    frame.loc[rng.random(len(frame)) < 0.03, "dtd"] = np.nan
    return frame[rng.random(len(frame)) > 0.15].reset_index(drop=True)


@pytest.fixture(scope="session")
def history_of():
    """Builds the history of a frame with the simulator's columns; keywords change the rules."""

    def build(frame, **rules):
        defaults = {
            "obligor": "obligor",
            "period": "period",
            "event": "event",
            "covariates": list(frame.columns.difference(["obligor", "period", "event"])),
            "event_timing": "next_period",
            "frequency": "quarterly",
            "other_exit_values": [2],
        }
        return History.from_frame(frame, **defaults | rules)

    return build


@pytest.fixture(scope="session")
def yearly(history_of):
    """Builds a yearly history from (obligor, year, event, x) rows."""

    def build(rows, **rules):
        frame = pd.DataFrame(rows, columns=["obligor", "period", "event", "x"])
        return history_of(frame, **{"frequency": "yearly"} | rules)

    return build


@pytest.fixture(scope="session")
def us_firms(shared):
    frame = pd.read_csv(shared / "data/us-firms/panel.csv.gz").drop(columns="status")
    frame = frame.merge(pd.read_csv(shared / "data/us-firms/macro.csv"))
    return History.from_frame(
        frame,
        obligor="firm",
        period="year",
        event="bankrupt",
        covariates=list(frame.columns.difference(["firm", "year", "bankrupt"])),
        event_timing="next_period",
        frequency="yearly",
    )
