"""False alarms of single charts, fed with simulated risk sets directly: quicker than `benchmarks.charts`.

    python -m benchmarks.chart_rates level|window|shapes [PANELS] [FIRST SEED]

The charts have 1,000 paths and no twin. `level` needs only counts, so each simulated portfolio is used ten
times with new counts, and each reference is followed by 100 futures.

The table counts the stable panels that signal within 60 months, by design 26%. They have a window of 120
months, and 4 defaults a month unless stated. The frailty has a standard deviation of 0.5 and a monthly
persistence of 0.9. Each `level` figure rests on 200 references, and has a standard error of up to 2 points.
The others have about 8.

    Chart and panels                                             Signal
    level, at 1, 4 and 40 defaults a month                       19%, 21%, 21%
    The same with frailty                                        27%, 19%, 18%
    level, frailty half as large, or with a persistence of 0.97  28%, 30%
    window with frailty                                          16 of 49
    t2, max_ewma, window_terms with frailty                      15, 8, 6 of 49
    slopes, t(3) or lognormal covariates                         9 of 30, 8 of 30
    slopes, U-shaped or saturating effects                       8 of 24, 5 of 22
    slopes, curved effects of t(3) or lognormal covariates       11 of 30, 14 of 28

In the last row, only 1 and 2 panels signalled without a caveat. `level` is a little too quiet, because its
limits also allow for shocks that are larger or last longer than the window shows.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.chart_shapes import SHAPES, simulate_shape
from benchmarks.chart_study import PORTFOLIOS, WINDOW
from charts.kinds import WINDOW_CHARTS
from charts.level import Expectation, LevelChart
from charts.limits.dynamic import Allowance
from charts.limits.shock import ShockPaths, draw_shock_paths
from charts.scores.matrices import normal_draws
from charts.scores.period_score import total_within_score
from charts.settings import ChartSettings
from charts.slopes import SlopesChart
from charts.window import WindowCharts
from models.data.terms import Term
from models.hazard import Hazard, RiskSet, intensity
from models.simulation import simulate

MONTHS, PATHS, FUTURES, SMALL_BOOK = 60, 1000, 100, 250
SETTINGS = ChartSettings(paths=PATHS, show=("slopes", "level", *WINDOW_CHARTS))


def arrays(simulation):
    """The design matrices and the defaults, by month and obligor."""
    months, panel = len(simulation.macro), simulation.panel
    own = panel.iloc[:, 3:].to_numpy().reshape(months, len(panel) // months, -1)
    macro = simulation.macro.iloc[:, 1:].to_numpy(float)[:, None].repeat(own.shape[1], axis=1)
    x = np.concatenate([np.ones_like(own[..., :1]), own, macro], axis=2)
    return x, panel["event"].to_numpy().reshape(months, -1) == 1


def fit(simulation, x, event, start=None):
    """Newton's method. From last month's estimate, one step is as good as all."""
    x, event = x.reshape(-1, x.shape[2]), event.ravel()
    estimate = np.r_[np.log(12 * event.mean()), np.zeros(x.shape[1] - 1)] if start is None else start

    def likelihood(coefficients):
        rate = intensity(x @ coefficients) / 12
        return np.log(-np.expm1(-rate[event])).sum() - rate[~event].sum()

    for _ in range(50):
        weight = intensity(x @ estimate) / 12
        residual, rate = -weight, np.minimum(weight[event], 50)
        residual[event] = rate / np.expm1(rate)
        weight[event] = residual[event] * (residual[event] + rate - 1)
        covariance, score = np.linalg.inv((x.T * weight) @ x), residual @ x
        step = covariance @ score
        while start is None and likelihood(estimate + step) < likelihood(estimate):
            step /= 2
        estimate = estimate + step
        if step @ score < (0.01 if start is None else 2.0):
            break
    terms = tuple(Term(name, name, macro=name in simulation.macro) for name in simulation.covariates)
    return Hazard("default", 0, terms, estimate, covariance, 12)


def signalled(kind, simulation, seed):
    """The charts of this class that signal, each with a caveat if all its signals had one."""
    (x, event), random, found = arrays(simulation), np.random.default_rng(seed), {}
    sets, rolling = list(map(RiskSet, x, event)), fit(simulation, x[:WINDOW], event[:WINDOW])
    chart = kind.start(rolling, sets[:WINDOW], SETTINGS, random)
    for month in range(1, MONTHS + 1):
        if kind is WindowCharts:
            inside = slice(month, month + WINDOW)
            rolling = fit(simulation, x[inside], event[inside], rolling.estimate)
        points = chart.observe(sets[WINDOW + month - 1], rolling, random)
        found |= {each.chart: each.caveat for each in points if each.signal and found.get(each.chart) != ""}
        if len(found) == len(points) and not any(found.values()):
            break
    return found


def true_counts(defaults, seed):
    """A portfolio's expected counts under its true coefficients, and the information within its periods."""
    obligors, rate = PORTFOLIOS[defaults]
    simulation = simulate(obligors=obligors, periods=WINDOW + MONTHS, default_rate=rate, seed=seed)
    x, event = arrays(simulation)
    truth = simulation.truth[["intercept", *simulation.covariates]].iloc[0].to_numpy(float)
    true = fit(simulation, x[-WINDOW:], event[-WINDOW:], truth)
    expectation, own = Expectation(replace(true, estimate=truth), 0.0, 0.0), true.obligor_level
    information = np.zeros((len(own), len(own)))
    periods = map(RiskSet, x[:WINDOW, :, own], event[:WINDOW])
    information[np.ix_(own, own)] = total_within_score(periods, truth[own])[1]
    return [expectation.count(each) for each in map(RiskSet, x, event)], information


