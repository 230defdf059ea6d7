"""Stata and SAS files, through pandas' readers.

Dates are left as the counts that these formats store, since pandas would turn a quarter into a day.
"""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import ClassVar

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.io.sas import sas_constants
from pandas.io.sas.sas7bdat import SAS7BDATReader
from pandas.io.sas.sas_xport import XportReader
from pandas.io.stata import StataReader

from monitor.config.file_format import FileFormat
from monitor.errors import InputError
from monitor.reading.cells import Batch, Kind, RawCells, WholeFile, check_shape, float_text
from monitor.reading.codes import trim
from monitor.reading.formats.text import decoder
from monitor.reading.problems import ReadingLog

_STATA_FORMATS = {
    "td": "stata_date",
    "d": "stata_date",
    "tc": "stata_datetime",
    "tC": "stata_datetime",
    "tm": "stata_month",
    "tq": "stata_quarter",
}
_CHUNK_CELLS = 2_000_000
_XPORT_RECORD = 80
# What pandas makes of a zero in IBM floating point.
_XPORT_ZERO = 2.0**-260


class StataFile(WholeFile):
    def __init__(self, data: bytes, log: ReadingLog) -> None:
        self._log = log
        self._reader = StataReader(io.BytesIO(data), convert_dates=False, convert_categoricals=False)
        with _reading("Stata", log):
            if data.startswith(b"<") and b"</stata_dta>" not in data[-100:]:
                raise EOFError("its end is missing")
            self._names = list(self._reader.variable_labels())
            # pandas has no public access to these. A read of some columns shortens the lists.
            self._formats, self._label_sets = list(self._reader._fmtlist), list(self._reader._lbllist)
            self._length = int(self._reader._nobs)
        self.header = tuple(map(trim, self._names))

    def read_all(self, kinds: Mapping[int, Kind], most_rows: int | None) -> Batch:
        check_shape(self._length, len(self.header), len(kinds), self._log)
        length = min(self._length, most_rows or self._length)
        with _reading("Stata", self._log), self._reader:
            frame = self._reader.read(length or None, columns=[self._names[at] for at in kinds])
            labels = self._reader.value_labels()
            if len(frame) != length:
                raise EOFError("rows are missing")
        rows = np.arange(1, length + 1, dtype=np.int64)
        columns = {}
        for at, kind in kinds.items():
            name, values = self.header[at], frame[self._names[at]]
            names = labels.get(self._label_sets[at])
            # `encode` numbers ids and periods anew in each file, so only their labels last.
            if names and kind in ("id", "period"):
                self._log.note_on(name, "read the value labels, not the numbers behind them")
                text = {
                    value: names.get(value, float_text(float(value), 2.0**53)) for value in values.unique()
                }
                values = values.map(text)
            elif names:
                self._log.note_on(name, "read the numbers, not their value labels")
            unit = re.match(r"%-?(t[dcCmq]|d)", self._formats[at])
            array = pa.chunked_array([pa.array(values, from_pandas=True)])
            columns[at] = RawCells(name, array, rows, period_format=_STATA_FORMATS[unit[1]] if unit else None)
        return columns


class _DataSetReader(SAS7BDATReader):
    """pandas returns rows that are marked as deleted like any other, so their number is looked up."""

    deleted_rows = 0

    def _process_rowsize_subheader(self, offset: int, length: int) -> None:
        super()._process_rowsize_subheader(offset, length)
        self.deleted_rows = self._read_uint(offset + 7 * self._int_length, self._int_length)

    # pandas 3.1 calls the functions in this table of the class, and so would pass over the method above.
    _subheader_processors: ClassVar = [
        _process_rowsize_subheader,
        *getattr(SAS7BDATReader, "_subheader_processors", [])[1:],
    ]


