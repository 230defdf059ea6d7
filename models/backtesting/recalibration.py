"""Calibration models: regressions of the outcomes on the PDs (Orth 2012, eqs 2.17, 3.31 and 3.32).

Each says link(true PD) = intercept + slope * link(issued PD) at the horizon, so that right PDs have an
intercept of 0 and a slope of 1. The link is the log odds, or for the Weibull model the log cumulative hazard;
there Orth's first parameter is exp(intercept). The two hazard models also use when each default happened.
"""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from models.backtesting.calibration import ChiSquare, checked_pds
from models.backtesting.life_table import Estimator, KnownOutcomes
from models.compute.arrays import Floats, Ints, blockwise, chosen
from models.compute.frames import as_arrays, plain
from models.compute.shards import Shards
from models.data.exits import Exit
from models.display import GREY, Axes, Shown, normal_interval
from models.hazard import probability
from models.regression.likelihoods import IntervalCensored, Link
from models.regression.newton import clustered_covariance, maximise_over
from models.sample.cohorts import Cohorts
from models.sample.outcomes import check_choice, defaulted_within
from models.sample.weights import Defaulters

Form = Literal["logit", "log_logistic", "weibull"]
_LINKS: dict[Form, Link] = {"logit": "logit", "log_logistic": "logit", "weibull": "cloglog"}
_BOUNDS = (1e-12, 1 - 1e-9)  # a PD of exactly 0 or 1 has no link
_FEWEST_DEFAULTERS = 10  # the clustered covariance rests on them


@dataclass(frozen=True, eq=False, repr=False)
class PdPath(Shown):
    """Each row's issued cumulative PD at the start and at the end of its last period within the horizon.

    Parameters
    ----------
    start, end : array of float
        The two PDs. `of` finds them in a term structure.

    Examples
    --------
    >>> import models, numpy as np
    >>> models.PdPath(start=np.array([0.0, 0.01]), end=np.array([0.01, 0.02]))
    PdPath(rows=2)
    """

    start: Floats
    end: Floats

    def __post_init__(self) -> None:
        as_arrays(self, "start", "end")

    @classmethod
    def of(cls, pds: Floats, lifetime: Ints, horizon: int) -> "PdPath":
        """Pick each row's two PDs from its term structure.

        Parameters
        ----------
        pds : ndarray
            Cumulative PDs, with a row for each lifetime and a column for each horizon from 1 on.
        lifetime : array of int
            As in `Cohorts`.
        horizon : int
            The periods within which a default counts.

        Returns
        -------
        PdPath
            For `calibration_model`.

        Examples
        --------
        >>> import models, numpy as np
        >>> models.PdPath.of(np.array([[0.01, 0.02, 0.03]]), np.array([2]), 3).summary()
           start   end
        0   0.01  0.02
        """
        pds, lifetime = np.asarray(plain(pds)), np.asarray(plain(lifetime))
        if pds.ndim != 2 or len(pds) != len(lifetime) or pds.shape[1] < horizon:
            raise ValueError(f"pds must have {len(lifetime)} rows and {horizon} columns, not {pds.shape}.")
        rows, last = np.arange(len(pds)), np.clip(lifetime, 1, horizon) - 1
        return cls(np.where(last > 0, pds[rows, last - 1], 0.0), pds[rows, last])

    def summary(self) -> pd.DataFrame:
        """The two PDs of each row."""
        return pd.DataFrame({"start": self.start, "end": self.end})

    def _figures(self) -> dict[str, Any]:
        return {"rows": len(self.end)}

    def _draw(self, ax: Axes) -> None:
        ax.plot(self.start, self.end, ".")
        ax.set(xlabel="PD at the start of the last period", ylabel="PD at its end")


