"""The Cox, log-logistic and stepwise logit models of Orth (2012, section 3.2).

Each origin starts a lifetime, which is censored at the longest horizon. The PD within s periods is:

- for Cox, 1 - S0(s) ^ exp(x'b), with Kalbfleisch and Prentice's estimator of S0;
- for the log-logistic model, that with the odds (exp(x'b) t) ^ shape, where t is s in years;
- for the stepwise logit, 1 less the product of (1 - hazard) over the periods.

The control charts watch a one-period complementary log-log regression on the same terms, which is fitted
alongside.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, Self

from models.challengers.estimation import estimate_cox, estimate_log_logistic, estimate_logit
from models.challengers.fit import ChallengerFit, CoxFit, LogLogisticFit, StepwiseLogitFit
from models.challengers.lifetimes import Lifetimes
from models.challengers.settings import CovariateSettings, LogLogisticSettings
from models.compute.arrays import Floats
from models.compute.parallel import map_on_cores, serial_blas
from models.data.coding import Coding
from models.data.panel import Panel
from models.data.terms import check_request
from models.data.transforms import Transform
from models.design import learn_design
from models.intensity.estimation import estimate_regressions
from models.intensity.fit import FittedRegressions
from models.kind_settings import MIN_LEVEL_DEFAULTS
from models.protocol import Model
from models.results import ResultTable, Rows


class MarginalEffect(ResultTable, name="marginal_effects"):
    """The derivative of a challenger's PD in each term, at the window's means."""

    horizon: int
    term: str
    effect: float
    reason: str


class BaselineSurvivor(ResultTable, name="baseline_survivor"):
    """A Cox model's survival to each horizon, at the window's means."""

    horizon: int
    survival: float


class Challenger(Model):
    """Regresses the lifetime that starts at each origin, censored at the horizon, on that origin's terms.

    It has no model of other exits, and so no outlook of its own: its intervals come from its PDs and record.
    """

    # Other exits are censoring, so these PDs are judged against the life table, not cumulative incidence.
    pd_estimator = "life_table"
    _title: str

    def __init__(
        self,
        covariates: Sequence[str],
        *,
        transforms: Mapping[str, Transform] | None = None,
        categorical: Sequence[str] = (),
        base_levels: Mapping[str, str] | None = None,
        min_level_defaults: int = MIN_LEVEL_DEFAULTS,
    ) -> None:
        self._settings = CovariateSettings(
            covariates=tuple(covariates),
            transforms=dict(transforms or {}),
            categorical=tuple(categorical),
            base_levels=dict(base_levels or {}),
            min_level_defaults=min_level_defaults,
        )

    @classmethod
    def configured(cls, settings: CovariateSettings) -> Self:
        return cls(
            settings.covariates,
            transforms=settings.transforms,
            categorical=settings.categorical,
            base_levels=settings.base_levels,
            min_level_defaults=settings.min_level_defaults,
        )

    @property
    def description(self) -> str:
        return f"{self._title} on {', '.join(self._settings.covariates) or 'a constant alone'}"

    @property
    def lookback(self) -> int:
        return self._settings.lookback

    def codings(self, fit: ChallengerFit) -> tuple[Coding, ...]:
        return fit.one_period.codings

    def results(self, fit: ChallengerFit, panel: Panel) -> Iterator[Rows[ResultTable]]:
        yield MarginalEffect.of(fit.marginal_effects())

    def _prepare(
        self, panel: Panel, window: int, horizon: int, previous: ChallengerFit | None
    ) -> tuple[Lifetimes, FittedRegressions]:
        check_request(panel, self._settings.covariates, window, horizon)
        terms, codings = learn_design(
            panel,
            window,
            self._settings,
            self._settings.transforms,
            self.codings(previous) if previous else (),
        )
        earlier = previous.one_period.regressions if previous else ()
        charted = estimate_regressions(panel, window, terms, ["default"], 1, earlier)
        one_period = FittedRegressions(terms, charted, panel.calendar.per_year, codings=codings)
        return Lifetimes.of(panel, window, terms, horizon), one_period


class Cox(Challenger):
    """Proportional hazards with Breslow's ties and a nonparametric baseline.

    Parameters
    ----------
    covariates : list of str
        The columns that explain defaults.
    transforms : dict of Transform
        By covariate, how it is averaged or winsorized.
    categorical : list of str
        Covariates whose numbers are codes. Text need not be listed.
    base_levels : dict
        For a covariate in `categorical`, the level that the others are compared with.
    min_level_defaults : int, default 5
        Levels with fewer defaults are pooled.

    Examples
    --------
    >>> import models
    >>> models.Cox(["dtd", "ni_ta"]).description
    'Cox model on dtd, ni_ta'
    """

    fit_type = CoxFit
    _title = "Cox model"

    def fit(self, panel: Panel, *, window: int, horizon: int, previous: CoxFit | None = None) -> CoxFit:
        """Fit on the lifetimes that start in the window.

        Parameters
        ----------
        panel : Panel
            From `History.as_of`. The class of this name in `pdwatch` takes a DataFrame.
        window : int
            How many of the latest origins to fit on.
        horizon : int
            Lifetimes are censored here, and the PDs reach this far.
        previous : fit, optional
            An earlier fit to start from.

        Returns
        -------
        CoxFit
            With `summary()`, `baseline_survivor()` and `predict(panel)`.

        Examples
        --------
        >>> import models
        >>> history = models.simulate(periods=36, default_rate=0.1).history()
        >>> fit = models.Cox(["dtd"]).fit(history.as_of("2012-12"), window=35, horizon=12)
        >>> fit.summary()["estimate"].round(1).tolist()
        [-0.7]
        """
        sample, one_period = self._prepare(panel, window, horizon, previous)
        start = _start(previous, one_period)
        if start is None:  # the one-period slopes estimate the same hazard ratios
            start = one_period.regressions[0].estimate[1:]
        with serial_blas():
            regression, baseline = estimate_cox(sample, horizon, start)
        return CoxFit(one_period.terms, (regression,), one_period, sample.means, horizon, baseline)

    def results(self, fit: ChallengerFit, panel: Panel) -> Iterator[Rows[ResultTable]]:
        assert isinstance(fit, CoxFit)
        yield from super().results(fit, panel)
        yield BaselineSurvivor.of(fit.baseline_survivor())


class LogLogistic(Challenger):
    """Proportional odds: the hazards of two obligors converge as the forecast reaches further.

    Parameters
    ----------
    covariates : list of str
        The columns that explain defaults.
    transforms : dict of Transform, optional
        By covariate, how it is averaged or winsorized.
    lifetimes : {"exact", "interval"}, default "exact"
        Whether a default is at the end of its period, or anywhere in it.
    categorical : list of str, optional
        Covariates whose numbers are codes. Text need not be listed.
    base_levels : dict, optional
        For a covariate in `categorical`, the level that the others are compared with.
    min_level_defaults : int, default 5
        Levels with fewer defaults are pooled.

    Examples
    --------
    >>> import models
    >>> models.LogLogistic(["dtd"], lifetimes="interval").description
    'Log-logistic model on dtd'
    """

    fit_type = LogLogisticFit
    _title = "Log-logistic model"

    def __init__(
        self,
        covariates: Sequence[str],
        *,
        transforms: Mapping[str, Transform] | None = None,
        lifetimes: Literal["exact", "interval"] = "exact",
        categorical: Sequence[str] = (),
        base_levels: Mapping[str, str] | None = None,
        min_level_defaults: int = MIN_LEVEL_DEFAULTS,
    ) -> None:
        self._settings = LogLogisticSettings(
            covariates=tuple(covariates),
            transforms=dict(transforms or {}),
            lifetimes=lifetimes,
            categorical=tuple(categorical),
            base_levels=dict(base_levels or {}),
            min_level_defaults=min_level_defaults,
        )
        self._intervals = lifetimes == "interval"

    @classmethod
    def configured(cls, settings: Any) -> Self:
        return cls(
            settings.covariates,
            transforms=settings.transforms,
            lifetimes=settings.lifetimes,
            categorical=settings.categorical,
            base_levels=settings.base_levels,
            min_level_defaults=settings.min_level_defaults,
        )

    def fit(
        self, panel: Panel, *, window: int, horizon: int, previous: LogLogisticFit | None = None
    ) -> LogLogisticFit:
        """Fit on the lifetimes that start in the window.

        Parameters
        ----------
        panel : Panel
            From `History.as_of`. The class of this name in `pdwatch` takes a DataFrame.
        window : int
            How many of the latest origins to fit on.
        horizon : int
            Lifetimes are censored here, and the PDs reach this far.
        previous : fit, optional
            An earlier fit to start from.

        Returns
        -------
        LogLogisticFit
            With `summary()` and `predict(panel)`.

        Examples
        --------
        >>> import models
        >>> history = models.simulate(periods=36, default_rate=0.1).history()
        >>> fit = models.LogLogistic(["dtd"]).fit(history.as_of("2012-12"), window=35, horizon=12)
        >>> fit.summary()["term"].tolist()
        ['intercept', 'dtd', 'shape']
        """
        sample, one_period = self._prepare(panel, window, horizon, previous)
        start = _start(previous, one_period)
        with serial_blas():
            regression = estimate_log_logistic(sample, panel.calendar.per_year, self._intervals, start)
        return LogLogisticFit(one_period.terms, (regression,), one_period, sample.means, horizon)


class StepwiseLogit(Challenger):
    """A logit of its own for each period ahead. The steps are in the lag; no terms are selected.

    Parameters
    ----------
    covariates : list of str
        The columns that explain defaults.
    transforms : dict of Transform
        By covariate, how it is averaged or winsorized.
    categorical : list of str
        Covariates whose numbers are codes. Text need not be listed.
    base_levels : dict
        For a covariate in `categorical`, the level that the others are compared with.
    min_level_defaults : int, default 5
        Levels with fewer defaults are pooled.

    Examples
    --------
    >>> import models
    >>> models.StepwiseLogit(["dtd", "ni_ta"]).description
    'Stepwise-lag logit model on dtd, ni_ta'
    """

    fit_type = StepwiseLogitFit
    _title = "Stepwise-lag logit model"

    def fit(
        self, panel: Panel, *, window: int, horizon: int, previous: StepwiseLogitFit | None = None
    ) -> StepwiseLogitFit:
        """Fit a logit for each period up to the horizon.

        Parameters
        ----------
        panel : Panel
            From `History.as_of`. The class of this name in `pdwatch` takes a DataFrame.
        window : int
            How many of the latest origins to fit on.
        horizon : int
            How many periods ahead the PDs reach.
        previous : fit, optional
            An earlier fit to start from.

        Returns
        -------
        StepwiseLogitFit
            With `summary()` and `predict(panel)`.

        Examples
        --------
        >>> import models
        >>> history = models.simulate(periods=36, default_rate=0.1).history()
        >>> fit = models.StepwiseLogit(["dtd"]).fit(history.as_of("2012-12"), window=35, horizon=3)
        >>> fit.diagnostics()["status"].tolist()
        ['converged', 'converged', 'converged']
        """
        sample, one_period = self._prepare(panel, window, horizon, previous)
        with serial_blas():
            regressions = map_on_cores(
                lambda forward: estimate_logit(sample, forward, _start(previous, one_period, forward)),
                range(horizon),
            )
        return StepwiseLogitFit(one_period.terms, tuple(regressions), one_period, sample.means, horizon)


def _start(previous: ChallengerFit | None, current: FittedRegressions, forward: int = 0) -> Floats | None:
    if previous is None or len(previous.terms) != len(current.terms) or forward >= len(previous.regressions):
        return None
    regression = previous.regressions[forward]
    return regression.estimate if regression.usable else None
