"""What predicts the errors of the issued PDs: a logit with the PD as an offset, and a level for each cohort.

So all that a cohort's obligors have in common drops out, and with it the credit cycle.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from models.causes.draw import Draw
from models.causes.inputs import LOGIT
from models.causes.terms import Term
from models.compute.arrays import Floats
from models.compute.tally import Tally

_WEAK_RIDGE = 0.1  # keeps the effect of a group without defaults finite
_FEWEST_EXPECTED = 3  # in a bin or level that is tested
_ENDS = (0.05, 0.95)


class ScoreTest(NamedTuple):
    """`gain` is the deviance that the terms explain, and `statistic` is clustered by obligor."""

    gain: float
    statistic: float
    degrees: int

    @property
    def p_value(self) -> float:
        return float(special.chdtrc(self.degrees, self.statistic)) if self.degrees else 1.0

    @property
    def evidence(self) -> float:
        """The gain, less what its further terms would have gained by chance."""
        return self.gain - max(self.degrees - 1, 0) * max(
            np.log(self.gain / max(self.degrees, 1) + 1e-9) + 1, 1
        )


@dataclass(frozen=True, eq=False)
class Fitted:
    """`coefficients` are for a standard deviation of each term, and `pds` those of the regression's rows."""

    terms: tuple[Term, ...]
    coefficients: Floats
    levels: Floats
    pds: Floats


