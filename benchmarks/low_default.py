"""Empirical Bayes against the life table, in the simulated setting of Orth (2012, section 4.5) with k = 1.25.

Run with `python -m benchmarks.low_default [SIMULATIONS]`. The migration matrix, the Basel II correlations and
the numbers of obligors are Orth's. His obligors enter when and as they did in S&P's data, which are not
public. Here they enter evenly, with assumed first grades, so that the obligor-months are about his.
"""

import sys

import numpy as np
import pandas as pd
from scipy import special

from models.grades.capital import asset_correlation
from models.grades.estimators import shrink_rates

GRADES = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC-C")
HORIZONS, MONTHS, RATE, K = np.array([12, 36, 60, 120]), 436, 0.003, 1.25
# Obligors, the months over which they enter, the most months that one stays, and the first grades' shares.
SOVEREIGNS = (130, 380, MONTHS, [0.15, 0.1, 0.15, 0.18, 0.2, 0.2, 0.02])
FIRMS = (5355, 364, 150, [0.02, 0.07, 0.18, 0.22, 0.23, 0.26, 0.02])


def migration(rate):
    distance = np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    matrix = np.where((distance > 0) & (distance <= 3), rate * 2.0 ** (1 - distance), 0.0)
    matrix[3, 7], matrix[6], matrix[7] = 0, rate * np.array([0, 0, 0, 1, 2, 4, 0, 8]), 0
    return matrix + np.diag(1 - matrix.sum(axis=1))


def true_pds(rate):
    return np.column_stack([np.linalg.matrix_power(migration(rate), h)[:7, 7] for h in HORIZONS])


def counts(rng, factor, rate, obligors, entering, stay, shares):
    """Defaults and rows at risk by grade and month after the origin, over all monthly cohorts."""
    cuts = special.ndtri(np.cumsum(migration(rate), axis=1)[:7, :7].clip(0, 1))
    correlation = asset_correlation(true_pds(rate)[:, 0])[:, None]
    clock = rng.random((obligors, 2))
    month = MONTHS - 1 - (clock[:, 0] * entering).astype(int)
    end, grade = np.minimum(month + stay, MONTHS), rng.choice(7, obligors, p=shares)
    # Given the factor, obligors move independently, so each jumps straight to its next change of grade.
    below = special.ndtr((cuts - np.sqrt(correlation) * factor[:, None, None]) / np.sqrt(1 - correlation))
    moves = np.diff(below, axis=2, prepend=0, append=1)
    hazard = np.vstack([np.zeros(7), np.cumsum(-np.log(moves[:, range(7), range(7)]), axis=0)])
    moves[:, range(7), range(7)] = 0
    who, spells, defaulted = np.arange(obligors), [], np.zeros(obligors, bool)
    while len(who):
        due = hazard[month, grade] + rng.standard_exponential(len(who))
        change = np.choose(grade, [np.searchsorted(hazard[:, g], due) for g in range(7)])
        spells.append((who, grade, month, np.minimum(change, end[who])))
        moved = change <= end[who]
        who, month = who[moved], change[moved]
        odds = np.cumsum(moves[month - 1, grade[moved]], axis=1)
        grade = (rng.random((len(who), 1)) * odds[:, -1:] > odds).sum(axis=1)
        defaulted[who[grade == 7]], end[who[grade == 7]] = True, month[grade == 7]
        who, month, grade = who[grade < 7], month[grade < 7], grade[grade < 7]

    who, grade, first, last = map(np.concatenate, zip(*spells, strict=True))
    edges = np.zeros((2, 7, MONTHS + 2))
    np.add.at(edges, (defaulted[who].astype(int), grade, end[who] - last + 1), 1)
    np.add.at(edges, (defaulted[who].astype(int), grade, end[who] - first + 1), -1)
    lifetimes = np.cumsum(edges, axis=2)[:, :, 1:]
    at_risk = np.cumsum(lifetimes.sum(axis=0)[:, ::-1], axis=1)[:, ::-1]
    return lifetimes[1, :, : HORIZONS[-1]], at_risk[:, : HORIZONS[-1]]


def main():
    simulations = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    rng, rates, months = np.random.default_rng(0), [], []
    for _ in range(simulations):
        factor = rng.normal(size=MONTHS)
        groups = [counts(rng, factor, RATE, *SOVEREIGNS), counts(rng, factor, K * RATE, *FIRMS)]
        defaults, at_risk = np.array(groups).swapaxes(0, 1)
        rates.append([defaults[0] / np.maximum(at_risk[0], 1), shrink_rates(defaults, at_risk)[0]])
        months.append(at_risk[:, :, 0].sum(axis=1))
    pds = (1 - np.cumprod(1 - np.array(rates), axis=3))[..., HORIZONS - 1]
    standard, bayes = np.sqrt(((pds - true_pds(RATE)) ** 2).mean(axis=0))
    print(f"{simulations} simulations; months of sovereigns and of firms: {np.mean(months, axis=0).round()}")
    tables = {
        "True PDs of sovereigns, in %": 100 * true_pds(RATE),
        "Mean of the standard estimator over the truth": pds[:, 0].mean(axis=0) / true_pds(RATE),
        "Root mean squared error of empirical Bayes over the standard estimator's": bayes / standard,
    }
    for title, values in tables.items():
        print(f"\n{title}\n{pd.DataFrame(values, GRADES, HORIZONS).round(3)}")
    if not (bayes < standard).all():
        raise SystemExit("Missed the target: a smaller error in every grade and at every horizon.")


if __name__ == "__main__":
    main()
