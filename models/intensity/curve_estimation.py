"""Estimates one exit's Nelson-Siegel curves directly, on the pseudo-likelihood of all forward starts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.compute.parallel import map_on_cores
from models.data.exits import EXIT_NAMES, ExitName
from models.hazard import intensity
from models.intensity.curves import NEUTRAL_DECAY, Curves, NearestCurves, free_loadings, loadings
from models.intensity.estimation import EVENT_WORDS
from models.intensity.faults import aliased_terms, separating_terms
from models.intensity.sample import Sample, SamplePart
from models.regression.aliasing import independent_terms, restricted_inverse

_MOST_PASSES = 60
_GAIN_TOLERANCE, _STEP_TOLERANCE = 1e-6, 1e-2  # under separation the gain vanishes, but the steps do not
_SCAN_ABOVE = 1e-2
_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class TermStructure:
    """One exit's curves, per year. A term without an estimate has NaN in `rho`."""

    exit: ExitName
    forwards: int  # how many forward starts it rests on
    rows: int
    events: int
    status: Literal["converged", "reduced", "no_events", "failed"]
    message: str
    rho: Floats  # by term and loading
    decay: Floats  # years
    root: Floats  # by term, loading and independent normal: the error of the curves, clustered by obligor
    log_likelihood: float = np.nan

    @property
    def usable(self) -> bool:
        return self.status in ("converged", "reduced")

    def values(self, years: Floats) -> Floats:
        """The coefficients, by forward start and term."""
        return np.einsum("khj,kj->hk", loadings(years, np.log(self.decay))[..., :3], self.rho)

    def errors(self, years: Floats) -> Floats:
        """What independent standard normals add to `values`, along a last axis."""
        return (loadings(years, np.log(self.decay)) @ self.root).transpose(1, 0, 2)


def estimate_curves(
    sample: Sample, exit: ExitName, names: Sequence[str], per_year: int, previous: TermStructure | None
) -> TermStructure:
    """Each pass over the rows gives a quadratic, which is then maximised over the curves."""
    positions = EXIT_NAMES.index(exit) * sample.horizon + np.arange(sample.horizon)
    positions = positions[sample.rows[positions] > 0]
    rows, events, size = int(sample.rows[positions].sum()), int(sample.events[positions].sum()), len(names)
    blank = (np.full((size, 3), np.nan), np.full(size, NEUTRAL_DECAY), np.zeros((size, 4, 0)))
    result, words = TermStructure(exit, len(positions), rows, events, "failed", "", *blank), EVENT_WORDS[exit]
    if rows == 0:
        return replace(result, message="the window has no row with all covariates and a known outcome")
    if events == 0:
        return replace(result, status="no_events", message=f"the window has no {words}")
    if events == rows:
        return replace(result, message=f"all rows of the window are {words}")

    climb = _Climb(sample, positions, per_year)
    if previous is not None and previous.usable and len(previous.rho) == size:
        climb.try_start(previous)
    root = climb.error_root() if climb.run() else None
    if root is None:
        message = separating_terms(sample, positions[0], climb.kept, climb.last_step, names, words)
        return replace(result, message=message)
    rho, decay = blank[0].copy(), blank[1].copy()
    rho[climb.kept], decay[climb.kept] = climb.curves.rho, np.exp(climb.curves.log_decay)
    rho[0, 0] += np.log(per_year)
    return replace(
        result,
        status="converged" if climb.kept.all() else "reduced",
        message=aliased_terms(climb.gram, climb.kept, names, climb.eventless, words),
        rho=rho,
        decay=decay,
        root=root,
        log_likelihood=climb.value,
    )