class SasFile(WholeFile):
    """A data set (.sas7bdat) or a version 5 transport file (.xpt)."""

    def __init__(self, data: bytes, transport: bool, form: FileFormat, log: ReadingLog) -> None:
        self._log, self._transport, self._encoding = log, transport, form.encoding
        with _reading("SAS", log):
            if transport:
                self._reader = XportReader(io.BytesIO(data), encoding=None)
                self._length = self._reader.nobs = self._count_transport_rows(data)
                names, formats = self._reader.columns, [field["nform"] for field in self._reader.fields]
            else:
                self._reader = _DataSetReader(
                    io.BytesIO(data), convert_dates=False, convert_header_text=False
                )
                if self._reader.deleted_rows:
                    raise log.refusal(
                        "still holds rows that were deleted in place; copy the data set in a DATA step"
                    )
                self._length = self._reader.row_count
                names, formats = self._reader.column_names, self._reader.column_formats
                declared = self._reader.inferred_encoding
                if self._encoding is None and not declared.startswith("unknown"):
                    self._encoding = declared
            self.header = tuple(
                trim(self._decode([name])[0] if isinstance(name, bytes) else name) for name in names
            )
        self._formats = [name.decode("latin-1").upper().rstrip("0123456789. ") for name in formats]

    def read_all(self, kinds: Mapping[int, Kind], most_rows: int | None) -> Batch:
        check_shape(self._length, len(self.header), len(kinds), self._log)
        length = min(self._length, most_rows or self._length)
        chunks: dict[int, list[np.ndarray]] = {at: [] for at in kinds}
        step = max(1, _CHUNK_CELLS // max(1, len(self.header)))
        with _reading("SAS", self._log), self._reader:
            for start in range(0, length, step):
                frame = self._reader.read(size := min(step, length - start))
                if len(frame) != size:
                    raise EOFError("rows are missing")
                for at in kinds:
                    chunks[at].append(frame.iloc[:, at].to_numpy(copy=True))
            arrays = {at: self._array(np.concatenate(chunks[at] or [np.empty(0)])) for at in kinds}
        rows = np.arange(1, length + 1, dtype=np.int64)
        return {
            at: RawCells(
                self.header[at], pa.chunked_array([array]), rows, period_format=self._period_format(at)
            )
            for at, array in arrays.items()
        }

    def _count_transport_rows(self, data: bytes) -> int:
        """pandas' own count takes blank text near the end for padding, and loses the last rows."""
        start, size = self._reader.record_start, self._reader.record_length
        if data.find(b"HEADER RECORD*******MEMBER ", start) >= 0:
            raise self._log.refusal("holds several SAS data sets; deliver each by itself")
        count = (len(data) - start) // size
        if len(data) % _XPORT_RECORD or data[start + count * size :].strip(b" "):
            raise EOFError("its last row is incomplete")
        while (
            count
            and len(data) - (last := start + (count - 1) * size) < _XPORT_RECORD
            and not data[last:].strip(b" ")
        ):
            count -= 1
        return count

    def _array(self, values: np.ndarray) -> pa.Array:
        if values.dtype.kind == "f":
            return pa.array(
                np.where(np.abs(values) == _XPORT_ZERO, 0.0, values) if self._transport else values
            )
        index, texts = pd.factorize(values)
        return pa.array(self._decode(list(texts)), pa.string()).take(pa.array(index, mask=index < 0))

    def _decode(self, texts: list[bytes]) -> list[str]:
        return list(map(decoder(b"\n".join(texts), self._encoding, self._log), texts))

    def _period_format(self, at: int) -> str | None:
        if self._formats[at] in sas_constants.sas_datetime_formats:
            return "sas_datetime"
        return "sas_date" if self._formats[at] in sas_constants.sas_date_formats else None


@contextmanager
def _reading(program: str, log: ReadingLog) -> Iterator[None]:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except InputError:
        raise
    except Exception as error:  # On a damaged file, these readers raise whatever the damage leads to.
        raise log.refusal(
            f"is a {program} file that is cut off or damaged ({error}); get a new copy"
        ) from None
    if any(issubclass(warning.category, UnicodeWarning) for warning in caught):
        log.note("Some text is not UTF-8 and was read as Latin-1.")
