"""The expectation over the common factors' paths in eq. 15 of Duan and Fulop (2013), by Laplace's method.

At forward start h the factors add `drift[h] * gap + now[h] * F + later[h] * D[h]` to the log intensity. F is
the origin's frailty, and D an autoregression with unit innovations from D[0] = 0. The last axis of every
array runs over sets of parameters.
"""

import numpy as np

from models.compute.arrays import Floats
from models.compute.jit import kernel
from models.compute.vector_math import exp

_MOST_STEPS, _TOLERANCE, _LARGEST_RISE = 60, 1e-3, 1.0
_RESCALE_EVERY = 40  # forward starts, before a product of small determinants can underflow


@kernel
def integrate_paths(
    log_sums: Floats,
    events: Floats,
    gaps: Floats,
    mean: Floats,
    variance: Floats,
    drift: Floats,
    now: Floats,
    later: Floats,
    persistence: Floats,
    begin: int,
    end: int,
) -> Floats:
    """log E exp(sum of `events * u - exp(log_sum + u)` over an origin's cells).

    It has a row for each origin from `begin` to `end`, on the defaults that are known after origin `end` - 1.
    """
    lanes = log_sums.shape[2]
    result = np.empty((end - begin, lanes))
    work = np.empty((5, len(log_sums), lanes))
    level, point = work[0], work[1]
    for t in range(begin, end):
        forwards, fixed = min(len(log_sums), end - t), np.zeros(lanes)
        for h in range(forwards):
            ceiling = np.log(events[h, t] + 1) + 1
            for k in range(lanes):
                level[h, k] = log_sums[h, t, k] + drift[h, k] * gaps[t]
                fixed[k] += events[h, t] * drift[h, k] * gaps[t]
            for k in range(lanes):
                point[h, k] = min(now[h, k] * mean[t, k], ceiling - level[h, k])
        value = result[t - begin]
        for _ in range(_MOST_STEPS):
            if _step(work, forwards, events[:, t], mean[t], variance[t], now, later, persistence, value):
                break
        for k in range(lanes):
            value[k] += fixed[k]
    return result


@kernel
def _step(
    work: Floats,
    forwards: int,
    events: Floats,
    mean: Floats,
    variance: Floats,
    now: Floats,
    later: Floats,
    persistence: Floats,
    value: Floats,
) -> bool:
    """Integrate the quadratic around `point`, move the point to its mode, and say whether it was there.

    From the last forward start back, what remains is exp(-a D^2 / 2 - b D F + c D - p F^2 / 2 + r F + rest).
    """
    level, point, gains, crosses, pulls = work[0], work[1], work[2], work[3], work[4]
    lanes = len(value)
    sums = np.zeros((8, lanes))
    a, b, c, p, r, rest, weight, determinant = (
        sums[0],
        sums[1],
        sums[2],
        sums[3],
        sums[4],
        sums[5],
        sums[6],
        sums[7],
    )
    determinant[:] = 1.0
    for h in range(forwards - 1, -1, -1):
        count = events[h]
        for k in range(lanes):
            weight[k] = exp(level[h, k] + point[h, k])
        for k in range(lanes):
            rest[k] -= weight[k] * (1 - point[h, k] * (1 - point[h, k] / 2))
        for k in range(lanes):
            slope = count - weight[k] * (1 - point[h, k])
            r[k] += slope * now[h, k]
            pulls[h, k] = c[k] + slope * later[h, k]
        for k in range(lanes):
            p[k] += weight[k] * now[h, k] * now[h, k]
            crosses[h, k] = b[k] + weight[k] * now[h, k] * later[h, k]
        if h == 0:
            break
        for k in range(lanes):
            gain = 1 / (1 + a[k] + weight[k] * later[h, k] * later[h, k])
            gains[h, k], a[k] = gain, (1 - gain) * persistence[k] * persistence[k]
            determinant[k] *= gain
        for k in range(lanes):
            b[k] = gains[h, k] * crosses[h, k] * persistence[k]
            p[k] -= gains[h, k] * crosses[h, k] * crosses[h, k]
        for k in range(lanes):
            c[k] = gains[h, k] * pulls[h, k] * persistence[k]
            rest[k] += gains[h, k] * pulls[h, k] * pulls[h, k] / 2
        for k in range(lanes):
            r[k] -= gains[h, k] * crosses[h, k] * pulls[h, k]
        if h % _RESCALE_EVERY == 0:
            for k in range(lanes):
                rest[k] += np.log(determinant[k]) / 2
                determinant[k] = 1.0

    frailty, path, moved = a, b, c
    for k in range(lanes):
        gain = 1 / (1 + variance[k] * p[k])
        frailty[k], path[k], moved[k] = gain * (mean[k] + variance[k] * r[k]), 0.0, 0.0
        determinant[k] *= gain
        rest[k] += gain * (mean[k] * (r[k] - p[k] * mean[k] / 2) + variance[k] * r[k] * r[k] / 2)
    for h in range(forwards):
        if h:
            for k in range(lanes):
                path[k] = gains[h, k] * (persistence[k] * path[k] + pulls[h, k] - crosses[h, k] * frailty[k])
        for k in range(lanes):
            change = now[h, k] * frailty[k] + later[h, k] * path[k] - point[h, k]
            moved[k] = max(moved[k], abs(change))
            point[h, k] += min(change, _LARGEST_RISE)
    done = True
    for k in range(lanes):
        done &= not moved[k] > _TOLERANCE
    for k in range(lanes):
        value[k] = rest[k] + np.log(determinant[k]) / 2 if done else -np.inf
    return done
