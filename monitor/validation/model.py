"""One model's full validation."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from operator import call

import pandas as pd

from models.compute.shards import Shards, side_by_side
from models.results import ResultTable, Rows
from models.sample.sample import Sample
from monitor.config.settings import Config
from monitor.segments import Segments
from monitor.validation.accuracy import accuracy_tables, bootstrap_table
from monitor.validation.calibration import calibration_tables
from monitor.validation.grades import Grading, grade_tables, supervisory_tables

Attempt = Callable[[str, Callable[[], Iterable[Rows[ResultTable]]]], list[Rows[ResultTable]]]


@dataclass(frozen=True, eq=False)
class ValidationInputs:
    """Each part is made through `attempt`, which may keep its error from the others."""

    config: Config
    model: str
    segments: Segments
    replicates: int
    executor: Executor | None = None
    attempt: Attempt = lambda _, make: list(make())


def validate_model(
    inputs: ValidationInputs,
    samples: Sequence[Sample],
    grading: Grading | None,
    supervised: Grading | None,
    forecast: Shards[pd.DataFrame] | None = None,
) -> Iterator[Rows[ResultTable]]:
    """On each sample's window. The grades' PDs are those of `grading`, and the supervisors' tests are on
    `supervised`. The bootstrap is slow, so it checks the jackknife at one horizon: the one nearest a year.
    """
    config, attempt, horizons = inputs.config, inputs.attempt, inputs.config.monitor.horizons
    bootstrapped = min(horizons, key=lambda horizon: abs(horizon - config.calendar.per_year))

    def of_horizon(sample: Sample) -> list[Rows[ResultTable]]:
        tables, span = [], config.calendar.span(sample.horizon)
        if sample.horizon in (*horizons, *config.models[inputs.model].term_columns):
            tables += attempt(
                f"the accuracy over {span}", partial(accuracy_tables, sample.window, inputs.segments)
            )
        if sample.has_pds:
            calibrate = partial(calibration_tables, sample, config.validation.buckets, forecast)
            tables += attempt(f"the calibration over {span}", calibrate)
        return tables

    def of_grades() -> Iterator[Rows[ResultTable]]:
        yield from grade_tables(config, inputs.segments, grading) if grading else ()
        yield from supervisory_tables(config, supervised) if supervised else ()

    matured = [sample for sample in samples if sample.window.size]
    parts = [
        *(partial(of_horizon, each) for each in matured),
        partial(attempt, "the tests of the grades", of_grades),
    ]
    for tables in side_by_side(call, parts, len(samples[0].issued)):
        yield from tables
    if inputs.replicates:
        resample = partial(bootstrap_table, inputs.replicates, config.charts.seed, inputs.executor)
        yield from attempt(
            "the bootstrap",
            lambda: [resample(each.window) for each in matured if each.horizon == bootstrapped],
        )