class _Counted:
    """Stands in for an `Expectation` where the counts are given."""

    def count(self, count):
        return count


def level_share(counts, information, size, persistence, random):
    """The share of one reference's futures that signal."""
    shock = size * random.standard_normal(1)
    truth = ShockPaths(np.full(1, size), np.full(1, persistence), shock, np.zeros((1, len(information))))
    window = [replace(each, observed=int(truth.next_counts(each, random)[0])) for each in counts[:WINDOW]]
    paths = draw_shock_paths(
        window, normal_draws(information, 1, random)[0], information, 1, 2 * PATHS, random
    )
    sides = [Allowance(0.5 / SETTINGS.arl0) for _ in range(2)]
    chart = LevelChart(SETTINGS.smoothing, _Counted(), paths, np.zeros(2 * PATHS), *sides)
    futures, smoothed, signal = truth.take(np.zeros(FUTURES, int)), 0.0, False
    for count in counts[WINDOW:]:
        band, smoothed = (
            chart.point(count, random).band,
            chart.smooth(smoothed, futures.next_counts(count, random)),
        )
        signal = signal | (smoothed / chart.expected > band.upper) | (smoothed / chart.expected < band.lower)
    return signal.mean()


def level(seeds):
    for defaults in PORTFOLIOS:
        books = [true_counts(defaults, seed) for seed in seeds[::10]]
        for shock in [(0.0, 0.0), (0.5, 0.9), *[(0.25, 0.9), (0.5, 0.97)] * (defaults == 4)]:
            # Each reference has its own stream, so that two priors can be compared on the same counts.
            streams = [[seeds[0], defaults, k, round(100 * shock[0])] for k in range(len(seeds))]
            shares = [
                level_share(*books[k // 10], *shock, np.random.default_rng(stream))
                for k, stream in enumerate(streams)
            ]
            error = np.std(shares) / np.sqrt(len(shares))
            yield f"{defaults} defaults a month, shock {shock}: {np.mean(shares):.1%} (error {error:.1%})"


def window(seeds, frailties=(0.5, 0.0)):
    for frailty in frailties:
        book = {"obligors": SMALL_BOOK, "periods": WINDOW + MONTHS, "default_rate": 0.24, "frailty": frailty}
        found = [signalled(WindowCharts, simulate(**book, seed=seed), seed) for seed in seeds]
        yield from (f"frailty {frailty}, {_share(found, chart)}" for chart in WINDOW_CHARTS)


def shapes(seeds, names=SHAPES):
    for name in names:
        books = (simulate_shape(name, SMALL_BOOK, 4, 24_000, WINDOW + MONTHS, seed) for seed in seeds)
        found = [signalled(SlopesChart, book, seed) for book, seed in zip(books, seeds, strict=True)]
        yield f"{name}, {_share(found, 'slopes')}"


def _share(found, chart):
    caveats = [each[chart] for each in found if chart in each]
    return f"{chart}: {len(caveats)} of {len(found)} signal, {sum(map(bool, caveats))} only with a caveat"


def main(part, panels="200", first="70000"):
    seeds = range(int(first), int(first) + int(panels))
    for line in {"level": level, "window": window, "shapes": shapes}[part](seeds):
        print(line, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
