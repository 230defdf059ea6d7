"""What befalls a lender's data and configuration, and the verdicts that pdwatch then gives."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tests.monitor.lender import book, lender
from tests.project import BY, merged

PDS = ("right", "low", "noise")
LAYOUTS = ("rows", "outcomes")
PERIODS = ("2024Q3", "2024Q4")
OF_THE_PDS = ("level", "shape", "segment", "ranking")


@dataclass
class Delivery:
    """The history up to a period, and the changes to the configuration that come with it."""

    rows: pd.DataFrame
    layout: str
    is_first: bool
    settings: dict = field(default_factory=dict)

    def configure(self, **changes):
        self.settings = merged(self.settings, changes)

    def add_defaulters(self, name, **marks):
        """4% more rows, of obligors that are in default. Half of them have the flag."""
        rows = self.rows[self.rows["obligor"].str.startswith("L")].groupby("period").head(60)
        is_flagged = np.arange(len(rows)) % 2
        rows = rows.assign(
            obligor=name + rows["obligor"] + rows["period"],
            event=2 - is_flagged,
            flag=rows["flag"] * 0 + is_flagged,
            **marks,
        )
        self.rows = pd.concat([self.rows, rows], ignore_index=True)


def many_repay(delivery):
    """The book is drawn with them, and nobody says which default rate the PDs mean."""


def scored_again(delivery):
    if not delivery.is_first:
        rows = delivery.rows
        other = rows["low"] if rows["pd"].equals(rows["right"]) else rows["right"]
        delivery.rows = rows.assign(pd=other.where(rows["period"] < PERIODS[1], rows["pd"]))


def trained_on_the_first_years(delivery):
    rows, is_training = delivery.rows, delivery.rows["period"] < "2022Q1"
    delivery.rows = rows.assign(pd=rows["pd"].mask(is_training, np.where(rows["flag"] == 1, 0.9, 0.004)))
    delivery.configure(models={"bank": {"live_from": "2022Q1"}})


def closed_accounts_lose_their_outcome(delivery):
    rows, is_lost = delivery.rows, delivery.rows["loan"] // 7 % 3 > 0
    delivery.rows = rows.assign(
        flag=rows["flag"].mask(rows["closed"] & is_lost), event=rows["event"].mask(is_lost, 0)
    )
    if delivery.layout == "rows":
        delivery.configure(data={"vanished": "censored"})


def pds_of_one(delivery):
    delivery.add_defaulters("P", pd=1.0)


def a_status_of_default(delivery):
    delivery.add_defaulters("S", pd=0.5, status="workout")
    delivery.configure(data={"in_default_when": {"status": ["workout"]}})


def outcomes_stop(delivery):
    rows = delivery.rows
    delivery.rows = rows.assign(
        flag=rows["flag"].where(rows["period"] < "2022Q3"),
        event=rows["event"].where(rows["period"] < "2023Q3", 0),
    )


def a_new_window(delivery):
    if not delivery.is_first:
        delivery.configure(monitor={"window": 8})


def a_new_name(delivery):
    """The model is renamed last, with whatever keys it has by then."""


# In the order in which they are applied.
MISHAPS = (
    many_repay,
    scored_again,
    trained_on_the_first_years,
    closed_accounts_lose_their_outcome,
    pds_of_one,
    a_status_of_default,
    outcomes_stop,
    a_new_window,
    a_new_name,
)


def after(folder, mishaps, pds, layout, seed=0):
    """The verdicts of both periods, and the red answers about the PDs. A held delivery is accepted."""
    project = lender(folder, layout, start=PERIODS[0])
    if many_repay in mishaps:
        project.configure(models={"bank": {"pd_estimator": None}})
    for period in PERIODS:
        rows = book(period, seed=seed, repaying=0.4 if many_repay in mishaps else 0.02)
        delivery = Delivery(rows.assign(pd=rows[pds], status="performing"), layout, period == PERIODS[0])
        for mishap in (each for each in MISHAPS if each in mishaps):
            mishap(delivery)
        project.configure(**delivery.settings)
        if a_new_name in mishaps and not delivery.is_first:
            project.configure(models={"bank": None, "retail": project.settings["models"]["bank"]})
        columns = ["obligor", "period", "pd", "status", "event" if layout == "rows" else "flag"]
        receipt = project.ingest(delivery.rows[columns], f"{period}.csv")
        if receipt.state == "held":
            project.cli("deliveries", "accept", receipt.delivery, *BY)
        project.run(period)
    reds = project.table("checks", colour="red")
    return project.table("verdicts")["verdict"].tolist(), reds[reds["question"].isin(OF_THE_PDS)]
