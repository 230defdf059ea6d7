"""What a fit's window supports: each term's range, and for a macro term how many periods speak for its
effect.

A macro coefficient rests on the periods' default rates, however many obligors there are. Shocks that hit all
obligors move those rates too, and its clustered standard error leaves them out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from math import nan
from typing import Self

import numpy as np
from scipy import linalg, special

from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards, added
from models.data.exits import EXIT_NAMES, Exit
from models.data.panel import Panel
from models.data.terms import INTERCEPT, Guard, LevelTerm, Term, design_matrix
from models.hazard import Hazard, probability
from models.issuing.response import Response, log_intensity
from models.protocol import Fit, hazard_of
from models.results import ResultTable

_BLOCK = 2**15  # rows
_PERSISTENCES = (0.0, 0.8, 0.95)  # of a common shock, from month to month
_SHOCKS = np.r_[0, np.geomspace(0.05, 1.6, 11)]  # its standard deviation in logs
_PRIOR = np.r_[0.25, 0.75 * special.softmax(-(np.log(_SHOCKS[1:] / 0.3) ** 2) / 2)]


class Extrapolation(ResultTable, name="extrapolations"):
    """How each numeric covariate bears on the PDs that a fitted model issued. `outside` is the share of
    obligors beyond its range in the issuing fit's window, from `lowest` to `highest`, and `beyond` the factor
    by which that alone moves the expected defaults; `(all)` has it for all covariates together. A macro
    covariate has today's `value`, and the `factor` on the expected defaults against the window's mean, with
    the `std_error` of its log, which counts periods.
    """

    covariate: str
    outside: float
    beyond: float
    lowest: float = nan
    highest: float = nan
    value: float = nan
    factor: float = nan
    std_error: float = nan


ALL = "(all)"


@dataclass(frozen=True, eq=False)
class Support:
    """By column of the design matrix of `terms`. `means` are those of the periods.

    inflation: by exit and term, the standard error that counts periods over the one that counts obligors.
    errors: by term, the former for default in the next period.
    """

    terms: tuple[Term, ...]
    lowest: Floats
    highest: Floats
    means: Floats
    inflation: Mapping[tuple[str, str], float]
    errors: Mapping[str, float]

    @classmethod
    def of(cls, fit: Fit, terms: Sequence[Term], book: Shards[Panel], window: int) -> Self:
        """`book` is as of the fit's period."""
        plain = [each.unguarded for each in terms]
        found = (hazard_of(fit, each, 0, "") for each in EXIT_NAMES if any(term.macro for term in terms))
        hazards = [each for each in found if isinstance(each, Hazard) and set(each.terms) <= set(plain)]
        lows, highs, sums, counts = book.sum(partial(_sums, tuple(plain), hazards, window))
        seen, inflation, errors = sums[:, 0] > 0, dict[tuple[str, str], float](), dict[str, float]()
        macro = sums[seen] / sums[seen, :1]
        for hazard, (observed, expected) in zip(hazards, counts[..., seen], strict=True):
            own = [term for term in hazard.terms if term.macro]
            common = macro[:, [0, *(1 + plain.index(term) for term in own)]]
            factors = period_inflation(common, observed, expected, 12 / hazard.periods_per_year)
            by_obligor = np.sqrt(hazard.covariance.diagonal())[~hazard.obligor_level]
            for name, factor, error in zip(
                [INTERCEPT, *(term.name for term in own)], factors, by_obligor, strict=True
            ):
                inflation[hazard.exit, name] = float(factor)
                errors |= {name: float(factor * error)} if hazard.exit == "default" else {}
        means = macro.mean(axis=0) if len(macro) else np.full(len(terms) + 1, nan)
        return cls(tuple(terms), np.min(lows, axis=0), np.max(highs, axis=0), means, inflation, errors)

    def guarded(self, fit: Fit, since: int) -> tuple[Term, ...]:
        """From the period `since` on, each term is held to its range. A macro term also keeps only so much of
        its distance from the mean as its coefficient is sure: 1 - 1 / t^2 of it, as in James and Stein's
        estimator.
        """
        hazard = hazard_of(fit, "default", 0, "")
        slopes = (
            {} if isinstance(hazard, str) else dict(zip(hazard.names, hazard.estimate.tolist(), strict=True))
        )
        terms = []
        for at, term in enumerate(self.terms, 1):
            kept = 1.0
            if term.name in self.errors:
                kept = max(1 - (self.errors[term.name] / (abs(slopes[term.name]) + 1e-300)) ** 2, 0.0)
            guard = Guard(since, float(self.lowest[at]), float(self.highest[at]), float(self.means[at]), kept)
            is_held = not isinstance(term, LevelTerm) and guard.lowest <= guard.highest
            terms.append(replace(term, guard=guard) if is_held else term)
        return tuple(terms)

    def extrapolations(self, response: Response, today: Shards[tuple[Panel, Floats]]) -> list[Extrapolation]:
        """`today` has the issued PDs of the panel's last rows."""
        amounts = [each for each in self.terms if not isinstance(each, LevelTerm)]
        columns = list(dict.fromkeys(term.column for term in amounts))
        sums, examples = today.sum(partial(self._moved, response, columns))
        if not examples or not sums[0, 0]:
            return []
        (issued, obligors, _), (given, used), found = sums[0], examples[0], []
        for column, (held, outside, usual) in zip([ALL, *columns], sums[1:].tolist(), strict=True):
            row, own = (
                Extrapolation(column, outside / obligors, issued / held),
                np.flatnonzero(response.of_column(column)),
            )
            if len(own):  # of a level and a trend, the one that is further out
                at = own[np.abs(given - given.clip(self.lowest, self.highest))[own].argmax()]
                row = replace(row, lowest=self.lowest[at], highest=self.highest[at])
                if self.terms[at - 1].macro:
                    errors = [self.errors.get(self.terms[each - 1].name, nan) for each in own]
                    error = float(np.linalg.norm(errors * (used - self.means)[own]))
                    row = replace(row, value=given[at], factor=issued / usual, std_error=error)
            found.append(row)
        return found

    def _moved(
        self, response: Response, columns: Sequence[str], shard: tuple[Panel, Floats]
    ) -> tuple[Floats, list[Floats]]:
        """The sum of the PDs as issued. Then for all columns and for each: that sum within the range, the
        obligors outside it, and that sum at the window's mean. Also one row of terms, as given and as used.
        """
        (panel, pds), plain = shard, tuple(each.unguarded for each in self.terms)
        x = design_matrix(self.terms, panel, rows := panel.rows_in(panel.as_of))
        known = ~np.isnan(pds) & ~np.isnan(x).any(axis=1)
        x, pds, macro = x[known], pds[known], np.array([False, *(term.macro for term in self.terms)])
        given = x if plain == self.terms else design_matrix(plain, panel, rows[known])
        rest, sums = log_intensity(pds) - response.at(x), [(pds.sum(), len(pds), 0.0)]
        places, is_outside = (
            [response.of_column(each) for each in columns],
            (given < self.lowest) | (given > self.highest),
        )
        for own in (np.any([np.zeros(len(macro), bool), *places], axis=0), *places):
            outside, usual = is_outside[:, own].any(axis=1), 0.0
            held = np.where(own, x[outside].clip(self.lowest, self.highest), x[outside])
            total = pds[~outside].sum() + probability(rest[outside] + response.at(held)).sum()
            if (own & macro).any():
                usual = probability(rest + response.at(np.where(own & macro, self.means, x))).sum()
            sums.append((total, outside.sum(), usual))
        return np.array(sums), [np.array([given[0], x[0]])] if len(x) else []


