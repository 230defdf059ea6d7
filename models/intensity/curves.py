"""Nelson-Siegel curves of a coefficient against the forward start (Duan and Fulop 2013, eq. 18).

With the forward start t in years:

    b(t) = rho0 + rho1 L(t/d) + rho2 [L(t/d) - exp(-t/d)],   L(x) = (1 - exp(-x)) / x

Only the intercept has a rho0, since today's covariates say nothing about the far future. The decay d lies
between one period (at most a quarter) and 10 years. The search scans each decay's range in turn, so it can
end in a local optimum. With no more forward starts than rho, a curve passes through the separate estimates
and d is one year.

One exit's curves are estimated directly, on the pseudo-likelihood of all its forward starts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import optimize

from models.compute.arrays import Bools, Floats, Ints
from models.compute.parallel import map_on_cores
from models.data.exits import EXIT_NAMES, ExitName
from models.hazard import intensity
from models.intensity.estimation import Status, aliased_terms, separating_terms, unfitted_status
from models.intensity.sample import SamplePart, WindowSample
from models.regression.newton import estimable_terms, inverse_of
from models.words import EVENTS

NEUTRAL_DECAY = 1.0  # years
_LONGEST_DECAY, _LONGEST_LEAST_DECAY = 10.0, 0.25
_SCAN_POINTS, _SCAN_SWEEPS = 13, 3
_MOST_PASSES = 60
_GAIN_TOLERANCE, _STEP_TOLERANCE = 1e-6, 1e-2  # under separation the gain vanishes, but the steps do not
_SCAN_ABOVE = 1e-2
_CHUNK = 4096


def decay_bounds(periods_per_year: int) -> tuple[float, float]:
    """The range of log d, with d in years. Outside it the loadings are a spike or a straight line."""
    return np.log(min(1 / periods_per_year, _LONGEST_LEAST_DECAY)), np.log(_LONGEST_DECAY)


def loadings(years: Floats, log_decay: Floats | float) -> Floats:
    """What multiplies rho0, rho1 and rho2, and the last one's derivative by log d; by forward start."""
    x = years / np.exp(log_decay)[..., None]
    fall = np.exp(-x)
    slope = np.where(x > 0, -np.expm1(-x) / np.where(x > 0, x, 1.0), 1.0)
    return np.stack([np.ones_like(x), slope, slope - fall, slope - fall - x * fall], axis=-1)


def free_loadings(lasting: bool, forwards: int) -> slice:
    """Which rho are free. rho0 is 0 unless the curve is `lasting`; each forward start determines one."""
    first = 0 if lasting else 1
    return slice(first, min(3, first + forwards))


@dataclass(frozen=True)
class CurveSet:
    """One curve a term, the intercept first. `rho` is by term and loading, and `values` by forward start."""

    rho: Floats
    log_decay: Floats
    values: Floats


class NearestCurves:
    """Maximises a quadratic log-likelihood of the coefficients over Nelson-Siegel curves.

    Given the decays, the curves are linear in rho. So only the decays are searched.
    """

    def __init__(self, centre: Floats, gradient: Floats, information: Floats, periods_per_year: int) -> None:
        """The arguments are by forward start, and describe the log-likelihood around `centre`."""
        self._centre, self._gradient, self._information = centre, gradient, information
        forwards, terms = centre.shape
        self._years = np.arange(forwards) / periods_per_year
        self._bounds = decay_bounds(periods_per_year)
        self._free = np.zeros((terms, 3), dtype=bool)
        for term in range(terms):
            self._free[term, free_loadings(term == 0, forwards)] = True
        self._term = np.nonzero(self._free)[0]
        self._pairs = information[:, self._term][:, :, self._term]
        self._pull = (gradient + np.einsum("hab,hb->ha", information, centre))[:, self._term]
        self._searched = np.flatnonzero(self._free.sum(axis=1) < forwards)

    def solve(self, log_decay: Floats, *, scan: bool) -> tuple[CurveSet, float]:
        """The best curves near these decays or, with `scan`, over each one's whole range; and their gain."""
        log_decay = self._polished(log_decay)
        for _ in range(_SCAN_SWEEPS if scan else 0):
            if (better := self._scanned(log_decay)) is None:
                break
            log_decay = self._polished(better)
        curves, gain, _ = self._given(log_decay)
        return curves, gain

    def _given(self, log_decay: Floats) -> tuple[CurveSet, float, Floats]:
        every = loadings(self._years, log_decay)
        # Over a short horizon a slow curve's loadings are all but collinear, so use an orthogonal basis.
        basis, back = np.zeros_like(every[..., :3]), np.zeros((len(every), 3, 3))
        for lasting, terms in ((True, slice(1)), (False, slice(1, None))):
            free = free_loadings(lasting, len(self._years))
            basis[terms, :, free], triangle = np.linalg.qr(every[terms, :, free])
            back[terms, free, free] = np.linalg.inv(triangle)
        columns = basis.transpose(1, 0, 2)[:, self._free]
        gram = np.einsum("hp,hpq,hq->pq", columns, self._pairs, columns)
        scale = np.sqrt(np.diag(gram))
        along = np.zeros(self._free.shape)
        pull = (columns * self._pull).sum(axis=0)
        along[self._free] = np.linalg.solve(gram / np.outer(scale, scale), pull / scale) / scale
        rho, values = np.einsum("kij,kj->ki", back, along), np.einsum("khj,kj->hk", basis, along)
        step = values - self._centre
        bend = np.einsum("hab,hb->ha", self._information, step)
        # The derivative of the second loading is the third, along which the gain is already stationary.
        across = every[..., 3:] - basis @ (basis.mT @ every[..., 3:])
        slope = rho[:, 2] * np.einsum("hk,kh->k", self._gradient - bend, across[..., 0])
        return CurveSet(rho, log_decay, values), float(((self._gradient - bend / 2) * step).sum()), slope

    def _polished(self, log_decay: Floats) -> Floats:
        if not len(self._searched):
            return log_decay

        def loss(searched: Floats) -> tuple[float, Floats]:
            _, gain, slope = self._given(_replaced(log_decay, self._searched, searched))
            return -gain, -slope[self._searched]

        found = optimize.minimize(
            loss,
            log_decay[self._searched],
            jac=True,
            method="L-BFGS-B",
            bounds=[self._bounds] * len(self._searched),
            options={"ftol": 1e-11, "gtol": 1e-6, "maxcor": 20},
        )
        return _replaced(log_decay, self._searched, found.x)

    def _scanned(self, log_decay: Floats) -> Floats | None:
        """A curve usually has two decays that suit it, one on each side of rho2 = 0."""
        best, found = self._given(log_decay)[1], None
        for term in self._searched.tolist():
            for value in np.linspace(*self._bounds, _SCAN_POINTS):
                trial = _replaced(log_decay if found is None else found, [term], value)
                if (gain := self._given(trial)[1]) > best + 1e-6:
                    best, found = gain, trial
        return found


