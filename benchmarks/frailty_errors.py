"""The frailty likelihood against quadrature on a small case: `python -m benchmarks.frailty_errors`.

Over 24 months, the filter's log-likelihood is off by 0.12 with 128 particles, mostly from the bias of smooth
resampling, and by 0.02 with 1,024, mostly from the cells. One origin's log-pseudo-likelihood has these root
mean square errors:

    forward starts   obligors   Laplace's method   1,000 simulated paths
    4                300        0.010              0.08
    24               300        0.016              0.37
    24               3,000      0.010              8.6

At the paper's size (`benchmarks.frailty`), the log-likelihood's error over the particles has a standard
deviation of 0.04 from the cumulants, and of 0.17 against a filter of 1,024 particles. An update and a fit
from scratch are 0.13 pseudo-posterior standard deviations apart there.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from benchmarks.frailty_quadrature import cell_log_likelihood, grid_filter, origin_log_likelihood
from models import simulate
from models.data.terms import Term
from models.frailty.estimation import PosteriorEstimator
from models.frailty.filtering import common_noise, filter_frailty
from models.frailty.likelihood import OriginCells, OriginRows
from models.frailty.parameters import Coefficients, Exposures, Layout
from models.frailty.settings import FrailtySettings

GRID = np.linspace(-14, 14, 141)


@dataclass
class Case:
    origins: OriginRows
    layout: Layout
    estimator: PosteriorEstimator
    particle: np.ndarray
    at: Coefficients

    @property
    def likelihood(self):
        return self.estimator.likelihood(self.at.terms[..., 0], [len(self.origins.x)])

    def ours(self):
        return self.likelihood.by_origin(self.at)[0][:, 0]

    def laws(self):
        terms, shocks = self.at.terms[0, :, 0], self.at.frailty[0, 0] * GRID
        given = [cell_log_likelihood(self.origins, t, 0, terms, shocks) for t in range(len(self.origins.x))]
        return grid_filter(given, self.at.persistence[0], GRID)

    def by_quadrature(self):
        likelihood, values = self.likelihood, []
        for origin, law in enumerate(self.laws()[0][:-1]):
            macro = likelihood.macro and (likelihood.macro.persistence, likelihood.gaps[origin])
            values.append(origin_log_likelihood(self.origins, origin, self.at, law, GRID, macro))
        return np.array(values)

    def by_simulated_paths(self, paths=1000):
        """The paper's way, given the exact filter."""
        random, exposures, values = np.random.default_rng(0), Exposures.of(self.at, None), []
        for origin, law in enumerate(self.laws()[0][:-1]):
            normals = random.standard_normal((len(self.at.terms), paths))
            shocks = exposures.paths(0, 0.0, 0.0, 0.0, normals) + exposures.now * random.choice(
                GRID, paths, p=law
            )
            cells = range(min(len(shocks), len(self.origins.x) - origin))
            given = sum(
                cell_log_likelihood(self.origins, origin, h, self.at.terms[h, :, 0], shocks[h]) for h in cells
            )
            values.append(special.logsumexp(given) - np.log(paths))
        return np.array(values)


@cache
def small_case(specification, forwards=4, obligors=300, months=24):
    """About 5 defaults a month for 300 obligors, at parameters near the simulator's."""
    history = simulate(obligors=obligors, periods=months + 1, default_rate=0.2, frailty=0.6, seed=2).history()
    panel, macro = history.as_of(history.last_period), "tbill" if specification == "PC-M" else None
    centre, scale = np.array([0.0, 4.0, 0.02]), np.array([1.0, 2.0, 0.06])
    origins = OriginRows.of(panel, [Term("dtd", "dtd"), Term("ni_ta", "ni_ta")], panel.since, centre, scale)
    layout = Layout(specification, forwards, 12, centre, scale, 1.0, -5.0)
    particle = np.zeros(layout.size)
    particle[: layout.term_columns] = layout.averages(np.tile([-5.0, -1.3, -0.4], (forwards, 1)))
    particle[layout.positive] = np.log([0.3, 0.25, 0.2])[: layout.positive.sum()]
    particle[-1] = 1.2
    settings = FrailtySettings(covariates=("dtd", "tbill"), specification=specification, macro=macro)
    estimator = PosteriorEstimator(settings, layout, origins, macro and panel.common_series(macro), forwards)
    return Case(origins, layout, estimator, particle, layout.coefficients(particle[None], forwards))


def main():
    case = small_case("PC-F")
    values, at = case.laws()[1], case.at
    cells = OriginCells.of(case.origins, at.terms[:1, :, 0], len(values), shocked=True)
    print(f"The filter's log-likelihood of {len(values)} months, {values.sum():.2f}: its error over 20 seeds")
    for particles in (32, 64, 128, 1024):
        noises = (common_noise(0, len(values), particles, seed) for seed in range(20))
        given = (cells.log_sum[0, :, None], cells.events[0], at.frailty[0], at.persistence)
        errors = np.array([filter_frailty(*given, noise).log_likelihood.sum() for noise in noises])
        errors += cells.constant.sum() - values.sum()
        print(f"  {particles} particles: root mean square {np.sqrt(np.mean(errors**2)):.4f}")
    print("An origin's log-pseudo-likelihood: the root mean square of its error")
    for forwards, obligors in ((4, 300), (24, 300), (24, 3000)):
        case = small_case("PC-F", forwards, obligors, 36)
        exact = case.by_quadrature()
        ours, paper = (
            np.sqrt(np.mean((each - exact) ** 2)) for each in (case.ours(), case.by_simulated_paths())
        )
        print(
            f"  {forwards} forward starts, {obligors} obligors: {ours:.3f}; 1,000 simulated paths {paper:.3f}"
        )


if __name__ == "__main__":
    main()
