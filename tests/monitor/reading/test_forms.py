"""One panel, written in any form, is read as that panel."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.data.periods import Calendar
from monitor.reading.table import Column
from tests.monitor.reading.forms import PERIODS, Form, forms, write
from tests.monitor.reading.reader import read

MONTHLY = Calendar()
IDS = (
    st.integers(1, 10**12).map(str),
    st.integers(0, 9999).map("{:06d}".format),
    st.sampled_from(["Total", "Müller & Söhne", "Acme, Inc.", "A;B", 'The "X" Co', "C_1", "1E5", "é"]),
)
NUMBERS = (
    st.floats(-1e9, 1e9).filter(lambda value: value == 0 or abs(value) > 1e-30),
    st.integers(-(10**6), 10**6).map(lambda value: value / 1000),
    st.integers(0, 10**5).map(float),
)


@st.composite
def panels(draw):
    obligors = draw(st.lists(draw(st.sampled_from(IDS)), min_size=1, max_size=3, unique=True))
    first = draw(st.integers(12 * 1980, 12 * 2045))
    periods = [MONTHLY.label(first + step) for step in range(draw(st.integers(1, 4)))]
    frame = pd.MultiIndex.from_product([obligors, periods], names=["obligor", "period"]).to_frame(index=False)
    frame["event"] = [draw(st.integers(0, 2)) for _ in frame.index]
    for name in ("dtd", "ni_ta"):
        numbers = draw(st.sampled_from(NUMBERS)) | st.just(np.nan)
        frame[name] = [draw(numbers) for _ in frame.index]
    return frame


def assert_read_back(panel, form):
    with tempfile.TemporaryDirectory() as folder:
        path, needed = write(panel, form, Path(folder))
        period = needed.pop("period", "period")
        wanted = {
            "obligor": Column("obligor", "id"),
            "period": Column(period if isinstance(period, str) else tuple(period), "period"),
            "event": Column("event", "code"),
            "dtd": Column("dtd", "number"),
            "ni_ta": Column("ni_ta", "number"),
        }
        frame = read(path, wanted, MONTHLY, **needed).frame
    assert list(frame["obligor"]) == list(panel["obligor"])
    assert list(map(MONTHLY.label, frame["period"])) == list(panel["period"])
    assert list(frame["event"]) == list(map(str, panel["event"]))
    np.testing.assert_array_equal(frame[["dtd", "ni_ta"]], panel[["dtd", "ni_ta"]])


@pytest.mark.parametrize("examples", [50, pytest.param(250, marks=pytest.mark.slow)])
def test_a_panel_in_any_form_is_read_identically(examples):
    settings(max_examples=examples)(given(panels(), forms())(assert_read_back))()


@pytest.mark.parametrize("container", ["text", "xlsx", "parquet", "stata", "xport"])
def test_every_period_spelling_in_every_format(container):
    panel = pd.DataFrame(
        {"obligor": "007", "period": ["2009-12", "2010-01", "2010-02"], "event": 0, "dtd": 0.1, "ni_ta": 0.0}
    )
    for period in PERIODS:
        assert_read_back(panel, Form(container=container, period=period))
