"""Finds the rows whose obligor is in default already, by its PD, its grade or its status."""

import json
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats
from models.sample.counting import marks_default, named_as_default
from models.words import counted
from monitor.assessing.request import Columns, InDefaultKeys
from monitor.config.conditions import columns_tested
from monitor.errors import UsageError
from monitor.reading.codes import event_code, name_key
from monitor.reading.filtering import TestedColumn, rows_meeting
from monitor.reading.guessing import STATUS, flagged, has_words, is_evident_status
from monitor.reading.problems import listed
from monitor.reading.table import Column

_CODE, _NUMBER = "status ", "status as number "


@dataclass(eq=False)
class InDefault:
    """`marks` say in words what showed it, and `doubts` what else may."""

    rows: Bools
    grades: list[str] = field(default_factory=list)
    marks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def add(self, rows: Bools | None, mark: str) -> None:
        if rows is not None and (rows & ~self.rows).any():
            self.rows |= rows
            self.marks.append(mark)


@dataclass(frozen=True)
class StatusMark:
    """What in a column may say that an obligor is in default already. With a `doubt`, the user decides."""

    test: list[str] | dict[str, float]  # as in a condition of the configuration
    rows: Bools
    doubt: str


def status_mark(values: pd.Series, defaulted: Bools) -> StatusMark | None:
    """From the whole of a `STATUS` column, as categories, and each row's outcome."""
    name, is_evident = str(values.name), is_evident_status(values)
    codes = pd.Series(values.cat.categories, dtype=object)
    if has_words(name, "dpd|days past due"):
        marks = (pd.to_numeric(codes, errors="coerce") > 90).to_numpy()
    elif has_words(name, "stage"):
        marks = codes.str.fullmatch(r"(?i)(s|stage)?\W?3").to_numpy(bool)
    else:
        marks = flagged(codes) & (is_evident or ~codes.str.fullmatch(r"[1tT]|true").to_numpy(bool))
    rows = marks[values.cat.codes.to_numpy()]
    doubt = "" if is_evident else "its name does not show of which date it is"
    if STATUS.rank(name) == 0 and len(codes) == 2 and "" not in set(codes) and not rows.any():
        rows = (values == values.value_counts().idxmin()).to_numpy()
        marks, doubt = codes.isin(values[rows][:1]).to_numpy(), "its codes do not say which is the default"
    if not rows.any():
        return None
    if rows.mean() > 0.5:
        doubt = "most rows have it"
    elif (defaulted & ~rows).sum() < 0.1 * defaulted.sum():
        doubt = "nearly all defaults have it, as if it told of a later date"
    return StatusMark(
        {"above": 90} if has_words(name, "dpd|days past due") else list(codes[marks]), rows, doubt
    )


def grades_of_defaulters(grades: pd.Series, defaulted: Bools) -> list[str]:
    """Those with so many defaults that they may be default grades, whatever their names."""
    if not 0 < defaulted.sum() < len(defaulted) / 2:
        return []
    rates = pd.Series(defaulted, grades.index).groupby(grades, observed=True).agg(["mean", "size"])
    found = rates.index[(rates["mean"] >= 0.9) & (rates["size"] >= 10)]
    return [grade for grade in found if grade]


def status_columns(columns: Columns, marks: InDefaultKeys) -> dict[str, Column]:
    """Those that `find_in_default` needs in its frame."""
    if marks.in_default_when is None:
        return {_CODE + name: Column(name, "code", required=False) for name in columns.statuses}
    tested = columns_tested(marks.in_default_when)
    if name_key(columns.outcome) in map(name_key, tested):
        raise UsageError(
            f"--set in_default_when names the outcome {columns.outcome!r}, so every default would be left "
            "out; name a column with the status on the date of the PD."
        )
    numbers = {_NUMBER + name: Column(name, "number", mixed=True) for name in tested if tested[name]}
    return {_CODE + name: Column(name, "code", mixed=True) for name in tested} | numbers


def find_in_default(
    frame: pd.DataFrame, columns: Columns, marks: InDefaultKeys, pds: Floats | None, defaulted: Bools
) -> InDefault:
    found = InDefault(np.zeros(len(frame), bool))
    if pds is not None:
        found.add(marks_default(pds), "a PD of 99.9% or more")
    if columns.rating:
        _by_grade(frame["rating"], marks, found)
    if marks.in_default_when:
        _by_condition(frame, marks, found)
    for name in columns.statuses if marks.in_default_when is None else ():
        if _CODE + name in frame:
            _by_status(frame[_CODE + name].rename(name), defaulted, found)
    if columns.rating and marks.default_grades is None:
        found.doubts += [
            f"Nearly every row of the grade {grade!r} is a default. If its obligors are in default already, "
            f"add --set 'default_grades={json.dumps([grade], ensure_ascii=False)}'."
            for grade in grades_of_defaulters(frame["rating"][~found.rows], defaulted[~found.rows])
        ]
    return found


def _by_grade(ratings: pd.Series, marks: InDefaultKeys, found: InDefault) -> None:
    names = list(ratings.cat.categories)
    found.grades = list(named_as_default(names))
    if marks.default_grades is not None:
        given = set(map(event_code, marks.default_grades))
        found.grades = [name for name in names if event_code(name) in given]
        if given and not found.grades:
            found.doubts.append(f"No row has a grade that default_grades names. They have {listed(names)}.")
    found.add(ratings.isin(found.grades).to_numpy(), f"the grade {listed(found.grades)}")


def _by_condition(frame: pd.DataFrame, marks: InDefaultKeys, found: InDefault) -> None:
    condition = marks.in_default_when or ()
    tested = {
        name: TestedColumn(frame[_CODE + name].array, frame[_NUMBER + name].to_numpy() if compared else None)
        for name, compared in columns_tested(condition).items()
    }
    rows = rows_meeting(condition, tested, len(frame))
    found.add(rows, "what in_default_when names")
    if not rows.any():
        held = "; ".join(
            f"{name!r} holds {listed(list(each.codes.categories), 10)}" for name, each in tested.items()
        )
        found.doubts.append(f"No row meets in_default_when: {held}.")


def _by_status(values: pd.Series, defaulted: Bools, found: InDefault) -> None:
    mark = status_mark(values, defaulted)
    if mark is None or not (more := int((mark.rows & ~found.rows).sum())):
        return
    if not mark.doubt:
        found.add(mark.rows, f"{listed(list(mark.test))} in {values.name!r}")
        found.doubts.append(
            f"{values.name!r} is taken for the status on the date of the PD. If it is of a later date, it "
            "takes real defaults away; then add --set 'in_default_when=[]'."
        )
        return
    name, test = (json.dumps(each, ensure_ascii=False) for each in (values.name, mark.test))
    condition = "{" + name + " = " + test.replace('": ', '" = ') + "}"
    found.doubts.append(
        f"{values.name!r} may mark {counted(more, 'row')} as in default already, but {mark.doubt}. "
        f"They count. If it is the status on the date of the PD, add --set 'in_default_when={condition}'."
    )