class Regression:
    """On the flows that have these `weights`, by cohort and period since issue."""

    def __init__(self, draw: Draw, weights: Floats) -> None:
        defaults, spent = draw.outcomes(weights)
        telling = np.bincount(draw.cohort, defaults, len(weights)) > 0
        self.draw, self.weights, self.at = draw, weights, np.flatnonzero(telling[draw.cohort] & (spent > 0))
        self.defaults, self.spent = defaults[self.at], spent[self.at]
        self._offset = draw.rows.groups[LOGIT][self.at]
        self._starts = np.flatnonzero(np.diff(draw.cohort[self.at], prepend=-1))
        self._sizes = np.diff(self._starts, append=len(self.at))
        self._fits: dict[tuple[tuple[Term, ...], float], Fitted] = {}

    def __bool__(self) -> bool:
        return len(self.at) > 0

    def fit(self, terms: Sequence[Term], ridge: float = _WEAK_RIDGE) -> Fitted:
        """By Newton's steps, in which the cohorts' levels are solved for."""
        if (key := (tuple(terms), ridge)) in self._fits:
            return self._fits[key]
        x, coefficients = self.draw.matrix(terms, self.at), np.zeros(len(terms))
        if terms:
            levels = self.fit(()).levels
        else:
            expected = self._by_cohort(self.spent * special.expit(self._offset))
            levels = np.log(self._by_cohort(self.defaults) / expected)
        for _ in range(40):
            pds = special.expit(self._offset + levels.repeat(self._sizes) + coefficients @ x)
            errors, variances = self.defaults - self.spent * pds, self.spent * pds * (1 - pds) + 1e-300
            weighted, gaps, totals = x * variances, self._by_cohort(errors), self._by_cohort(variances)
            means = self._by_cohort(weighted) / totals
            information = weighted @ x.T - (means * totals) @ means.T + ridge * np.eye(len(x))
            step = np.linalg.solve(information, x @ errors - means @ gaps - ridge * coefficients)
            moves = np.clip(gaps / totals, -2, 2) * (np.abs(levels) < 15)
            if (largest := np.abs(step).max(initial=0)) < 1e-4 and np.abs(moves).max() < 1e-3:
                break
            step *= min(1, 0.5 / max(largest, 1e-9))
            coefficients, levels = coefficients + step, levels + moves - step @ means
        return self._fits.setdefault(key, Fitted(tuple(terms), coefficients, levels, pds))

    def tests(self, fitted: Fitted, candidates: Sequence[Sequence[Term]]) -> list[ScoreTest]:
        """Of adding each set of terms.

        The clustered variance collapses in a bin without defaults, so it is averaged with the model's own.
        """
        terms = list(dict.fromkeys(term for each in candidates for term in each))
        score, information, clustered, dispersion = self._moments(fitted, terms)
        variance, found = (clustered + dispersion * information) / 2, []
        is_telling = information.diagonal() * self.draw.scales(terms) ** 2 >= [
            0 if term.is_amount else _FEWEST_EXPECTED * dispersion for term in terms
        ]
        for each in candidates:
            own = [at for at in map(terms.index, each) if is_telling[at]]
            sizes, axes = np.linalg.eigh(information[np.ix_(own, own)])
            axes, sizes = (each[..., sizes > 1e-6 * self.defaults.sum()] for each in (axes, sizes))
            turned = score[own] @ axes
            statistic = turned @ np.linalg.solve(axes.T @ variance[np.ix_(own, own)] @ axes, turned)
            found.append(
                ScoreTest(float((turned**2 / sizes).sum() / dispersion), float(statistic), len(sizes))
            )
        return found

    def std_errors(self, fitted: Fitted) -> Floats:
        _, information, clustered, _ = self._moments(
            Fitted((), np.empty(0), fitted.levels, fitted.pds), fitted.terms
        )
        inverse = np.linalg.inv(information + _WEAK_RIDGE * np.eye(len(information)))
        return np.sqrt((inverse @ clustered @ inverse).diagonal())

    def weights_in_the_pds(self, terms: Sequence[Term]) -> Floats:
        """How the PDs' own log odds rise with a standard deviation of each term, the others being equal."""
        x = self._centred(np.vstack([self.draw.matrix(terms, self.at), self._offset]), self.spent)
        moments = (x * self.spent) @ x.T / self.spent.sum()
        return np.linalg.solve(moments[:-1, :-1] + 1e-6 * np.eye(len(terms)), moments[:-1, -1])

    def ends(self, before: Fitted, after: Fitted, *, by_defaults: bool = False) -> float:
        """The log of the factor between the two fits' PDs at its 5th or 95th percentile, whichever is the
        larger: of the obligors, or of the expected defaults.
        """
        moves = np.log(after.pds + 1e-300) - np.log(before.pds + 1e-300)
        tally = Tally.of(moves, self.spent * (before.pds if by_defaults else 1))
        ends = tally.values[np.searchsorted(tally.counts.cumsum(), np.multiply(_ENDS, tally.size))]
        return float(ends[np.abs(ends).argmax()])

    def along(self, fitted: Fitted, values: Floats) -> tuple[Floats, Floats]:
        """By cohort and period since issue, the score and information of a value of each row of the draw."""
        variances, (centred, pds) = self.spent * fitted.pds * (1 - fitted.pds), np.zeros((2, len(values)))
        centred[self.at], pds[self.at] = self._centred(values[None, self.at], variances)[0], fitted.pds
        observed, expected = self.draw.flows_of(self.weights, centred, centred * pds)
        information = self.draw.flows_of(self.weights, centred, centred**2 * pds * (1 - pds))[1]
        unit = self.draw.book.sampling.rows_a_default
        return (observed - expected) / unit, information / unit

    def _moments(self, fitted: Fitted, terms: Sequence[Term]) -> tuple[Floats, Floats, Floats, float]:
        """The terms' score, information and clustered variance beyond the fitted ones, and the dispersion."""
        pds, known = fitted.pds, len(fitted.terms)
        errors, variances = self.defaults - self.spent * pds, self.spent * pds * (1 - pds)
        x = self._centred(self.draw.matrix([*fitted.terms, *terms], self.at), variances)
        information = (x * variances) @ x.T
        taken = np.linalg.solve(
            information[:known, :known] + 1e-9 * np.eye(known), information[:known, known:]
        )
        rest = np.vstack([-taken, np.eye(len(terms))])
        sums = self._by_obligor @ (x * errors).T
        dispersion = float(((self._by_obligor @ errors) ** 2).sum() / max(variances.sum(), 1e-100))
        clustered = rest.T @ (sums.T @ sums) @ rest
        return x @ errors @ rest, rest.T @ information @ rest, clustered, max(dispersion, 1e-9)

    @cached_property
    def _by_obligor(self) -> sparse.csc_array:
        size = len(self.at)
        return sparse.csc_array((np.ones(size), self.draw.rows.obligor[self.at], np.arange(size + 1)))

    def _by_cohort(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._starts, axis=-1)

    def _centred(self, x: Floats, weights: Floats) -> Floats:
        means = self._by_cohort(x * weights) / (self._by_cohort(weights) + 1e-300)
        return x - means.repeat(self._sizes, axis=1)
