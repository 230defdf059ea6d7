"""The order of a rating's grades, and each grade's defaults."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from models.data.labels import level_key
from models.sample.sample import Sample
from monitor.errors import UsageError
from reports.assessment import GradeRow

_AGENCY = ("AAA", "AA", "A", "BBB", "BAA", "BB", "BA", "B", "CCC", "CAA", "CC", "CA", "C", "D")
_GRADE = re.compile(r"([A-Z]*)[ _-]?(\d+(?:\.\d+)?)?([A-Z]?)([+-]?)")


def grade_order(names: Sequence[str]) -> Callable[[str], tuple[object, ...]]:
    """A key for the agencies' letters, for single letters and for numbers, each with + and -."""
    parts = {name: _GRADE.fullmatch(name.upper()) for name in names if name}
    stems = {found[1] if found else "?" for found in parts.values()}
    is_agency = stems <= set(_AGENCY)
    if not is_agency and ("?" in stems or (len(stems) > 1 and max(map(len, stems)) > 1)):
        raise UsageError(
            f"The order of the grades {', '.join(sorted(parts)[:8])} is not evident. List them with --scale, "
            "the safest first, or name a column with each grade's rank or PD with --score or --pd."
        )

    # Beside 1.9, the grade 1.10 is the tenth of its class, and no decimal.
    counts_on = any(re.search(r"\.[1-9]0$", name) for name in parts)

    def key(name: str) -> tuple[object, ...]:
        found = parts[name]
        assert found
        stem = _AGENCY.index(found[1]) if is_agency else found[1]
        number = tuple(map(int, (found[2] or "0").split("."))) if counts_on else (float(found[2] or 0),)
        return stem, number, found[3], ("+", "", "-").index(found[4])

    return key


def on_scale(names: Sequence[str], scale: Sequence[str], not_rated: Sequence[str]) -> list[str]:
    """Each name as the scale spells it, or empty for no grade."""
    known = dict.fromkeys(map(level_key, ["", *not_rated]), "") | {level_key(each): each for each in scale}
    if strays := [name for name in names if level_key(name) not in known]:
        raise UsageError(f"--scale lacks the grade {strays[0]!r}. List every grade, the safest first.")
    return [known[level_key(name)] for name in names]


def grade_rows(sample: Sample, names: Sequence[str]) -> list[GradeRow]:
    rows = sample.window.rows.load(0)
    if rows.grade is None:
        return []
    place = np.nan_to_num(rows.grade, nan=len(names)).astype(int)
    columns = (
        np.ones(len(rows)),
        rows.defaulted(sample.horizon),
        rows.score if sample.has_pds else rows.score * np.nan,
    )
    sums = np.array([np.bincount(place, rows.weighted(each), len(names) + 1) for each in columns]).T.tolist()
    return [GradeRow(name, *each) for name, each in zip([*names, "(missing)"], sums, strict=True) if each[0]]
