"""The rows of one window, arranged for fitting every exit and forward start together."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.compute.parallel import map_on_cores
from models.compute.shards import Shards
from models.data.exits import Exit
from models.intensity.kernels import (
    GRADIENT,
    HESSIAN,
    INFORMATION,
    LANES,
    TILE,
    Sums,
    grouped_pass,
    rescale,
    single_pass,
)

_CHUNK = 32_768  # rows a task; fixed, so that sums do not depend on the number of cores
_SCALING_ROWS = 2_000
_OVERFLOWING = 1e154
_FEW = 2  # regressions, for which a pass each is quicker


class WindowRows(NamedTuple):
    """`x` has the intercept first and no NaN. An obligor's rows are adjacent."""

    x: Floats
    obligor: Ints
    lifetime: Ints
    exit: Ints


class _Counts(NamedTuple):
    events: Ints  # by regression
    rows: Ints
    marked: Ints  # by indicator, the rows that have it
    marked_events: Ints  # by indicator and regression
    size: int


@dataclass(frozen=True, eq=False)
class SamplePart:
    """One shard's rows, as `kernels` describes them. Each of the `chunks` holds whole obligors."""

    x: Floats
    obligor: np.ndarray  # only tells each from the next
    survived: Ints
    event: Ints
    chunks: list[tuple[int, int]]
    reach: Floats
    counts: _Counts

    @classmethod
    def of(cls, rows: WindowRows, horizon: int, levels: Sequence[int], centre: Floats, scale: Floats) -> Self:
        """The rows' `x` is overwritten."""
        x, (_, obligor, lifetime, exit) = np.ascontiguousarray(rows.x), rows
        kind: type = np.int8 if 2 * horizon < 2**7 else np.int32
        early = np.flatnonzero(lifetime <= horizon)
        default, other, lifetime = exit[early] == Exit.DEFAULT, exit[early] == Exit.OTHER, lifetime[early]
        survived: Ints = np.full((2, len(x)), horizon, kind)
        event: Ints = np.full(len(x), -1, kind)
        survived[:, early] = lasted = lifetime - np.array([default, default | other])
        event[ended := early[default | other]] = (other * horizon + lifetime - 1)[default | other]
        events = np.bincount(event[ended], minlength=2 * horizon)
        survivors = [len(x) - np.bincount(each, minlength=horizon + 1).cumsum()[:-1] for each in lasted]
        marked = np.array([np.count_nonzero(x[:, column]) for column in levels], np.int64)
        by_level = [
            np.bincount(event[ended[x[ended, column] > 0]], minlength=2 * horizon) for column in levels
        ]
        counts = _Counts(events, np.concatenate(survivors) + events, marked, np.array(by_level), len(x))
        starts = np.flatnonzero(np.r_[True, obligor[1:] != obligor[:-1], True])
        turns = np.arange(len(starts) - 1).astype(np.uint8).repeat(np.diff(starts))[: len(x)]
        cuts = np.unique(np.r_[starts[np.searchsorted(starts, np.arange(0, len(x), _CHUNK))], len(x)])
        chunks = list(pairwise(cuts.tolist())) or [(0, 0)]
        return cls(x, turns, survived, event, chunks, rescale(x, centre, 1 / scale), counts)

    def outcomes(self, regression: int, horizon: int) -> tuple[Bools, Bools]:
        """Which rows are in a regression without an event, and which with one."""
        kind, forward = divmod(regression, horizon)
        return self.survived[kind] > forward, self.event == regression

    def sums(self, regressions: Ints, coefficients: Floats, horizon: int, depth: int) -> Sums:
        """The kernels' `Sums`, with a row for each regression."""
        count, size = coefficients.shape
        pairs = size * (size + 1) // 2
        order = np.argsort(regressions % horizon, kind="stable")
        lanes = np.pad(order, (0, -count % LANES), "edge").reshape(-1, LANES)
        groups = np.ascontiguousarray(coefficients[lanes].mT), regressions[lanes]
        # A square that overflows must spoil the same sums, whichever regressions share the pass.
        finite = bool(self.reach.max() < _OVERFLOWING)

        def over(span: tuple[int, int]) -> Floats:
            chunk = self.x, self.obligor, self.survived, self.event, *span
            if count <= (_FEW if finite else 1):
                found = np.zeros((4, count, pairs))
                for k, regression in enumerate(regressions.tolist()):
                    single_pass(chunk, coefficients[k].copy(), regression, horizon, depth, tuple(found[:, k]))
                return found
            found = np.zeros((4, len(lanes), pairs + TILE, LANES))
            grouped_pass(chunk, groups, horizon, depth, tuple(found), finite)
            return found.mT.reshape(4, lanes.size, -1)[:, np.argsort(order), :pairs]

        value, moments, curvature, outer = np.sum(map_on_cores(over, self.chunks), axis=0)
        # The first column of x is the intercept, so the first moment holds the survivors' intensities.
        return value[:, 0] - moments[:, 0], -moments[:, :size], curvature, outer