@dataclass(frozen=True, repr=False)
class CalibrationModel(Shown):
    """Standard errors are clustered by obligor. `test` is Wald's, of an intercept of 0 and a slope of 1."""

    form: Form
    intercept: float = np.nan
    slope: float = np.nan
    intercept_std_error: float = np.nan
    slope_std_error: float = np.nan
    test: ChiSquare = ChiSquare()  # noqa: RUF009  (frozen)
    reason: str | None = None

    def recalibrate(self, pds: ArrayLike) -> Floats:
        """The proposed PDs at the same horizon; NaN when the model is not evaluable."""
        link = _LINKS[self.form]
        linear = self.intercept + self.slope * _linked(checked_pds(pds), link)
        return special.expit(linear) if link == "logit" else probability(linear)

    def summary(self) -> pd.DataFrame:
        """The intercept and the slope with their 95% intervals, beside the values that right PDs have."""
        estimate = np.array([self.intercept, self.slope])
        error = np.array([self.intercept_std_error, self.slope_std_error])
        lower, upper = normal_interval(estimate, error)
        columns = {"estimate": estimate, "std_error": error, "lower": lower, "upper": upper}
        return pd.DataFrame({"term": ["intercept", "slope"], **columns, "if_right": [0, 1]})

    def _figures(self) -> dict[str, Any]:
        line = {"form": self.form, "intercept": self.intercept, "slope": self.slope}
        return {**line, "p_value": self.test.p_value, "reason": self.reason}

    def _draw(self, ax: Axes) -> None:
        pds = np.geomspace(1e-4, 0.5, 100)
        ax.loglog(pds, self.recalibrate(pds))
        ax.loglog(pds, pds, ":", color=GREY)
        ax.set(xlabel="PD as issued", ylabel="PD that the outcomes suggest")


def calibration_model(
    cohorts: Cohorts | Shards[Cohorts],
    horizon: int,
    form: Form = "logit",
    *,
    estimator: Estimator,
    path: PdPath | Shards[PdPath] | None = None,
) -> CalibrationModel:
    """Fit one calibration model to cohorts whose score is the PD at the horizon.

    The hazard models need the `path` beyond a horizon of 1. In the logit model, rows with a known outcome
    stand in for the censored ones, since merely dropping those would bias the PDs upward. Under "incidence",
    an other exit is known never to default.

    Parameters
    ----------
    cohorts : Cohorts
        The score is the PD at the horizon.
    horizon : int
        The periods within which a default counts.
    form : {"logit", "log_logistic", "weibull"}, default "logit"
        The logit model, or one of the two hazard models.
    estimator : {"incidence", "life_table"}
        Whether the PDs take other exits as a competing risk, or as censoring.
    path : PdPath, optional
        Each row's PDs around its last period.

    Returns
    -------
    CalibrationModel
        With `intercept`, `slope`, their joint `test`, and `recalibrate(pds)`.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> round(models.calibration_model(cohorts, 12, estimator="incidence").slope, 1)
    1.0
    """
    check_choice("form", form, Form)
    check_choice("estimator", estimator, Estimator)
    book = Shards.of(cohorts)
    defaulters = book.sum(lambda rows: Defaulters.of(rows, defaulted_within(rows, horizon)))
    # The optimiser's tolerances are those of a likelihood in which a defaulter counts about once.
    unit = defaulters.squares / defaulters.total if defaulters.total else 1.0
    book = book.view(lambda rows: rows if rows.weight is None else rows.but(weight=rows.weight / unit))
    if form == "logit" or horizon == 1:
        known = KnownOutcomes.learn(book, horizon, estimator)
        shards = book.view(lambda rows: _at_the_horizon(form, rows, horizon, known))
    elif path is None:
        return _not_evaluable(form, "it needs PDs for every period up to the horizon")
    else:
        both = book.beside(Shards.of(path))
        shards = both.view(lambda shard: _along_the_path(form, *shard, horizon, estimator))
    short = shards if len(shards) == 1 else shards.view(lambda shard: (shard[0].condensed(), shard[1])).kept()
    extents = list(short.map(lambda shard: shard[1]))
    if reason := _obstacle(extents, defaulters.effective):
        return _not_evaluable(form, reason)
    null, likelihoods = np.array([0.0, 1.0]), shards.view(lambda shard: shard[0])
    reach = np.array([1.0, max(each.reach for each in extents)])
    optimum = maximise_over(short.view(lambda shard: shard[0]), [null, np.array([-3.0, 0.1])], reach)
    if not optimum.converged:
        return _not_evaluable(form, "the PDs separate, or nearly separate, the defaults from the other rows")
    covariance = clustered_covariance(likelihoods.beside(book.view(lambda rows: rows.obligor)), optimum)
    gap = optimum.parameters - null
    test = ChiSquare.of(gap @ np.linalg.pinv(covariance, hermitian=True) @ gap, 2)
    (intercept, slope), errors = optimum.parameters.tolist(), np.sqrt(np.diag(covariance)).tolist()
    return CalibrationModel(form, intercept, slope, errors[0], errors[1], test)


