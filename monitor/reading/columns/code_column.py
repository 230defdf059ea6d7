"""Columns of flags, grades and names. What a spelling means is decided by the whole column."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from models.words import counted
from monitor.config.file_format import MissingCodes
from monitor.reading.cells import RawCells, matches
from monitor.reading.codes import ALSO_NAMES, SPREADSHEET_ERRORS, full_code, normalise_code, trim
from monitor.reading.columns.distinct import (
    DAMAGED,
    Distinct,
    Occurrences,
    TextCheck,
    categorical,
    distinct,
    once_a_batch,
    refuse_damaged,
)
from monitor.reading.problems import ReadingLog, listed


class CodeColumn:
    """Like every reader of a column: `add` each batch, `decide` for the file, then `read` each batch.

    Spellings of one number are one code, and a mark for a missing value is none. Those that are `kept` are
    the exception: what is `known` from the configuration, 1.10 beside 1.9, and NA among `names`.
    """

    def __init__(
        self,
        name: str,
        missing: MissingCodes,
        log: ReadingLog,
        known: Iterable[object] = (),
        names: bool = False,
    ) -> None:
        self._name, self._log, self._are_names = name, log, names
        self._known = {full_code(each).casefold() for each in known}
        self._absent = {spell(each) for each in missing for spell in (normalise_code, full_code)} - {""}
        self._text, self._damaged, self._dropped = TextCheck(name), Occurrences(), Occurrences()
        self.kept: set[str] = set()
        # The full codes that normalising would change, and the rows of the marks among them.
        self._open: set[str] = set()
        self._marks: dict[str, Occurrences] = {}
        self._fewest_decimals, self._has_words, self._has_numbers = np.inf, False, False
        self._has_floats = False

    def add(self, cells: RawCells) -> Distinct | None:
        """The batch's values, unless the column is already lost."""
        self._has_floats |= cells.has_floats or pa.types.is_floating(cells.values.type)
        if (column := self._text.add(cells)) is not None:
            self.add_values(column)
        return column

    def add_values(self, column: Distinct) -> None:
        codes, full, dropped = self._normalised(column)
        self._damaged.add(column, matches(column.text, DAMAGED))
        self._dropped.add(column, dropped)
        self._open.update(full[full != codes])
        for mark in set(full[(codes == "") & (full != "")]):
            self._marks.setdefault(mark, Occurrences()).add(column, full == mark)
        is_number = matches(pa.array(codes, pa.string()), r"^-?\d+(\.\d+)?$")
        self._has_numbers |= bool(is_number.any())
        self._has_words |= bool((~is_number & (codes != "")).any())
        decimals = (len(each.partition(".")[2]) for each in full[is_number] if "." in each)
        self._fewest_decimals = min([self._fewest_decimals, *decimals])

    def decide(self) -> None:
        self._text.check(self._log)
        refuse_damaged(self._damaged, self._name, self._log)
        if self._dropped:
            self._note(f"took {counted(self._dropped.count, 'value')} as missing")
        with_zeros = self._open - set(self._marks)
        self.kept = {code for code in self._open if code.casefold() in self._known}
        is_on_scale = self._are_names and bool(self._known)
        # A program that pads numbers with zeros gives all of them as many decimals.
        if not is_on_scale and any(
            len(each.partition(".")[2]) > self._fewest_decimals for each in with_zeros
        ):
            self.kept |= with_zeros
            self._note(f"kept the last zero of {listed(sorted(with_zeros), 3)}, which other values lack")
        if self._are_names and not is_on_scale:
            self._decide_marks()
        if is_on_scale:
            self._refuse_lost_zeros(padded=with_zeros - self.kept)

    def read(self, cells: RawCells) -> pd.Categorical:
        column = distinct(cells)
        return categorical(self.codes(column), column.index)

    def codes(self, column: Distinct) -> pa.Array:
        """The code of each distinct value, which is empty for a missing one."""
        codes, full, _ = self._normalised(column)
        is_kept = pd.Index(full).isin(self.kept)
        return pa.array(np.where(is_kept, full, codes), pa.string())

    @property
    def taken_as_written(self) -> set[str]:
        """The spellings that stand for no other code, even in a batch that lacks them."""
        return self.kept if self._has_floats else self.kept | {each for each in self._known if "." in each}

    def _refuse_lost_zeros(self, padded: set[str]) -> None:
        """On a scale with both 1.1 and 1.10, a column that has been through numbers shows only one."""
        twins = sorted(each for each in self._known if each != normalise_code(each) in self._known)
        if twins and (padded or (self._has_floats and self.kept.isdisjoint(twins))):
            self._log.problem(
                f"was written as numbers, which cannot tell the grade {twins[0]!r} from "
                f"{normalise_code(twins[0])!r}; export it as text",
                column=self._name,
            )

    def _decide_marks(self) -> None:
        for mark, found in sorted(self._marks.items()):
            rows = counted(found.count, "row")
            if mark in ALSO_NAMES and (self._has_words or not self._has_numbers):
                self.kept.add(mark)
                remedy = f'{self._log.setting("missing_values")} = {{ "{self._name}" = ["{mark}"] }}'
                self._note(f"took {mark!r} as a name in {rows}; if it marks a missing value, set {remedy}")
            else:
                self._note(f"took {mark!r} as missing in {rows}")

    def _note(self, what: str) -> None:
        self._log.note_on(self._name, what)

    @once_a_batch
    def _normalised(
        self, column: Distinct
    ) -> tuple[NDArray[np.object_], NDArray[np.object_], NDArray[np.bool_]]:
        """Each value's normal and full code, and whether the settings or a spreadsheet's error drop it."""
        written = column.text.to_pylist()
        codes = [normalise_code(value) for value in written]
        full = [
            full_code(text) if not code or "." in code else code
            for text, code in zip(written, codes, strict=True)
        ]
        dropped = np.array(
            [
                code in self._absent or whole in self._absent or trim(text).lower() in SPREADSHEET_ERRORS
                for text, code, whole in zip(written, codes, full, strict=True)
            ],
            bool,
        )
        return (
            np.where(dropped, "", np.array(codes, object)),
            np.where(dropped, "", np.array(full, object)),
            dropped,
        )