class WindowSample:
    """Regression `kind * horizon + forward` is for that exit (0 default, 1 other) and forward start.

    Columns are centred and scaled for the solver's sake; `to_original` undoes that on coefficients.
    `reach` is each scaled column's largest absolute value. By regression, `eventless` marks those of the
    columns `levels`, which are indicators, whose rows have no event.
    """

    def __init__(
        self,
        book: WindowRows | Shards[WindowRows],
        horizon: int,
        levels: Sequence[int] = (),
        typical: Floats | None = None,
    ) -> None:
        """The rows' `x` is overwritten. It is scaled as the `typical` rows are, or else the first shard's."""
        shards = Shards.of(book)
        centre, scale = (
            shards.on_sample(lambda rows: _scaling(rows.x)) if typical is None else _scaling(typical)
        )
        self.horizon, self.to_original = horizon, _back(centre, scale)
        self.parts = shards.view(lambda rows: SamplePart.of(rows, horizon, levels, centre, scale)).kept()
        counts, reaches = self.parts.sum(lambda part: (part.counts, [part.reach]))
        self.events, self.rows, self.reach = counts.events, counts.rows, np.max(reaches, axis=0)
        self.eventless = np.zeros((2 * horizon, len(centre)), dtype=bool)
        for column, marked, events in zip(levels, counts.marked, counts.marked_events, strict=True):
            self.eventless[:, column] = (events == 0) & (0 < marked < counts.size)

    def likelihood(self, regressions: Ints, coefficients: Floats, with_hessian: bool) -> tuple[Floats, ...]:
        """Each regression's log-likelihood, gradient and minus Hessian (zero unless asked for)."""
        value, gradient, hessian, _ = self._sums(
            regressions, coefficients, HESSIAN if with_hessian else GRADIENT
        )
        return value, gradient, self._symmetric(hessian)

    def information(self, regressions: Ints, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """Each regression's Fisher information, its score's covariance by obligor, and its score."""
        _, score, information, outer = self._sums(regressions, coefficients, INFORMATION)
        return self._symmetric(information), self._symmetric(outer), score

    def _sums(self, regressions: Ints, coefficients: Floats, depth: int) -> Sums:
        horizon = self.horizon
        return self.parts.sum(lambda part: part.sums(regressions, coefficients, horizon, depth))

    def _symmetric(self, triangles: Floats) -> Floats:
        size = len(self.reach)
        row, column = np.triu_indices(size)
        matrices = np.empty((len(triangles), size, size))
        matrices[:, row, column] = matrices[:, column, row] = triangles
        return matrices


def standardise(x: Floats) -> tuple[Floats, Floats]:
    """Centre and scale in place; return the map back and the reach."""
    centre, scale = _scaling(x)
    return _back(centre, scale), rescale(x, centre, 1 / scale)


def _scaling(x: Floats) -> tuple[Floats, Floats]:
    """A centre and a scale that outliers do not move."""
    if not len(x):
        return np.zeros(x.shape[1]), np.ones(x.shape[1])
    low, centre, high = np.quantile(x[:: max(1, len(x) // _SCALING_ROWS)], [0.1, 0.5, 0.9], axis=0)
    scale = high - low
    centre[0], scale[0] = 0.0, 1.0
    for column in np.flatnonzero(scale == 0):
        scale[column] = np.ptp(x[:, column]) or 1.0
    return centre, scale


def _back(centre: Floats, scale: Floats) -> Floats:
    back = np.eye(len(centre))
    back[0] -= centre
    return back / scale