class _Extent(NamedTuple):
    lowest: float  # of the PDs whose rows count
    highest: float
    reach: float


def _at_the_horizon(
    form: Form, cohorts: Cohorts, horizon: int, known: KnownOutcomes
) -> tuple[IntervalCensored, _Extent]:
    pds, event = checked_pds(cohorts.score), defaulted_within(cohorts, horizon)
    x, weight = _design(_linked(pds, _LINKS[form])), known.weights(cohorts)
    origin = np.full(np.count_nonzero(event), -np.inf)
    likelihood = IntervalCensored(
        _LINKS[form], x, np.empty(0), event, weight, np.zeros((len(origin), 2)), origin
    )
    return likelihood, _extent(likelihood, pds[chosen(weight > 0)])


def _along_the_path(
    form: Form, cohorts: Cohorts, path: PdPath, horizon: int, estimator: Estimator
) -> tuple[IntervalCensored, _Extent]:
    pds, event, link = checked_pds(cohorts.score), defaulted_within(cohorts, horizon), _LINKS[form]
    before, after = (np.asarray(each, np.float64) for each in (path.start, path.end))
    if before.shape != pds.shape or after.shape != pds.shape or np.isnan(before + after).any():
        raise ValueError(f"path must hold two PDs for each of the {len(pds)} rows.")
    if estimator == "incidence":
        after = np.where(cohorts.exit == Exit.OTHER.value, pds, after)
    end = _linked(checked_pds(after), link)
    # A default in a period that the PDs rule out must not have a likelihood of 0 whatever the parameters.
    start = np.minimum(_linked(checked_pds(before[event]), link), end[event] - 1e-4)
    if form == "log_logistic":  # the shape over time stays as issued
        level = _linked(pds, link)
        at_end, at_start, offset, offset_before = level, level[event], end - level, start - level[event]
    else:
        at_end, at_start, offset, offset_before = end, start, np.empty(0), np.zeros(len(start))
    offset_before = np.where(before[event] == 0, -np.inf, offset_before)
    x_before = np.ascontiguousarray(_design(at_start))
    weight = np.empty(0) if cohorts.weight is None else cohorts.weight
    likelihood = IntervalCensored(link, _design(at_end), offset, event, weight, x_before, offset_before)
    return likelihood, _extent(likelihood, pds)


def _design(linked: Floats) -> Floats:
    x = np.empty((len(linked), 2), order="F")
    x[:, 0], x[:, 1] = 1.0, linked
    return x


def _extent(likelihood: IntervalCensored, counted: Floats) -> _Extent:
    linked = likelihood.x[:, 1]
    return _Extent(
        counted.min(initial=np.inf),
        counted.max(initial=-np.inf),
        max(linked.max(initial=0), -linked.min(initial=0)),
    )


def _obstacle(extents: list[_Extent], defaulters: int) -> str | None:
    lowest, highest = min(each.lowest for each in extents), max(each.highest for each in extents)
    if lowest > highest:
        return "no obligor was followed to the horizon"
    if defaulters < _FEWEST_DEFAULTERS:
        return f"the sample has {defaulters} of the {_FEWEST_DEFAULTERS} defaulters that it needs"
    return "all PDs are the same, so there is no slope" if lowest == highest else None


def _linked(pds: Floats, link: Link) -> Floats:
    def linked(own: Floats) -> Floats:
        own = np.clip(own, *_BOUNDS)
        return np.log(own / (1 - own)) if link == "logit" else np.log(-np.log1p(-own))

    return blockwise(linked, pds)


def _not_evaluable(form: Form, reason: str) -> CalibrationModel:
    return CalibrationModel(form, test=ChiSquare(reason=reason), reason=reason)
