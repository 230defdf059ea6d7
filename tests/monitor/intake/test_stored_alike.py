"""One panel, written in any form and any layout, is stored identically."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import monitor
from tests.monitor.intake.feeds import EVENTS_FILE, MONTHLY, SAME_PERIOD, as_tape, events_of, stored
from tests.monitor.reading.forms import forms, write
from tests.project import Project

IDS = st.sampled_from(
    [["7", "12", "345", "6789"], ["007", "012", "100", "0"], ["Müller", "A, Inc.", "b", "é"]]
)
NUMBERS = st.integers(-(10**7), 10**7).map(lambda value: value / 10**4) | st.just(np.nan)


@st.composite
def panels(draw):
    """Under next_period. The first obligor stays throughout; the others enter, pause and leave."""
    first, length = draw(st.integers(12 * 1990, 12 * 2040)), draw(st.integers(2, 4))
    rows = []
    for at, obligor in enumerate(draw(IDS)):
        steps = sorted(draw(st.sets(st.integers(0, length - 1), min_size=1))) if at else range(length)
        for step in steps:
            event = draw(st.integers(0, 2)) if step == steps[-1] < length - 1 else 0
            dtd, ni_ta = (draw(NUMBERS), draw(NUMBERS)) if at else (1.5, -0.25)
            rows.append((obligor, MONTHLY.label(first + step), event, dtd, ni_ta))
    return pd.DataFrame(draw(st.permutations(rows)), columns=["obligor", "period", "event", "dtd", "ni_ta"])


def expected(panel):
    rows, end = panel.sort_values(["obligor", "period"], ignore_index=True), panel["period"].max()
    last = rows.groupby("obligor")[["period", "event"]].transform("last")
    left = last["period"] < end
    return pd.DataFrame(
        {
            "obligor": rows["obligor"],
            "period": rows["period"],
            "lifetime": last["period"].map(MONTHLY.parse) + left - rows["period"].map(MONTHLY.parse),
            "exit": np.select([~left, last["event"] == 1], ["none", "default"], "other"),
            "dtd": rows["dtd"],
            "ni_ta": rows["ni_ta"],
        }
    )


@contextmanager
def project_that_stores(panel):
    with tempfile.TemporaryDirectory() as folder:
        # With a single obligor in each period, a covariate passes for a macro covariate.
        project = Project(Path(folder), data={"checks": {"skip": ["unit"]}})
        yield project
        pd.testing.assert_frame_equal(stored(project), expected(panel), check_exact=True, check_dtype=False)


@settings(max_examples=30)
@given(panels(), forms())
def test_in_any_form(panel, form):
    with project_that_stores(panel) as project:
        path, needed = write(panel, form, project.folder)
        project.configure(data=needed)
        monitor.ingest(project.config, [path])


@settings(max_examples=25)
@given(
    panels(),
    st.sampled_from(["next_period", "same_period", "days_past_due", "events first", "events last"]),
    st.sampled_from(["one file", "monthly", "monthly at once", "history", "full_history"]),
)
def test_in_any_layout(panel, timing, rhythm):
    with project_that_stores(panel) as project:
        rows = panel
        if timing == "same_period":
            project.configure(data=SAME_PERIOD)
            rows = as_tape(panel)
        elif timing == "days_past_due":
            project.configure(data=SAME_PERIOD | {"days_past_due": "dpd", "default_from_days": 91})
            rows = as_tape(panel)
            rows = rows.assign(dpd=np.where(rows["event"] == 1, 91, 90), event=rows["event"].replace(1, 0))
        elif timing != "next_period":
            project.configure(data=EVENTS_FILE)
            rows = panel.drop(columns="event")
        if timing == "events first":
            project.ingest(events_of(panel), "events.csv", kind="events")

        labels = sorted(set(rows["period"]))
        if rhythm == "full_history":
            project.configure(data={"layout": "full_history"})
        cuts = [rows["period"] == each if "monthly" in rhythm else rows["period"] <= each for each in labels]
        paths = [project.write(rows[cut], f"{at}.csv") for at, cut in enumerate(cuts)]
        for batch in {"one file": [paths[-1:]], "monthly at once": [paths[::-1]]}.get(rhythm, zip(paths)):
            monitor.ingest(project.config, batch)
        if timing == "events last":
            project.ingest(events_of(panel), "events.csv", kind="events")