def _sums(
    terms: tuple[Term, ...], hazards: Sequence[Hazard], window: int, panel: Panel
) -> tuple[list[Floats], list[Floats], Floats, Floats]:
    """Each term's ends; by period, the rows and the sums of the macro terms; and each exit's events, observed
    and expected.
    """
    rows = panel.window_rows(window)
    blocks = np.split(rows, range(_BLOCK, len(rows), _BLOCK))
    return reduce(added, (_sums_of(each, terms, hazards, window, panel) for each in blocks))


def _sums_of(
    rows: Ints, terms: tuple[Term, ...], hazards: Sequence[Hazard], window: int, panel: Panel
) -> tuple[list[Floats], list[Floats], Floats, Floats]:
    x = np.array([np.ones(len(rows)), *(term.values(panel, rows) for term in terms)]).T
    if np.isnan(x.sum()):
        complete = ~np.isnan(x).any(axis=1)
        x, rows = x[complete], rows[complete]
    period, counts = panel.period[rows] - panel.as_of + window, np.zeros((len(hazards), 2, window))
    for at, hazard in enumerate(hazards):
        slopes = np.zeros(len(terms) + 1)
        ending = np.where(panel.lifetime[rows] == 1, panel.exit[rows], Exit.NONE)
        slopes[[0, *(1 + terms.index(term) for term in hazard.terms)]] = hazard.estimate
        chances = probability(x @ slopes - np.log(hazard.periods_per_year))
        if hazard.exit == "other":
            chances *= ending != Exit.DEFAULT
        kind = Exit.DEFAULT if hazard.exit == "default" else Exit.OTHER
        counts[at] = np.bincount(period, ending == kind, window), np.bincount(period, chances, window)
    sums = np.zeros((window, len(terms) + 1))
    for at in (0, *(at for at, term in enumerate(terms, 1) if term.macro)):
        sums[:, at] = np.bincount(period, x[:, at], window)
    return [x.min(axis=0, initial=np.inf)], [x.max(axis=0, initial=-np.inf)], sums, counts


def period_inflation(macro: Floats, observed: Floats, expected: Floats, months: float) -> Floats:
    """For each column of `macro`, which has a row a period. The shock's size and persistence are averaged
    over, by how well they explain the periods' residuals. So with few periods it stays near what is usual.
    """
    root = np.sqrt(np.maximum(expected, 1e-9))
    design, lags = root[:, None] * macro, np.abs(np.subtract.outer(*[np.arange(len(root))] * 2))
    reading, rest = np.linalg.pinv(design), linalg.null_space(design.T)
    residuals = rest.T @ (2 * (np.sqrt(observed + 0.25) - np.sqrt(expected + 0.25)))
    chances, extras = [], []
    for persistence in _PERSISTENCES:
        shock = np.outer(root, root) * persistence ** (months * lags)
        sizes, axes = np.linalg.eigh(rest.T @ shock @ rest)
        variances = 1 + np.outer(_SHOCKS**2, sizes.clip(0))
        chances.append(
            np.log(_PRIOR) - (np.log(variances) + (residuals @ axes) ** 2 / variances).sum(axis=1) / 2
        )
        extras.append(np.outer(_SHOCKS**2, (reading @ shock * reading).sum(axis=1)))
    extra = np.tensordot(special.softmax(chances), np.array(extras), 2)
    return np.sqrt(1 + extra / np.maximum((reading**2).sum(axis=1), 1e-300))
