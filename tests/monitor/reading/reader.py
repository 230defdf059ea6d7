"""Short ways for the tests to read a file with the columns firm, month, event and dtd."""

import pytest

from models.data.periods import Calendar
from monitor.config.file_format import FileFormat
from monitor.errors import InputError
from monitor.reading.table import Column, read_batches, read_table

MONTHLY = Calendar()
WANTED = {
    "firm": Column("firm", "id"),
    "month": Column("month", "period"),
    "event": Column("event", "code"),
    "dtd": Column("dtd", "number"),
}
HEADER = "firm,month,event,dtd\n"
CLEAN = HEADER + "A,2010-01,0,1.5\nA,2010-02,1,-0.25\nB,2010-01,0,3\n"
ROWS = [["A", "2010-01", "0", 1.5], ["A", "2010-02", "1", -0.25], ["B", "2010-01", "0", 3.0]]


def read(path, wanted=WANTED, calendar=MONTHLY, **settings):
    """Reads the file whole, and checks that tiny batches give the same table or the same refusal."""
    arguments = path, wanted, calendar, FileFormat(**settings)
    size = max(1, path.stat().st_size // 200) if path.exists() else 1
    in_batches = outcome(lambda: list(read_batches(*arguments, name="delivery", batch_rows=size)))
    try:
        table = read_table(*arguments, name="delivery")
    except InputError as error:
        assert in_batches == (type(error), str(error))
        raise
    assert in_batches == outcome(lambda: [table])
    return table


def outcome(reading):
    """All that a caller can tell of some tables once they are joined, or of their refusal."""
    try:
        tables = reading()
    except InputError as error:
        return type(error), str(error)
    for table in tables:
        for key in table.frame.select_dtypes("category"):
            assert list(table.frame[key].cat.categories) == sorted(set(table.frame[key]))
    (types,) = {tuple(table.frame.dtypes.astype(str).items()) for table in tables}
    return {
        "types": types,
        "values": {key: [each for table in tables for each in _listed(table.frame[key])] for key, _ in types},
        "rows": [row for table in tables for row in table.rows.tolist()],
        "days": [
            day
            for table in tables
            for day in ([None] * len(table.rows) if table.days is None else table.days.tolist())
        ],
        "notes": tables[-1].notes,
        "header": tables[-1].header,
    }


def _listed(values):
    return [None if value != value else value for value in values.tolist()]


def refusal(path, wanted=WANTED, calendar=MONTHLY, **settings):
    with pytest.raises(InputError) as caught:
        read(path, wanted, calendar, **settings)
    return str(caught.value)


def rows_of(table):
    return table.frame.assign(month=table.frame["month"].map(MONTHLY.label)).to_numpy().tolist()


def noted(table, words):
    return any(words in note for note in table.notes)
