"""The Cox, log-logistic and stepwise logit models of Orth (2012, section 3.2).

Each origin starts a lifetime, which is censored at the longest horizon. The PD within s periods is:

- for Cox, 1 - S0(s) ^ exp(x'b), with Kalbfleisch and Prentice's estimator of S0;
- for the log-logistic model, that with the odds (exp(x'b) t) ^ shape, where t is s in years;
- for the stepwise logit, 1 less the product of (1 - hazard) over the periods.

The control charts watch a one-period complementary log-log regression on the same terms, which is fitted
alongside.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Generic, Literal, TypeVar

from models.challengers.estimation import Lifetimes, estimate_cox, estimate_log_logistic, estimate_logit
from models.challengers.fit import ChallengerFit, CoxFit, LogLogisticFit, StepwiseLogitFit
from models.challengers.settings import CovariateSettings, LogLogisticSettings
from models.challengers.tables import BaselineSurvivor, MarginalEffect
from models.compute.arrays import Floats
from models.compute.parallel import map_on_cores, serial_blas
from models.compute.shards import Shards
from models.data.coding import Coding
from models.data.panel import Panel
from models.data.transforms import Transform
from models.design import CovariateModel
from models.intensity.estimation import estimate_regressions
from models.intensity.fit import FittedRegressions
from models.kind_settings import MIN_LEVEL_DEFAULTS
from models.results import ResultTable, Rows

Fitted = TypeVar("Fitted", bound=ChallengerFit)
Starts = Mapping[int, Floats]  # by forward start, the estimates of an earlier fit


class Challenger(CovariateModel, Generic[Fitted]):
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

    @property
    def description(self) -> str:
        return f"{self._title} on {', '.join(self._settings.covariates) or 'a constant alone'}"

    def fit(self, panel: Panel, *, window: int, horizon: int, previous: Fitted | None = None) -> Fitted:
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
        CoxFit, LogLogisticFit or StepwiseLogitFit
            With `summary()` and `predict(panel)`. That of a Cox model also has `baseline_survivor()`.

        Examples
        --------
        >>> import models
        >>> panel = models.simulate(periods=36, default_rate=0.1).history().as_of("2012-12")
        >>> models.Cox(["dtd"]).fit(panel, window=35, horizon=12).summary()["estimate"].round(1).tolist()
        [-0.7]
        >>> models.LogLogistic(["dtd"]).fit(panel, window=35, horizon=12).summary()["term"].tolist()
        ['intercept', 'dtd', 'shape']
        >>> models.StepwiseLogit(["dtd"]).fit(panel, window=35, horizon=3).diagnostics()["status"].tolist()
        ['converged', 'converged', 'converged']
        """
        terms, codings = self._design(Shards.of(panel), window, horizon, previous)
        earlier = previous.one_period.regressions if previous else ()
        charted = estimate_regressions(panel, window, terms, ["default"], 1, earlier)
        one_period = FittedRegressions(terms, charted, panel.calendar.per_year, codings=codings)
        sample = Lifetimes.of(panel, window, terms, horizon)
        alike = previous.regressions if previous and len(previous.terms) == len(terms) else ()
        starts = {each.forward: each.estimate for each in alike if each.usable}
        with serial_blas():
            return self._estimate(sample, one_period, horizon, starts)

    def codings(self, fit: ChallengerFit) -> tuple[Coding, ...]:
        return fit.one_period.codings

    def results(self, fit: ChallengerFit, panel: Panel) -> Iterator[Rows[ResultTable]]:
        yield MarginalEffect.of(fit.marginal_effects())

    @abstractmethod
    def _estimate(
        self, sample: Lifetimes, one_period: FittedRegressions, horizon: int, starts: Starts
    ) -> Fitted: ...


class Cox(Challenger[CoxFit]):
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

    def _estimate(
        self, sample: Lifetimes, one_period: FittedRegressions, horizon: int, starts: Starts
    ) -> CoxFit:
        # The one-period slopes estimate the same hazard ratios.
        start = starts.get(0, one_period.regressions[0].estimate[1:])
        regression, baseline = estimate_cox(sample, horizon, start)
        return CoxFit(one_period.terms, (regression,), one_period, sample.means, horizon, baseline)

    def results(self, fit: ChallengerFit, panel: Panel) -> Iterator[Rows[ResultTable]]:
        assert isinstance(fit, CoxFit)
        yield from super().results(fit, panel)
        yield BaselineSurvivor.of(fit.baseline_survivor())


class LogLogistic(Challenger[LogLogisticFit]):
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

    def _estimate(
        self, sample: Lifetimes, one_period: FittedRegressions, horizon: int, starts: Starts
    ) -> LogLogisticFit:
        per_year = one_period.periods_per_year
        regression = estimate_log_logistic(sample, per_year, self._intervals, starts.get(0))
        return LogLogisticFit(one_period.terms, (regression,), one_period, sample.means, horizon)


class StepwiseLogit(Challenger[StepwiseLogitFit]):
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

    def _estimate(
        self, sample: Lifetimes, one_period: FittedRegressions, horizon: int, starts: Starts
    ) -> StepwiseLogitFit:
        regressions = map_on_cores(lambda h: estimate_logit(sample, h, starts.get(h)), range(horizon))
        return StepwiseLogitFit(one_period.terms, tuple(regressions), one_period, sample.means, horizon)
