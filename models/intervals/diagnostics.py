"""The checks of Yuan et al. (2018), sections 4.5 to 4.7, for any model with PDs and their intervals."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit, ndtr

from models.compute.arrays import Bools, Floats, Ints
from models.compute.shards import Shards
from models.data.exits import EXIT_NAMES, Exit
from models.data.panel import Panel
from models.data.terms import design_matrix
from models.hazard import probability
from models.protocol import Fit, NotEvaluable, hazard_of
from models.ranking.curves import ScoreCounts
from models.regression.likelihoods import Logistic
from models.regression.newton import clustered_covariance, maximise_over

_BINS, _CURVE_POINTS = 10, 101
_TERMS = ("intercept", "width", "pd", "width:pd")


def intensity_form(fit: Fit, panel: Panel, window: int) -> pd.DataFrame:
    """Observed against fitted one-period event rates, in ten equal ranges of the log intensity per year.

    Columns exit, log_intensity (the range's mean), rows, events, observed, fitted.
    """
    table = []
    for exit in EXIT_NAMES:
        if isinstance(hazard := hazard_of(fit, exit, 0, "the fit"), str):
            continue
        rows = panel.window_rows(window)
        outcome = np.where(panel.lifetime[rows] == 1, panel.exit[rows], Exit.NONE)
        predictor = hazard.linear_predictor(design_matrix(hazard.terms, panel, rows))
        used = ~np.isnan(predictor) & ((exit == "default") | (outcome != Exit.DEFAULT))
        predictor, event = predictor[used], outcome[used] == Exit[exit.upper()]
        if not len(predictor):
            continue
        # The outer ranges take in the extremes, which would otherwise leave the others empty.
        low, high = np.quantile(predictor, [0.001, 0.999])
        edges = np.linspace(low, high, _BINS + 1)[1:-1]
        place = np.searchsorted(edges + 1e-9, predictor)  # evenly spaced values lie on the edges
        count, events, total, fitted = (
            np.bincount(place, each) for each in (None, event, predictor, probability(predictor))
        )
        for b in np.flatnonzero(count):
            level = total[b] / count[b] + np.log(hazard.periods_per_year)
            table.append((exit, level, count[b], int(events[b]), events[b] / count[b], fitted[b] / count[b]))
    return pd.DataFrame(table, columns=["exit", "log_intensity", "rows", "events", "observed", "fitted"])


class WidthRows(NamedTuple):
    """Rows of overlapping cohorts repeat a default, so give their `obligor` codes for clustered errors."""

    pds: Floats
    widths: Floats
    defaulted: Bools
    obligor: Ints | None = None


def power_curves(rows: WidthRows | Shards[WidthRows]) -> pd.DataFrame:
    """The share of defaults caught among the top share of obligors, ranked by PD and by interval width.

    Columns ranking, share, caught, and area (under that ranking's curve). Ties are joined by a line.
    """
    book, shares, curves = _checked(rows), np.linspace(0, 1, _CURVE_POINTS), []
    for ranking, flagged in (
        ("pd", book.view(lambda own: (own.pds, own.defaulted, ~own.defaulted))),
        ("width", book.view(lambda own: (own.widths, own.defaulted, ~own.defaulted))),
    ):
        passed, caught = ScoreCounts.over(flagged).cap()
        curve = {"ranking": ranking, "share": shares, "caught": np.interp(shares, passed, caught)}
        curves.append(pd.DataFrame(curve).assign(area=np.trapezoid(caught, passed)))
    return pd.concat(curves, ignore_index=True)


def width_regression(rows: WidthRows | Shards[WidthRows]) -> pd.DataFrame:
    """The logistic regression of default on width, PD and their product (table 2).

    Columns term, estimate, std_error, p_value.
    """
    book = _checked(rows)
    terms = book.view(
        lambda own: np.column_stack([np.ones(len(own.pds)), own.widths, own.pds, own.widths * own.pds])
    )
    roots, largest = terms.sum(lambda x: ([np.linalg.qr(x, "r")], [np.abs(x).max(axis=0, initial=0)]))
    size, defaults = book.sum(lambda own: (len(own.pds), own.defaulted.sum()))
    root = np.vstack(roots) / np.sqrt(size)
    scale = np.linalg.norm(root, axis=0)
    if not scale.all() or np.linalg.matrix_rank(root / scale, tol=1e-7) < len(_TERMS):
        raise NotEvaluable("the PDs and the widths do not vary apart from each other")
    likelihoods = terms.beside(book).view(
        lambda own: (Logistic(own[0] / scale, own[1].defaulted), own[1].obligor)
    )
    start = np.r_[logit(defaults / size), np.zeros(len(_TERMS) - 1)]
    optimum = maximise_over(likelihoods.view(lambda own: own[0]), [start], np.max(largest, axis=0) / scale)
    if not optimum.converged:
        raise NotEvaluable("the PDs and the widths separate the defaults, so the regression has no estimate")
    beta, covariance = optimum.parameters, optimum.inverse_information
    if book.on_sample(lambda own: own.obligor is not None):
        covariance = clustered_covariance(likelihoods, optimum)
    error = np.sqrt(np.diag(covariance))
    p_value = 2 * ndtr(-np.abs(beta / error))
    return pd.DataFrame(
        {"term": _TERMS, "estimate": beta / scale, "std_error": error / scale, "p_value": p_value}
    )


def _checked(rows: WidthRows | Shards[WidthRows]) -> Shards[WidthRows]:
    def checked(own: WidthRows) -> WidthRows:
        pds, widths = np.asarray(own.pds, float), np.asarray(own.widths, float)
        defaulted = np.asarray(own.defaulted, bool)
        if not pds.shape == widths.shape == defaulted.shape or not np.isfinite(pds + widths).all():
            raise ValueError(
                "give a PD, a width and an outcome for each row, and leave out rows that lack one"
            )
        return WidthRows(pds, widths, defaulted, own.obligor)

    book = Shards.of(rows).view(checked)
    if not all(book.sum(lambda own: (own.defaulted.sum(), (~own.defaulted).sum()))):
        raise NotEvaluable("the matured forecasts need both a default and an obligor without one")
    return book
