"""Which rows are forecasts with an outcome, and the sums of each cohort."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.data.exits import Exit
from models.sample.cohorts import Cohorts
from models.sample.outcomes import Estimator

_CERTAIN = 0.999
_DEFAULT_WORDS = ("default", "defaulted", "in default", "def", "dflt", "npl", "non-performing", "ausfall")
_AGENCY_GRADES, _AGENCY_DEFAULTS = ("aaa", "aa", "bbb", "bb", "ccc", "baa", "ba", "caa"), ("d", "sd", "rd")


class Standing(IntEnum):
    """Whether a row counts. Of several reasons why it does not, the last one applies."""

    JUDGED = 0
    NO_FORECAST = 1
    NO_OUTCOME = 2
    ALREADY_IN_DEFAULT = 3


def marks_default(pds: Floats) -> Bools | None:
    """Banks give an obligor in default a PD of 1, or just below. That is no forecast, and flatters every
    measure. None if no row has one.
    """
    marked = pds >= float(np.float32(_CERTAIN) - 1e-7)
    return marked if marked.any() and (marked := marked & (pds <= 1)).any() else None


def named_as_default(grades: Sequence[str]) -> tuple[str, ...]:
    """The grades whose names say default. A "D" does so among numbers or an agency's, not among A to G."""
    names = [grade.strip().casefold() for grade in grades]
    is_agency = any(name.rstrip("+-123") in _AGENCY_GRADES for name in names)
    numbered = [name for name in names if re.fullmatch(r"[^a-d\d]{0,3}\d[\d.]*[a-c+-]?", name)]
    is_numbered = len(numbered) > 2 and set(names) <= {
        *numbered,
        *_AGENCY_DEFAULTS,
        *_DEFAULT_WORDS,
        "",
        "nr",
    }
    words = _DEFAULT_WORDS + _AGENCY_DEFAULTS if is_agency or is_numbered else _DEFAULT_WORDS
    return tuple(grade for grade, name in zip(grades, names, strict=True) if name in words)


def standing_of(rows: Cohorts) -> Ints:
    standing = np.isnan(rows.score).astype(np.int8)
    standing[rows.lifetime == 0] = Standing.NO_OUTCOME
    if rows.in_default is not None:
        standing[rows.in_default] = Standing.ALREADY_IN_DEFAULT
    return standing


def _by_standing() -> Floats:
    return np.zeros(len(Standing))


@dataclass(frozen=True, eq=False)
class Totals:
    """The sums of one cohort, or of several. Once its horizon has passed, they change only with its data.

    The arrays are by `Standing`. `rows` and `flagged` count rows, and `obligors` and `defaults` the book
    that they stand for, which differs if they have weights. The other sums are of the judged rows.
    """

    rows: Floats = field(default_factory=_by_standing)
    flagged: Floats = field(default_factory=_by_standing)
    obligors: Floats = field(default_factory=_by_standing)
    defaults: Floats = field(default_factory=_by_standing)
    pds: float = 0.0
    expected: float = 0.0  # from each PD for the time that it counts
    expected_exposure: float = 0.0
    defaulted_exposure: float = 0.0
    lost: int = 0  # from view, before the horizon
    left: int = 0  # otherwise than by default, within the horizon
    outside: int = 0  # scores that are no probability
    censored: int = 0  # as `lost`, but also in the horizon's last period
    prompt: int = 0  # defaults in the first period after the cohort's, of any standing

    @classmethod
    def of(cls, rows: Cohorts, horizon: int, estimator: Estimator) -> "Totals":
        standing, size = standing_of(rows), len(Standing)
        ended = np.flatnonzero(rows.defaulted(horizon))
        counts = np.bincount(standing, minlength=size) if standing.any() else np.eye(size)[0] * len(rows)
        flagged = np.bincount(standing[ended], minlength=size)
        obligors, defaults, prompt = counts, flagged, int(np.count_nonzero(rows.lifetime[ended] == 1))
        if rows.weight is not None:
            obligors = np.bincount(standing, rows.weight, size)
            defaults = np.bincount(standing[ended], rows.weight[ended], size)
        if standing.any():
            rows = rows.but(groups={}).select(standing == Standing.JUDGED.value)
        expected = rows.weighted(rows.score * (rows.periods_seen(horizon, estimator) / horizon))
        censored = rows.lifetime[rows.ended(Exit.CENSORED, horizon)]
        money = [np.nan if counts.any() else 0.0] * 2
        if rows.exposure is not None:
            exposure = np.fmax(rows.exposure, 0)
            money = [(each * exposure).sum() for each in (expected, rows.weighted(rows.defaulted(horizon)))]
        return cls(
            rows=counts.astype(float),
            flagged=flagged.astype(float),
            obligors=obligors.astype(float),
            defaults=defaults.astype(float),
            pds=float(rows.weighted(rows.score).sum()),
            expected=float(expected.sum()),
            expected_exposure=float(money[0]),
            defaulted_exposure=float(money[1]),
            lost=int(np.count_nonzero(censored < horizon)),
            left=int(np.count_nonzero(rows.ended(Exit.OTHER, horizon))),
            outside=int(np.count_nonzero((rows.score < 0) | (rows.score > 1))),
            censored=len(censored),
            prompt=prompt,
        )
