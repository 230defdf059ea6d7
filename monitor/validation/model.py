"""One model's full validation."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from operator import call

import pandas as pd

from models.compute.shards import Shards, side_by_side
from models.results import ResultTable, Rows
from monitor.validation.accuracy import accuracy_tables, bootstrap_table
from monitor.validation.calibration import calibration_tables
from monitor.validation.grades import grade_tables
from monitor.validation.inputs import Grading, Sample, ValidationInputs

Attempt = Callable[[str, Callable[[], Iterable[Rows[ResultTable]]]], list[Rows[ResultTable]]]


def validate_model(
    inputs: ValidationInputs,
    samples: Mapping[int, Sample],
    grading: Grading | None,
    forecast: Shards[pd.DataFrame] | None,
    replicates: int,
    attempt: Attempt = lambda _, make: list(make()),
) -> Iterator[Rows[ResultTable]]:
    """The bootstrap is slow, so it checks the jackknife at one horizon: the one nearest a year.

    Each part is made through `attempt`, which may keep its error from the others.
    """
    horizons = inputs.config.monitor.horizons
    bootstrapped = min(horizons, key=lambda horizon: abs(horizon - inputs.config.calendar.per_year))

    def of_horizon(sample: Sample) -> list[Rows[ResultTable]]:
        tables, span = [], inputs.config.calendar.span(sample.horizon)
        if sample.horizon in (*horizons, *inputs.config.models[inputs.model].term_columns):
            tables += attempt(f"the accuracy over {span}", partial(accuracy_tables, inputs, sample))
        if sample.is_pd:
            tables += attempt(
                f"the calibration over {span}", partial(calibration_tables, inputs, sample, forecast)
            )
        return tables

    matured = [sample for sample in samples.values() if sample.size]
    parts = [partial(of_horizon, sample) for sample in matured]
    if grading:
        parts.append(partial(attempt, "the tests of the grades", partial(grade_tables, inputs, grading)))
    for tables in side_by_side(call, parts, len(samples[horizons[0]].rows)):
        yield from tables
    if replicates:
        chosen = [each for each in matured if each.horizon == bootstrapped]
        yield from attempt(
            "the bootstrap", lambda: [bootstrap_table(inputs, each, replicates) for each in chosen]
        )
