"""Columns of codes, such as event flags and ratings."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from models.words import counted
from monitor.config.file_format import MissingCodes
from monitor.reading.cells import RawCells, matches
from monitor.reading.codes import SPREADSHEET_ERRORS, normalise_code, trim
from monitor.reading.columns.distinct import (
    Distinct,
    Occurrences,
    TextCheck,
    categorical,
    distinct,
    once_a_batch,
)
from monitor.reading.problems import ReadingLog

DAMAGED = "[\ufffd\\x00]"


class CodeColumn:
    """Like every reader of a column: `add` each batch, `decide` for the file, then `read` each batch."""

    def __init__(self, name: str, missing: MissingCodes, log: ReadingLog) -> None:
        self._name, self._log = name, log
        self._absent = {normalise_code(code) for code in missing} - {""}
        self._text, self._damaged, self._dropped = TextCheck(name), Occurrences(), Occurrences()

    def add(self, cells: RawCells) -> Distinct | None:
        """The batch's values, unless the column is already lost."""
        if (column := self._text.add(cells)) is not None:
            self.add_values(column)
        return column

    def add_values(self, column: Distinct) -> None:
        self._damaged.add(column, matches(column.text, DAMAGED))
        self._dropped.add(column, self._normalised(column)[1])

    def decide(self) -> None:
        self._text.check(self._log)
        refuse_damaged(self._damaged, self._name, self._log)
        if self._dropped:
            count = counted(self._dropped.count, "value")
            self._log.note_on(self._name, f"took {count} as missing")

    def read(self, cells: RawCells) -> pd.Categorical:
        column = distinct(cells)
        return categorical(self.codes(column), column.index)

    def codes(self, column: Distinct) -> pa.Array:
        """The code of each distinct value, which is empty for a missing one."""
        return self._normalised(column)[0]

    @once_a_batch
    def _normalised(self, column: Distinct) -> tuple[pa.Array, NDArray[np.bool_]]:
        written = column.text.to_pylist()
        codes = [normalise_code(value) for value in written]
        pairs = zip(written, codes, strict=True)
        dropped = np.array(
            [code in self._absent or trim(value).lower() in SPREADSHEET_ERRORS for value, code in pairs]
        )
        return pc.if_else(dropped, "", pa.array(codes, pa.string())), dropped


def refuse_damaged(damaged: Occurrences, name: str, log: ReadingLog) -> None:
    complaint = f"{{}} has characters that could not be decoded; set {log.setting('encoding')}"
    damaged.refuse(complaint, name, log)
