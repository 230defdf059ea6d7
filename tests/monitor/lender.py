"""A simulated lender's quarterly book from 2019 to 2024, with right PDs and with wrong ones."""

from functools import cache

import numpy as np
import pandas as pd

from tests.project import Project, merged

QUARTERS = 24
_EVENTS = dict.fromkeys(("event", "default_values", "other_exit_values", "event_timing"))


def label(quarter):
    return f"{2019 + quarter // 4}Q{quarter % 4 + 1}"


@cache
def _book(seed, size, repaying):
    random, parts = np.random.default_rng(seed), []
    ids, risk = np.arange(size), random.normal(size=size)
    for quarter in range(QUARTERS + 4):
        hazard = (0.01 * np.exp(risk - 0.5)).clip(max=0.2)
        draw = random.random(size)
        event = np.where(draw < hazard, 1, 2 * (draw > 1 - repaying))
        right = hazard * (1 - (1 - hazard - repaying) ** 4) / (hazard + repaying)
        parts.append(pd.DataFrame({"loan": ids, "quarter": quarter, "event": event, "right": right.round(5)}))
        ids = np.where(event > 0, ids + size, ids)
        risk = np.where(event > 0, random.normal(size=size), risk)
    rows = pd.concat(parts, ignore_index=True)
    last = rows.groupby("loan")[["quarter", "event"]].transform("last")
    ending = last["event"].where(last["quarter"] - rows["quarter"] < 4, 0)
    rows = rows.assign(
        obligor="L" + rows["loan"].astype(str),
        period=rows["quarter"].map(label),
        flag=(ending == 1) * 1.0,
        closed=ending > 0,
        low=(rows["right"] / 4).round(5),
        noise=random.permutation(rows["right"]),
    )
    return rows[rows["quarter"] < QUARTERS]


def book(until="2024Q4", *, seed=0, size=1500, repaying=0.02):
    """`event` tells of the next quarter, and `flag` of a default within four. It is blank until then."""
    rows = _book(seed, size, repaying)
    rows = rows[rows["period"] <= until]
    return rows.assign(flag=rows["flag"].where(rows["quarter"] <= rows["quarter"].max() - 4))


def lender(folder, layout="rows", *, start="2023Q1", **changes):
    data = {"frequency": "quarterly"}
    if layout == "outcomes":
        data |= _EVENTS | {"outcome": "flag"}
    settings = {
        "data": data | {"layout": layout},
        "monitor": {"start": start, "window": 12, "horizons": [4]},
        "models": {"fi": None, "bank": {"kind": "external", "pd": "pd", "pd_estimator": "incidence"}},
    }
    project = Project(folder, **settings)
    project.settings = merged(project.settings, changes)
    project.configure()
    return project


def verdict(project, model="bank"):
    rows = project.table("verdicts", model=model)
    return rows.iloc[-1]


def figure(project, name, sample="window", model="bank"):
    return project.table("key_figures", model=model, sample=sample, figure=name)["value"].iloc[-1]