def _replaced(values: Floats, positions: Sequence[int] | np.ndarray, new: Floats | float) -> Floats:
    values = values.copy()
    values[positions] = new
    return values


@dataclass(frozen=True, eq=False)
class TermStructure:
    """One exit's curves, per year. A term without an estimate has NaN in `rho`."""

    exit: ExitName
    forwards: int  # how many forward starts it rests on
    rows: int
    events: int
    status: Status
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
    sample: WindowSample, exit: ExitName, names: Sequence[str], per_year: int, previous: TermStructure | None
) -> TermStructure:
    """Each pass over the rows gives a quadratic, which is then maximised over the curves."""
    positions = EXIT_NAMES.index(exit) * sample.horizon + np.arange(sample.horizon)
    positions = positions[sample.rows[positions] > 0]
    rows, events, size = int(sample.rows[positions].sum()), int(sample.events[positions].sum()), len(names)
    blank = (np.full((size, 3), np.nan), np.full(size, NEUTRAL_DECAY), np.zeros((size, 4, 0)))
    result = TermStructure(exit, len(positions), rows, events, *unfitted_status(exit, rows, events), *blank)
    if not 0 < events < rows:
        return result

    search = _CurveSearch(sample, positions, per_year)
    if previous is not None and previous.usable and len(previous.rho) == size:
        search.try_start(previous)
    root = search.error_root() if search.run() else None
    if root is None:
        message = separating_terms(sample, positions[0], search.kept, search.last_step, names, EVENTS[exit])
        return replace(result, message=message)
    rho, decay = blank[0].copy(), blank[1].copy()
    rho[search.kept], decay[search.kept] = search.curves.rho, np.exp(search.curves.log_decay)
    rho[0, 0] += np.log(per_year)
    return replace(
        result,
        status="converged" if search.kept.all() else "reduced",
        message=aliased_terms(search.gram, search.kept, names, search.eventless, EVENTS[exit]),
        rho=rho,
        decay=decay,
        root=root,
        log_likelihood=search.value,
    )


class _CurveSearch:
    """Coefficients are per period, in the covariates' own units, for the `kept` terms."""

    def __init__(self, sample: WindowSample, positions: Ints, per_year: int) -> None:
        self._sample, self._positions, self._per_year = sample, positions, per_year
        self._years = np.arange(len(positions)) / per_year
        size = len(sample.reach)
        constant = np.zeros((len(positions), size))
        constant[:, 0] = np.log(-np.log1p(-sample.events[positions].sum() / sample.rows[positions].sum()))
        self.gram = sample.likelihood(positions[:1], constant[:1], True)[2][0]
        self.eventless = np.asarray(sample.eventless[positions].all(axis=0))
        self.kept: Bools = estimable_terms(self.gram, self.eventless)
        self._to_standard = np.linalg.inv(sample.to_original)[:, self.kept].astype(float)
        rho = np.zeros((self.kept.sum(), 3))
        rho[0, 0] = constant[0, 0]
        self.curves = CurveSet(rho, np.full(len(rho), np.log(NEUTRAL_DECAY)), constant[:, self.kept])
        self.value = float(sample.likelihood(positions, constant, False)[0].sum())
        self.last_step = np.zeros(size)
        self._quadratic: tuple[Floats, Floats] | None = None

    def try_start(self, previous: TermStructure) -> None:
        if np.array_equal(~np.isnan(previous.rho[:, 0]), self.kept) and previous.forwards <= len(self._years):
            rho, values = previous.rho[self.kept], previous.values(self._years)[:, self.kept]
            rho[0, 0] -= np.log(self._per_year)
            values[:, 0] -= np.log(self._per_year)
            self._move(CurveSet(rho, np.log(previous.decay[self.kept]), values))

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
        bread = inverse_of(information)
        if np.isnan(bread).any():
            return None
        first, coefficients = int(self._positions[0]), self._to_standard @ self.curves.values.T
        along = (first, first // self._sample.horizon, coefficients, basis, self._to_standard[:, terms])
        parts = [*self._sample.parts.map(lambda part: np.linalg.qr(_obligor_scores(part, *along) @ bread).R)]
        joined = parts[0] if len(parts) == 1 else np.linalg.qr(np.vstack(parts)).R
        return np.concatenate(roots, axis=2) @ joined.T

    def _move(self, curves: CurveSet) -> bool:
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
