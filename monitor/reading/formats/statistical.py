"""Stata, SAS and SPSS files, through pyreadstat.

Dates are left as the counts that these formats store, since a quarter must not turn into a day.
"""

import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyreadstat

from monitor.config.file_format import FileFormat
from monitor.reading.cells import Batch, Kind, RawCells, WholeFile, check_shape, float_text
from monitor.reading.codes import trim
from monitor.reading.formats.text import decoder
from monitor.reading.problems import ReadingLog, refusing

_READERS: dict[str, tuple[str, Any]] = {
    "stata": ("a Stata", pyreadstat.read_dta),
    "sas7bdat": ("a SAS", pyreadstat.read_sas7bdat),
    "xport": ("a SAS", pyreadstat.read_xport),
    "spss": ("an SPSS", pyreadstat.read_sav),
}
# What a number counts, by the format in which the program displays it.
_STATA_DATES = {
    r"%-?t?d.*": "stata_date",
    r"%-?t[cC].*": "stata_datetime",
    r"%-?tm.*": "stata_month",
    r"%-?tq.*": "stata_quarter",
}
_SAS_DATES = {
    r"(DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|EURDFDT"
    r"|(B|E|IS)8601D[NTXZ]|[BE]8601LX)[\d.]*": "sas_datetime",
    r"(DATE|DAY|DOWNAME|JUL(DAY|IAN)|MINGUO|NENGO|MON(NAME|TH|YY)|QTRR?|YEAR|(B|E|IS)8601DA"
    r"|(DDMMYY|MMDDYY|MMYY|YYMM|YYQ|YYMON|WEEK|WORDDAT|NLDATE|EURDF)[A-Z]*)[\d.]*": "sas_date",
}
_SPSS_DATES = {
    r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|WKYR)[\d.]*": "sas_datetime",
    r"QYR[\d.]*": "stata_quarter",
}
_DATES = {"stata": _STATA_DATES, "sas7bdat": _SAS_DATES, "xport": _SAS_DATES, "spss": _SPSS_DATES}
_SPSS_SECONDS_TO_1960 = 137_775 * 86_400  # from 14 October 1582
# The library makes a Python object of each cell, so a long file is read a few columns at a time.
_CELLS_AT_A_TIME = 2**23
_XPORT_RECORD = 80


class StatisticalFile(WholeFile):
    def __init__(self, data: bytes, program: str, form: FileFormat, log: ReadingLog) -> None:
        self._data, self._program, self._encoding, self._log = data, program, form.encoding, log
        self._damaged = f"is {_READERS[program][0]} file that is cut off or damaged ({{}}); get a new copy"
        # A transport file names no encoding, so its text is taken byte for byte, and decoded here.
        self._is_undecoded = program == "xport" or (program == "sas7bdat" and bool(form.encoding))
        with refusing(self._damaged, log):
            self._about = self._parse(metadataonly=True)[1]
            row_bytes = max(1, sum(self._about.variable_storage_width.values()))
            if program == "xport":
                self._check_transport_file(row_bytes)
            if data.startswith(b"<") and b"</stata_dta>" not in data[-100:]:
                raise EOFError("its end is missing")
        self._length = self._about.number_rows or len(data) // row_bytes
        self.header = tuple(map(trim, self._decoded(self._about.column_names)))

    def read_all(self, kinds: Mapping[int, Kind], most_rows: int | None) -> Batch:
        length = min(self._length, most_rows or self._length)
        check_shape(length, len(self.header), len(kinds), self._log)
        names, places, step = self._about.column_names, list(kinds), _CELLS_AT_A_TIME // (length + 1) + 1
        columns = {}
        for some in (places[start : start + step] for start in range(0, len(places), step)):
            with refusing(self._damaged, self._log):
                values, _ = self._parse(usecols=[names[at] for at in some], row_limit=most_rows or 0)
                for at in some:
                    columns[at] = self._column(at, values.pop(names[at]), kinds[at])
        return columns

    def _parse(self, **options: object) -> tuple[dict[str, list[Any]], Any]:
        read = _READERS[self._program][1]
        options |= {"output_format": "dict", "disable_datetime_conversion": True}
        if not self._is_undecoded:
            try:
                return read(io.BytesIO(self._data), **options)
            except (UnicodeDecodeError, pyreadstat.ReadstatError):
                # Text may not be in the encoding that the file declares. Any other fault comes again.
                self._is_undecoded = True
        return read(io.BytesIO(self._data), encoding="ISO-8859-1", **options)

    def _decoded(self, texts: list[str]) -> list[str]:
        if not self._is_undecoded or max("".join(texts), default="") > "\xff":
            return texts
        written = [text.encode("latin-1") for text in texts]
        return list(map(decoder(b"\n".join(written), self._encoding, self._log), written))

    def _column(self, at: int, values: list[Any], kind: Kind) -> RawCells:
        name, stored = self.header[at], self._about.column_names[at]
        stored_type, unit = self._about.readstat_variable_types[stored], None
        labels = self._about.variable_value_labels.get(stored)
        # `encode` and AUTORECODE number ids and periods anew in each file, so only their labels last.
        if labels and stored_type != "string" and kind in ("id", "period"):
            self._log.note_on(name, "read the value labels, not the numbers behind them")
            text = {each: labels.get(each, float_text(float(each), 2.0**53)) for each in set(values) - {None}}
            values, stored_type = list(map(text.get, values)), "string"
        elif labels:
            self._log.note_on(name, "read the numbers, not their value labels")
        if stored_type == "string":
            encoded = pa.array(values, pa.string()).dictionary_encode()
            array = pa.array(self._decoded(encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)
        else:
            array = pa.array(values, pa.float32() if stored_type == "float" else pa.float64())
            shown = self._about.original_variable_types[stored] or ""
            unit = next(
                (unit for form, unit in _DATES[self._program].items() if re.fullmatch(form, shown)), None
            )
        if unit and self._program == "spss":
            array = _from_1960(array, unit)
        rows = np.arange(1, len(array) + 1, dtype=np.int64)
        return RawCells(name, pa.chunked_array([array]), rows, period_format=unit)

    def _check_transport_file(self, row_bytes: int) -> None:
        """The library stops without a word at a broken row, and takes a second data set for more rows."""
        data = self._data
        start = data.index(b"HEADER RECORD*******OBS") + _XPORT_RECORD
        if data.find(b"HEADER RECORD*******MEMB", start) >= 0:
            raise self._log.refusal("holds several SAS data sets; deliver each by itself")
        if len(data) % _XPORT_RECORD or data[len(data) - (len(data) - start) % row_bytes :].strip(b" "):
            raise EOFError("its last row is incomplete")


def _from_1960(seconds: pa.Array, unit: str) -> pa.Array:
    """SPSS stores every date in seconds, a quarter too."""
    seconds = pc.subtract(pc.floor(seconds), _SPSS_SECONDS_TO_1960)
    if unit != "stata_quarter":
        return seconds
    times = pc.add(pa.scalar(np.datetime64("1960", "s")), seconds.cast(pa.int64()).cast(pa.duration("s")))
    return pc.add(pc.multiply(pc.subtract(pc.year(times), 1960), 4), pc.subtract(pc.quarter(times), 1))
