"""Writes the lists in docs/tables.md, docs/tables.csv and docs/columns.csv, from the tables' declarations.

Run it with `python -m docs.write_tables`.
"""

import csv
import io
import re
from pathlib import Path

import numpy as np

from monitor.results import declared_tables

PAGE = Path(__file__).with_name("tables.md")
TABLES = Path(__file__).with_name("tables.csv")
COLUMNS = Path(__file__).with_name("columns.csv")
_TYPES = {object: "text", np.int64: "integer", np.float64: "number", np.bool_: "boolean"}


def listing(*, validation: bool) -> str:
    """One name a line, so that two changes seldom conflict."""
    names = [f"`{name}`" for name, table in declared_tables().items() if table.validation == validation]
    return "\n" + ",\n".join(names) + ".\n\n"


def updated(page: str) -> str:
    """The text around the lists is kept as it is."""
    return re.sub(
        r"(?s)(<!-- (results|validation):.*?-->\n).*?(?=<!-- end -->)",
        lambda found: found[1] + listing(validation=found[2] == "validation"),
        page,
    )


def descriptions() -> str:
    """Each table's docstring, with its links as plain words."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["table", "description"])
    for name, table in declared_tables().items():
        words = " ".join((table.__doc__ or "").split())
        writer.writerow([name, re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", words)])
    return text.getvalue()


def columns() -> str:
    rows = [
        f"{name},{column},{_TYPES[dtype]}\n"
        for name, table in declared_tables().items()
        for column, dtype in table.stored_dtypes().items()
    ]
    return "".join(["table,column,type\n", *rows])


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text("utf-8")), "utf-8")
    TABLES.write_text(descriptions(), "utf-8")
    COLUMNS.write_text(columns(), "utf-8")