class _Climb:
    """Coefficients are per period, in the covariates' own units, for the `kept` terms."""

    def __init__(self, sample: Sample, positions: Ints, per_year: int) -> None:
        self._sample, self._positions, self._per_year = sample, positions, per_year
        self._years = np.arange(len(positions)) / per_year
        size = len(sample.reach)
        constant = np.zeros((len(positions), size))
        constant[:, 0] = np.log(-np.log1p(-sample.events[positions].sum() / sample.rows[positions].sum()))
        self.gram = sample.likelihood(positions[:1], constant[:1], True)[2][0]
        self.eventless = np.asarray(sample.eventless[positions].all(axis=0))
        self.kept: Bools = independent_terms((self.gram * np.outer(~self.eventless, ~self.eventless))[None])[
            0
        ]
        self._to_standard = np.linalg.inv(sample.to_original)[:, self.kept].astype(float)
        rho = np.zeros((self.kept.sum(), 3))
        rho[0, 0] = constant[0, 0]
        self.curves = Curves(rho, np.full(len(rho), np.log(NEUTRAL_DECAY)), constant[:, self.kept])
        self.value = float(sample.likelihood(positions, constant, False)[0].sum())
        self.last_step = np.zeros(size)
        self._quadratic: tuple[Floats, Floats] | None = None

    def try_start(self, previous: TermStructure) -> None:
        if np.array_equal(~np.isnan(previous.rho[:, 0]), self.kept) and previous.forwards <= len(self._years):
            rho, values = previous.rho[self.kept], previous.values(self._years)[:, self.kept]
            rho[0, 0] -= np.log(self._per_year)
            values[:, 0] -= np.log(self._per_year)
            self._move(Curves(rho, np.log(previous.decay[self.kept]), values))

    def run(self) -> bool:
        if self._quadratic is None:
            self._move(self.curves)
        damping, scan = 1.0, True
        for _ in range(_MOST_PASSES):
            assert self._quadratic is not None
            gradient, information = self._quadratic
            nearest = NearestCurves(self.curves.values, gradient / damping, information, self._per_year)
            try:
                with np.errstate(divide="raise", invalid="raise", over="raise"):
                    trial, gain = nearest.solve(self.curves.log_decay, scan=scan)
            except (np.linalg.LinAlgError, FloatingPointError):
                return False
            self.last_step = np.abs((trial.values - self.curves.values) @ self._to_standard.T).max(axis=0)
            if damping == 1 and gain < _GAIN_TOLERANCE and self.last_step.max() < _STEP_TOLERANCE:
                self.curves, self.value = trial, self.value + gain
                return True
            damping, scan = (1.0, gain > _SCAN_ABOVE) if self._move(trial) else (4 * damping, False)
        return False

    def error_root(self) -> Floats | None:
        """The sandwich in the curves' tangent space. Unlike that of rho and d, it is regular at rho2 = 0."""
        assert self._quadratic is not None
        forwards, every = len(self._years), loadings(self._years, self.curves.log_decay)
        bases, roots, terms = [], [], []
        for term, position in enumerate(np.flatnonzero(self.kept)):
            first = free_loadings(term == 0, forwards).start
            used = slice(first, min(4, first + forwards))
            basis, triangle = np.linalg.qr(every[term, :, used])
            back = np.zeros((len(self.kept), 4, len(triangle)))
            back[position, used] = np.linalg.inv(triangle)
            bases.append(basis)
            roots.append(back)
            terms += [term] * len(triangle)
        basis = np.hstack(bases)
        information = np.einsum("hp,hpq,hq->pq", basis, self._quadratic[1][:, terms][:, :, terms], basis)
        bread = restricted_inverse(information[None], np.ones((1, len(terms)), dtype=bool))[0]
        if np.isnan(bread).any():
            return None
        first, coefficients = int(self._positions[0]), self._to_standard @ self.curves.values.T
        along = (first, first // self._sample.horizon, coefficients, basis, self._to_standard[:, terms])
        parts = list(
            self._sample.parts.map(lambda part: np.linalg.qr(_obligor_scores(part, *along) @ bread).R)
        )
        return (
            np.concatenate(roots, axis=2)
            @ (parts[0] if len(parts) == 1 else np.linalg.qr(np.vstack(parts)).R).T
        )

    def _move(self, curves: Curves) -> bool:
        standard = self._to_standard
        value, gradient, hessian = self._sample.likelihood(self._positions, curves.values @ standard.T, True)
        if not value.sum() >= self.value - 1e-11 * abs(self.value):
            return False
        self.curves, self.value = curves, float(value.sum())
        self._quadratic = gradient @ standard, standard.T @ hessian @ standard
        return True


def _obligor_scores(
    sample: SamplePart, first: int, kind: int, coefficients: Floats, basis: Floats, columns: Floats
) -> Floats:
    """Each obligor's score along each column of `basis`, whose covariate is `x @ columns`.

    `first` is the regression of the exit's first forward start.
    """
    forwards, survived = np.arange(coefficients.shape[1]), sample.survived[kind]
    starts = np.flatnonzero(np.r_[True, sample.obligor[1:] != sample.obligor[:-1], True])

    def part(chunk: tuple[int, int]) -> Floats:
        rows = slice(starts[chunk[0]], starts[chunk[1]])
        rates = intensity(sample.x[rows] @ coefficients)
        forward = sample.event[rows] - first
        hit = np.flatnonzero((forward >= 0) & (forward < len(forwards)))
        own = np.minimum(rates[hit, forward[hit]], 700.0)
        rates *= forwards < survived[rows, None]
        rates[hit, forward[hit]] = -own / np.expm1(own)
        return -np.add.reduceat(
            (rates @ basis) * (sample.x[rows] @ columns), starts[slice(*chunk)] - rows.start
        )

    cuts = np.unique(np.r_[np.searchsorted(starts, np.arange(0, len(sample.x), _CHUNK)), len(starts) - 1])
    return np.concatenate([np.empty((0, basis.shape[1])), *map_on_cores(part, list(pairwise(cuts.tolist())))])
