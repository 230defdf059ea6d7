"""What autocorrelation does to the real confidence of a normal tolerance interval.

Run with `python -m benchmarks.tolerance`. Each cell is the share of stationary AR(1) series whose interval
holds at least 95% of the long-run distribution, which should be 90%.

The usual range estimates the autocorrelation, and treats that estimate as exact. On 10,000 series a cell:

    Autocorrelation  60 values  120 values
    0                90.4%      90.5%
    0.5              86.2%      88.0%
    0.8              81.5%      83.4%
    0.95             69.0%      76.6%

With a known autocorrelation, all cells are from 89.5% to 90.4%. Ignoring autocorrelations of 0.5, 0.8 and
0.95 gives 75%, 47% and 12% for 60 values, and 79%, 53% and 21% for 120.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from charts.limits.tolerance import lag_one_autocorrelation, tolerance_interval

CONTENT, CONFIDENCE = 0.95, 0.9
SERIES = 10_000


def simulate(size, coefficient, rng):
    series = rng.normal(size=(size, SERIES))
    for period in range(1, size):
        series[period] = coefficient * series[period - 1] + np.sqrt(1 - coefficient**2) * series[period]
    return series.T


@cache
def factors(size, coefficient):
    """The factors do not depend on the values, so one call serves every series with this coefficient."""
    interval = tolerance_interval(
        np.arange(size), content=CONTENT, confidence=CONFIDENCE, autocorrelation=coefficient
    )
    return interval.lower_factor, interval.upper_factor


def assess(series, coefficients):
    """Real confidence, and the median width over that of the population's own central interval."""
    chosen = np.array([factors(series.shape[1], round(coefficient, 2)) for coefficient in coefficients])
    lower, upper = series.mean(axis=1) + chosen.T * series.std(axis=1)
    width = np.median(upper - lower) / (2 * ndtri((1 + CONTENT) / 2))
    return f"{np.mean(ndtr(upper) - ndtr(lower) >= CONTENT):.1%} ({width:.2f})"


def main():
    rng = np.random.default_rng(1)
    print(f"Real confidence (median width over the population's), {SERIES:,} series a cell\n")
    print("| Values | Autocorrelation | Ignored | Estimated | Known |\n|---|---|---|---|---|")
    for size in (60, 120):
        for coefficient in (0.0, 0.5, 0.8, 0.95):
            series = simulate(size, coefficient, rng)
            assumed = [0.0] * SERIES, map(lag_one_autocorrelation, series), [coefficient] * SERIES
            cells = " | ".join(assess(series, coefficients) for coefficients in assumed)
            print(f"| {size} | {coefficient:g} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
