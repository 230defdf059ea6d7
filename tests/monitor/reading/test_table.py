"""The interface: wanted columns, settings, the preview, and real files."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from models.data.periods import Calendar
from monitor.config.file_format import FileFormat
from monitor.errors import InputError
from monitor.reading.table import Column, preview, read_batches
from tests.monitor.reading.forms import Form, write
from tests.monitor.reading.reader import CLEAN, HEADER, MONTHLY, WANTED, read


def test_an_absent_optional_column_is_left_out(saved):
    table = read(saved(CLEAN), {"z": Column("z", "number", required=False), "who": WANTED["firm"]})
    assert list(table.frame) == ["who"]
    assert table.header == ("firm", "month", "event", "dtd")


def test_one_column_can_be_wanted_in_two_ways(saved):
    frame = read(saved(CLEAN), {"score": Column("dtd", "number"), "grade": Column("dtd", "code")}).frame
    assert frame.to_dict("list") == {"score": [1.5, -0.25, 3], "grade": ["1.5", "-0.25", "3"]}


def test_messages_name_the_settings_of_their_section(column):
    with pytest.raises(InputError, match=r"set \[data\.macro\] decimal"):
        next(
            read_batches(
                column("1,234"), {"x": Column("x", "number")}, MONTHLY, FileFormat(), section="data.macro"
            )
        )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delimiter": "||"}, "one character"),
        ({"encoding": "klingon"}, "not an encoding"),
        ({"period_format": "DDMMYYYY"}, "or a pattern"),
        ({"decimal": ",", "thousands": ","}, "must differ"),
        ({"period_one": "2010-01", "period_format": "excel"}, "not both"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        FileFormat(**settings)


@pytest.mark.parametrize("container", ["text", "xlsx", "parquet", "stata", "xport"])
def test_the_preview_is_the_same_text_in_every_format(tmp_path, container):
    panel = pd.DataFrame({"obligor": "007", "period": ["2010-01", "2010-02"], "event": 0, "dtd": 0.5})
    path, _ = write(panel, Form(container=container, period="date cell", title=True), tmp_path)
    first = preview(path, FileFormat(), rows=1)
    assert first.to_dict("records") == [
        {"obligor": "007", "period": "2010-01-31", "event": "0", "dtd": "0.5"}
    ]
    assert first.attrs["has_header"]


def test_the_preview_numbers_the_columns_of_a_file_without_a_header(saved):
    frame = preview(saved(CLEAN.removeprefix(HEADER)), FileFormat())
    assert list(frame["column_1"]) == ["A", "A", "B"]
    assert not frame.attrs["has_header"]


@pytest.mark.parametrize(
    ("file", "period", "pattern", "frequency"),
    [
        ("us-firms/panel.csv.gz", "year", "%Y", "yearly"),
        ("us-firms/macro.csv", "year", "%Y", "yearly"),
        ("us-macro-monthly.csv", "month", "%Y-%m", "monthly"),
        ("ratings/rating_actions.csv", "Date", "%d-%m-%Y", "monthly"),
        ("ratings/sp_defaults_1981_2000.csv", "Time", "%Y-%m-%d", "yearly"),
    ],
)
def test_real_files_agree_with_pandas(shared, file, period, pattern, frequency):
    path, calendar = shared / "data" / file, Calendar(frequency)
    expected = pd.read_csv(path, dtype={period: str}, float_precision="round_trip")
    dates = pd.to_datetime(expected.pop(period), format=pattern).dt
    wanted = {
        name: Column(name, "number" if expected[name].dtype.kind in "if" else "id") for name in expected
    }
    frame = read(path, {**wanted, period: Column(period, "period")}, calendar).frame
    labels = dates.strftime("%Y-%m" if frequency == "monthly" else "%Y")
    assert list(frame[period].map(calendar.label)) == list(labels)
    for name in expected:
        np.testing.assert_array_equal(frame[name], expected[name])
