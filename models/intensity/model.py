"""The forward-intensity model, as in Duan and Fulop (2013, section 3) without conditioning.

The default regression for the forward start h has the window's origins t with t + h + 1 <= T whose obligor
has not left by t + h. That for other exits has the same rows, less those that default in t + h + 1. The
outcome has the probability 1 - exp(-exp(x'b) dt), so intercepts are per year at every frequency. `std_error`
is the sandwich estimate by obligor without a small-sample factor, and the charts use the inverse Fisher
information.

All regressions are solved together, starting from the previous period's estimates. In one period of twelve
they start from the reference instead, so that a replay can be spread over a cluster. The start changes only
the time taken: the estimates agree to 1e-7.

Departures from the paper:

- By default each forward start has its own coefficients, since without conditioning the likelihood splits
  into these regressions.
- Maximum likelihood replaces sequential Monte Carlo, since the regressions are concave and have derivatives.
- The window rolls unless it is set to expand, so that a change shows in the estimates.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

from models.compute.shards import Shards
from models.data.coding import Coding
from models.data.exits import EXIT_NAMES, ExitName
from models.data.panel import Panel
from models.data.transforms import Transform
from models.design import CovariateModel
from models.intensity.estimation import estimate_regressions
from models.intensity.fit import (
    CurveParameters,
    CurvePoint,
    ForwardIntensityFit,
    NelsonSiegelFit,
    fit_nelson_siegel,
)
from models.intensity.outlook import first_order_error, forward_outlook
from models.intensity.settings import ForwardIntensitySettings
from models.issuing.support import Support
from models.kind_settings import MIN_LEVEL_DEFAULTS
from models.outlook import EstimationError, Masks, Outlook, OutlookRequest
from models.results import ResultTable, Rows


class ForwardIntensity(CovariateModel):
    """A complementary log-log regression on today's covariates for each exit and each future period.

    Parameters
    ----------
    covariates : list of str
        The columns that explain defaults.
    transforms : dict of Transform, optional
        By covariate, how it is averaged or winsorized.
    term_structure : {"separate", "nelson_siegel"}, default "separate"
        Whether each forward start has its own coefficients, or they lie on curves.
    fitted_horizon : int, optional
        Curves rest on the forward starts below this, and extrapolate beyond.
    categorical : list of str, optional
        Covariates whose numbers are codes. Text need not be listed.
    base_levels : dict, optional
        For a covariate in `categorical`, the level that the others are compared with.
    min_level_defaults : int, default 5
        Levels with fewer defaults are pooled.
    guard : bool, default False
        In forecasts, hold each covariate to its range in the window, and shrink unsure macro effects.

    Examples
    --------
    >>> import models
    >>> models.ForwardIntensity(["dtd", "ni_ta"]).description
    'Forward-intensity model on dtd, ni_ta'
    """

    pd_estimator = "incidence"
    fits_every_shard = True
    _settings: ForwardIntensitySettings

    def __init__(
        self,
        covariates: Sequence[str],
        *,
        transforms: Mapping[str, Transform] | None = None,
        term_structure: Literal["separate", "nelson_siegel"] = "separate",
        fitted_horizon: int | None = None,
        categorical: Sequence[str] = (),
        base_levels: Mapping[str, str] | None = None,
        min_level_defaults: int = MIN_LEVEL_DEFAULTS,
        guard: bool = False,
    ) -> None:
        self._settings = ForwardIntensitySettings(
            covariates=tuple(covariates),
            transforms=dict(transforms or {}),
            term_structure=term_structure,
            fitted_horizon=fitted_horizon,
            categorical=tuple(categorical),
            base_levels=dict(base_levels or {}),
            min_level_defaults=min_level_defaults,
            guard=guard,
        )
        self._smooth = term_structure == "nelson_siegel"
        self.keeps_start = self._smooth  # the decays can have several local optima
        self.fit_type = NelsonSiegelFit if self._smooth else ForwardIntensityFit

    @property
    def description(self) -> str:
        covariates = ", ".join(self._settings.covariates) or "a constant alone"
        curves = ", with Nelson-Siegel terms" if self._smooth else ""
        return f"Forward-intensity model on {covariates}{curves}{', guarded' * self._settings.guard}"

    def fit(
        self,
        panel: Panel | Shards[Panel],
        *,
        window: int,
        horizon: int,
        previous: ForwardIntensityFit | None = None,
    ) -> ForwardIntensityFit:
        """Fit a regression for each exit and each forward start below the horizon.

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
        ForwardIntensityFit
            With `summary()`, `predict(panel)`, and `hazard(exit, forward)` for the control charts.

        Examples
        --------
        >>> import models
        >>> history = models.simulate(periods=36, default_rate=0.1).history()
        >>> panel = history.as_of("2012-12")
        >>> fit = models.ForwardIntensity(["dtd"]).fit(panel, window=35, horizon=2)
        >>> fit.predict(panel).to_frame().columns.tolist()
        ['obligor', 'pd_1', 'pd_2']
        """
        book = Shards.of(panel)
        fit = self._estimated(book, window, horizon, previous)
        if not self._settings.guard:
            return fit
        as_of = book.on_sample(lambda shard: shard.as_of)
        return replace(fit, terms=Support.of(fit, fit.terms, book, window).guarded(fit, as_of))

    def _estimated(
        self, book: Shards[Panel], window: int, horizon: int, previous: ForwardIntensityFit | None
    ) -> ForwardIntensityFit:
        terms, codings = self._design(book, window, horizon, previous)
        if self._smooth:
            fitted = self._settings.fitted_horizon or horizon
            return replace(fit_nelson_siegel(book, window, terms, fitted, horizon, previous), codings=codings)
        earlier = previous.regressions if previous else ()
        regressions = estimate_regressions(book, window, terms, EXIT_NAMES, horizon, earlier)
        per_year = book.on_sample(lambda shard: shard.calendar.per_year)
        return ForwardIntensityFit(terms, regressions, per_year, codings=codings)

    def codings(self, fit: ForwardIntensityFit) -> tuple[Coding, ...]:
        return fit.codings

    def charted(self, exit: ExitName, forward: int) -> bool:
        return self._settings.fitted_horizon is None or forward < self._settings.fitted_horizon

    def outlook(self, fit: ForwardIntensityFit, panel: Panel, request: OutlookRequest) -> Outlook:
        return forward_outlook(fit, panel, request)

    def estimation_error(
        self,
        fit: ForwardIntensityFit,
        book: Shards[Panel],
        request: OutlookRequest,
        masks: Masks,
        horizon: int,
    ) -> EstimationError:
        return first_order_error(fit, book, request, masks, horizon)

    def results(self, fit: ForwardIntensityFit, panel: Panel) -> Iterator[Rows[ResultTable]]:
        if isinstance(fit, NelsonSiegelFit):
            yield CurvePoint.of(fit.term_structures())
            yield CurveParameters.of(fit.curve_parameters())
