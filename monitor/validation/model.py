"""One model's full validation."""

from collections.abc import Iterator, Mapping

import pandas as pd

from monitor.results import Piece
from monitor.validation.accuracy import accuracy_pieces, bootstrap_piece
from monitor.validation.calibration import calibration_pieces
from monitor.validation.case import Case, Grading, Sample
from monitor.validation.grades import grade_pieces


def validate_model(
    case: Case,
    samples: Mapping[int, Sample],
    grading: Grading | None,
    forecast: pd.DataFrame | None,
    replicates: int,
) -> Iterator[Piece]:
    """The bootstrap is slow, so it checks the jackknife at one horizon: the one nearest a year."""
    horizons = case.config.monitor.horizons
    bootstrapped = min(horizons, key=lambda horizon: abs(horizon - case.config.calendar.per_year))
    for horizon, sample in samples.items():
        if not len(sample.cohorts):
            continue
        if horizon in horizons:
            yield from accuracy_pieces(case, sample)
        if horizon == bootstrapped and replicates:
            yield bootstrap_piece(case, sample, replicates)
        if sample.is_pd:
            yield from calibration_pieces(case, sample, forecast)
    if grading:
        yield from grade_pieces(case, grading)
