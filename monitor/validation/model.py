"""One model's full validation."""

from collections.abc import Iterator, Mapping
from functools import partial
from operator import call

import pandas as pd

from models.parallel import map_on_cores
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

    def of_horizon(sample: Sample) -> list[Piece]:
        pieces = list(accuracy_pieces(case, sample)) if sample.horizon in horizons else []
        return [*pieces, *calibration_pieces(case, sample, forecast)] if sample.is_pd else pieces

    matured = [sample for sample in samples.values() if len(sample.cohorts)]
    parts = [partial(of_horizon, sample) for sample in matured]
    if grading:
        parts.append(partial(list, grade_pieces(case, grading)))
    for pieces in map_on_cores(call, parts):
        yield from pieces
    if replicates:
        yield from (
            bootstrap_piece(case, each, replicates) for each in matured if each.horizon == bootstrapped
        )
