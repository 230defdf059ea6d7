"""Gathers the different values of a period column from all batches, so that they are read together."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from models.data.periods import Calendar
from monitor.config.file_format import FileFormat, MissingCodes
from monitor.reading import limits
from monitor.reading.cells import Cells
from monitor.reading.columns.distinct import Distinct, TextCheck, condensed, distinct
from monitor.reading.columns.instants import Instants
from monitor.reading.columns.labels import CodeColumn
from monitor.reading.columns.period_text import join_year_and_part, without_times
from monitor.reading.columns.periods import NO_PERIOD, Dating, Periods, read_periods
from monitor.reading.problems import Findings, quoted


class PeriodColumn:
    """One column, or a year and a month or quarter.

    With `empty`, a row whose first cell is missing or holds one of these codes has no period.
    """

    def __init__(
        self, names: Sequence[str], empty: MissingCodes | None, form: FileFormat, findings: Findings
    ) -> None:
        self._form, self._findings = form, findings
        self._texts = [TextCheck(name) for name in names]
        self._instants = [Instants(name, form.time_zone, findings) for name in names]
        self._empty = None if empty is None else CodeColumn(names[0], empty, findings)
        self._values: Distinct | None = None
        self._stored_format: str | None = None
        self._first, self._drops_times = "", False
        none = np.empty(0, np.int64)
        self._periods = Periods(none, None, none, none)

    def add(self, parts: Sequence[Cells]) -> None:
        written = [text.add(cells) for text, cells in zip(self._texts, parts, strict=True)]
        if None in written:
            return
        for instants, cells in zip(self._instants, parts, strict=True):
            instants.add(distinct(cells))
        self._stored_format = parts[0].period_format if len(parts) == 1 else None
        first, column, given = self._labels(parts)
        if self._empty is not None:
            self._empty.add_values(first)
            column = Distinct(column.name, column.text, column.index[given], column.rows[given])
        if not len(column.rows) or self._is_over_limit():
            return
        self._values = condensed(column, self._values)
        self._first = self._first or self._values.text[0].as_py()
        if self._is_over_limit() and not self._drops_times:
            self._values, self._drops_times = condensed(without_times(self._values)), True

    def decide(self, calendar: Calendar, dating: Dating) -> None:
        for text, instants in zip(self._texts, self._instants, strict=True):
            text.check(self._findings)
            instants.decide()
        if self._empty is not None:
            self._empty.decide()
        if (values := self._values) is None:
            return
        # Each value is parsed by itself, so a column of amounts is refused before that.
        if self._is_over_limit():
            self._findings.problem(
                f"has more than the limit of {limits.DISTINCT_PERIODS:,} different periods, such as "
                f"{quoted(self._first)}; is it the right column?",
                column=values.name,
            )
            raise self._findings.error()
        self._periods = read_periods(
            values, self._stored_format, calendar, self._form, self._findings, dating
        )

    def read(self, parts: Sequence[Cells]) -> Periods:
        _, column, given = self._labels(parts)
        known = pa.array([], pa.string()) if self._values is None else self._values.text
        places = (
            pc.index_in(column.text, known).fill_null(len(known)).to_numpy().astype(np.intp)[column.index]
        )
        places[~given] = len(known)
        found = self._periods
        others = (found.days, found.months, found.spans)
        days, months, spans = (None if each is None else np.append(each, 0)[places] for each in others)
        return Periods(np.append(found.periods, NO_PERIOD)[places], days, months, spans)

    def _is_over_limit(self) -> bool:
        return self._values is not None and len(self._values.text) > limits.DISTINCT_PERIODS

    def _labels(self, parts: Sequence[Cells]) -> tuple[Distinct, Distinct, NDArray[np.bool_]]:
        """The first part, all parts as one text, and which rows have a period."""
        texts = [each.as_dates(distinct(cells)) for each, cells in zip(self._instants, parts, strict=True)]
        column = texts[0] if len(texts) == 1 else join_year_and_part(*texts)
        given = np.ones(len(column.rows), bool)
        if self._empty is not None:
            given = (pc.binary_length(self._empty.codes(texts[0])).to_numpy() > 0)[texts[0].index]
        return texts[0], without_times(column) if self._drops_times else column, given
