"""The first fit and the periodic update (Duan and Fulop 2013, sections 5.2 and 5.4).

Both take the same step: approximate the likelihood around the cloud's mean, reweight for that and for any
restated data, and temper in the defaults of the following periods. A first fit walks through the history in
such steps, which also gives the recursive estimates.
"""

from dataclasses import dataclass, replace

import numpy as np

from models.compute.arrays import Floats
from models.frailty.filtering import common_noise
from models.frailty.likelihood import OriginCells, OriginRows, PseudoLikelihood
from models.frailty.parameters import Coefficients, Layout, MacroDynamics
from models.frailty.sampler import Cloud, Sampler, Step
from models.frailty.settings import FrailtySettings
from models.protocol import NotEvaluable

_STREAM = 0x53C
_CHECKPOINTS = 12
_FIRST_SHARE = 0.15  # of the origins and of the defaults, before the first recursive estimate
_CHECKED = 5  # particles
_START_FACTOR, _START_INTERCEPT, _START_ERRORS = 0.3, 0.5, 5.0
REANCHOR_ABOVE = 0.25  # the approximation's error, in log-likelihood


@dataclass(frozen=True, eq=False)
class Posterior:
    """The cloud after `ends[-1]` origins, and the mean `Coefficients.stacked` after each of `ends`."""

    layout: Layout
    first: int
    cloud: Cloud
    ends: tuple[int, ...]
    means: Floats
    macro: MacroDynamics | None = None
    steps: tuple[Step, ...] = ()  # those of the latest fit or update
    approximation_error: float = np.nan

    @property
    def estimate(self) -> Coefficients:
        return Coefficients.unstacked(self.means[-1, ..., None])


class PosteriorEstimator:
    """On one version of the data. `series` is the conditioning macro covariate, from the first origin on."""

    def __init__(
        self,
        settings: FrailtySettings,
        layout: Layout,
        origins: OriginRows,
        series: Floats | None,
        horizon: int,
    ) -> None:
        self._settings, self._layout, self._origins = settings, layout, origins
        self._series, self._horizon, self._last = series, max(horizon, layout.forwards), len(origins.x)
        random = np.random.default_rng([_STREAM, settings.seed, abs(origins.first), self._last])
        self._random, self._sampler = random, Sampler(layout.ranged | layout.positive, settings.moves, random)

    def first_fit(self, plain: Floats, std_error: Floats) -> Posterior:
        """Starts around the standardised coefficients of the model without frailty, which leave no trace."""
        layout, ends = self._layout, self._checkpoints()
        terms = layout.term_columns
        mean, spread = np.zeros(layout.size), np.where(layout.ranged, 1.0, _START_FACTOR)
        mean[layout.positive], spread[layout.positive] = np.log(_START_FACTOR / 2), 1.0
        mean[:terms] = layout.averages(plain)
        spread[:terms] = np.r_[_START_INTERCEPT, _START_ERRORS * std_error[1:]][layout.term_of_column()]
        draws = mean + spread * self._random.standard_normal((self._settings.particles, layout.size))
        likelihood = self.likelihood(plain, ends[:1])

        def densities(particles: Floats) -> Floats:
            start = -(((particles - mean) / spread) ** 2).sum(axis=1) / 2
            return np.stack([start, likelihood.log_posteriors(particles)[0]])

        cloud = self._sampler.start(draws, densities, ends[0])
        posterior = Posterior(layout, self._origins.first, cloud, (ends[0],), self._mean(cloud)[None])
        for end in ends[:-1]:
            posterior = self._advance(posterior, end)[0]
        return self.update(posterior)

    def update(self, posterior: Posterior) -> Posterior:
        posterior, likelihood = self._advance(posterior, self._last)
        error = self._error(posterior.cloud, likelihood)
        if error > REANCHOR_ABOVE:
            posterior, likelihood = self._advance(posterior, self._last)
            error = self._error(posterior.cloud, likelihood)
        steps = tuple(self._sampler.steps)
        return replace(posterior, macro=likelihood.macro, steps=steps, approximation_error=error)

    def likelihood(self, anchor: Floats, ends: list[int], *, exact: bool = False) -> PseudoLikelihood:
        layout, origins, end = self._layout, self._origins, ends[-1]
        cells = OriginCells.of(origins, anchor[: layout.forwards], end, shocked=layout.shocked, exact=exact)
        noise = common_noise(origins.first, self._last, self._settings.filter_particles, self._settings.seed)
        macro = self._macro(end)
        gaps = macro.gaps(self._series) if macro and self._series is not None else np.zeros(end)
        return PseudoLikelihood(layout, cells, ends, noise, macro, gaps)

    def by_origin(self, posterior: Posterior) -> Floats:
        """Each origin's log-pseudo-likelihood at the estimate, with every row evaluated."""
        estimate = posterior.estimate.up_to(self._layout.forwards)
        return self.likelihood(estimate.terms[..., 0], [self._last], exact=True).by_origin(estimate)[0][:, 0]

    def exact_log_posterior(self, particle: Floats) -> float:
        """With every row evaluated at the particle's own coefficients."""
        anchor = self._layout.coefficients(particle[None], self._layout.forwards).terms[..., 0]
        return float(self.likelihood(anchor, [self._last], exact=True).log_posteriors(particle[None])[0, 0])

    def _advance(self, posterior: Posterior, end: int) -> tuple[Posterior, PseudoLikelihood]:
        likelihood = self.likelihood(posterior.estimate.terms[..., 0], [posterior.ends[-1], end])
        cloud = self._sampler.advance(posterior.cloud, likelihood.log_posteriors, end)
        kept = len(posterior.ends) - (posterior.ends[-1] == end)
        means = np.concatenate([posterior.means[:kept], self._mean(cloud)[None]])
        return replace(posterior, cloud=cloud, ends=(*posterior.ends[:kept], end), means=means), likelihood

    def _mean(self, cloud: Cloud) -> Floats:
        """The mean of the curves. A curve has two decays that suit it, and their mean would suit nothing."""
        alive = cloud.weights > 0
        return (
            self._layout.coefficients(cloud.particles[alive], self._horizon).stacked() @ cloud.weights[alive]
        )

    def _error(self, cloud: Cloud, likelihood: PseudoLikelihood) -> float:
        """The spread of the exact log-likelihood less the approximate one. A constant would do no harm."""
        chosen = self._random.choice(len(cloud.particles), _CHECKED, p=cloud.weights)
        exact = np.array([self.exact_log_posterior(particle) for particle in cloud.particles[chosen]])
        return (
            float(np.std(exact - cloud.log_density[chosen], ddof=1)) if np.isfinite(exact).all() else np.inf
        )

    def _macro(self, end: int) -> MacroDynamics | None:
        if self._series is None:
            return None
        try:
            return MacroDynamics.of(self._series[: end + 1])
        except NotEvaluable:  # too early in the history
            return MacroDynamics.of(self._series)

    def _checkpoints(self) -> list[int]:
        origins = self._origins
        pairs = zip(origins.lifetime, origins.defaulted, strict=True)
        defaults = np.cumsum([np.count_nonzero(defaulted & (lifetime == 1)) for lifetime, defaulted in pairs])
        enough = int(np.searchsorted(defaults, _FIRST_SHARE * defaults[-1])) + 1
        begin = min(max(enough, round(_FIRST_SHARE * self._last), self._layout.forwards), self._last)
        return np.unique(np.linspace(self._last, begin, _CHECKPOINTS).round().astype(int)).tolist()
