"""Rating grades: their PDs by several estimators, the capital that follows, and the supervisors' tests."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards
from models.grades.capital import capital_table
from models.grades.estimators import grade_pds, pluto_tasche, segment_endings, shrunk_pds
from models.grades.findings import Lights
from models.grades.migration import migration_matrix, migration_tests
from models.grades.scale import Graded, MasterScale, grade_counts
from models.grades.supervisors import auc_change, concentration, default_rate_tests
from models.outlook import PORTFOLIO
from models.results import ResultTable, Rows
from models.sample.cohorts import Cohorts, periods_of
from monitor.config.settings import Config
from monitor.validation.inputs import Grading, Latest, ValidationInputs
from reports.tables.grades import Capital, GradeBound, GradePd, Migration, SegmentGradePd, SupervisoryTest

# What the tables call their totals and the migration matrix its last columns.
_TAKEN = ("all", "default", "other exit", "not graded")


def grade_tables(inputs: ValidationInputs, grading: Grading) -> Iterator[Rows[ResultTable]]:
    config, settings, scale = inputs.config, inputs.config.validation, Scale.of(inputs.config, inputs.model)
    graded, names = scale.book(grading.rows.view(lambda rows: rows.cohorts)), scale.names
    sizes, totals = graded.sum(
        lambda rows: (_sizes(rows.grade, len(names)), np.bincount(rows.grade, rows.pd, len(names)))
    )
    if not sizes.any():
        return
    year = config.outcome_periods or config.calendar.per_year
    horizons = sorted({*config.monitor.horizons, year, grading.horizon})
    by_grade = grade_pds(graded, horizons)
    yield GradePd.of(by_grade)
    estimates = {"life_table": by_grade[by_grade["horizon"] == year]}
    counts = {each: _counts(inputs, graded, each) for each in {year, grading.horizon}}
    if len(counts[year]):
        estimates["pluto_tasche"] = pluto_tasche(counts[year], confidence=settings.confidence)
        yield GradeBound.of(estimates["pluto_tasche"].assign(horizon=year))
    if grading.horizon == year and not np.isnan(means := totals / np.where(sizes > 0, sizes, np.nan)).all():
        estimates = {"assigned": pd.DataFrame({"grade": names, "pd": means}), **estimates}
    today = grading.latest.sum(lambda latest: _sizes(scale.grade_of(latest.scores), len(names)))
    yield from _capital(inputs, PORTFOLIO, estimates, names, today)
    yield from _by_segment(inputs, grading, scale, graded, horizons, year)
    yield from _supervisory(inputs, grading, scale, graded, counts[grading.horizon], today)


@dataclass(frozen=True)
class Scale:
    """A rating's own, or the master scale."""

    names: tuple[str, ...]
    pds: Sequence[float] | None = None
    master: MasterScale | None = None

    @classmethod
    def of(cls, config: Config, model: str) -> Self:
        if names := config.grades_of(model):
            return cls(_distinct(tuple(names)), config.models[model].grade_pds or None)
        master = MasterScale(**config.validation.master_scale.model_dump())
        return cls(_distinct(master.names), master=master)

    def book(self, cohorts: Shards[Cohorts]) -> Shards[Graded]:
        """Of a master scale only the grades are kept, since the PDs are there already."""
        if not self.master:
            return cohorts.view(lambda rows: Graded.from_ratings(rows, self.names, self.pds)).kept()
        grades = cohorts.view(lambda rows: self.grade_of(rows.score).astype(np.int32)).kept()
        return cohorts.beside(grades).view(lambda shard: self._graded(*shard))

    def _graded(self, cohorts: Cohorts, grades: Ints) -> Graded:
        pds = cohorts.score
        if len(pds) and not 0 <= pds.min() <= pds.max() <= 1:
            pds = pds.clip(0, 1)
        rows = Cohorts.unchecked(cohorts.obligor, cohorts.period, pds, cohorts.lifetime, cohorts.exit)
        return Graded(rows, self.names, grades, pds)

    def grade_of(self, scores: Floats) -> Ints:
        """-1 for none."""
        return (
            self.master.grade_of(scores.clip(0, 1))
            if self.master
            else np.nan_to_num(scores, nan=-1).astype(np.int64)
        )


def _by_segment(
    inputs: ValidationInputs,
    grading: Grading,
    scale: Scale,
    graded: Shards[Graded],
    horizons: list[int],
    year: int,
) -> Iterator[Rows[ResultTable]]:
    """Empirical Bayes borrows between segments that do not overlap, so it takes the first column's."""
    found, first = (
        inputs.segments.found(grading.rows.view(lambda rows: rows.groups)),
        inputs.config.monitor.segments[:1],
    )
    if not (segments := {name: found[name] for name in sorted(found) if found[name].column in first}):
        return
    values, column = [each.value for each in segments.values()], first[0]
    # Each shard makes its own index, since one is not safe to share between threads.
    endings = graded.beside(grading.rows).sum(
        lambda shard: segment_endings(
            shard[0], pd.Index(values).get_indexer(shard[1].groups[column]), len(values), horizons
        )
    )
    shrunk = shrunk_pds(endings, pd.Index(list(segments)), scale.names, horizons)
    yield SegmentGradePd.of(shrunk)
    today = grading.latest.sum(
        lambda latest: {
            name: _sizes(scale.grade_of(latest.scores[each.mask(latest.groups)]), len(scale.names))
            for name, each in segments.items()
        }
    )
    for name in (name for name in found if name in segments):
        rows = shrunk[(shrunk["segment"] == name) & (shrunk["horizon"] == year)]
        estimates = {"life_table": rows.assign(pd=rows["life_table"]), "empirical_bayes": rows}
        yield from _capital(inputs, name, estimates, scale.names, today[name])


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{name} (grade)" if name in _TAKEN else name for name in names)


def _counts(inputs: ValidationInputs, graded: Shards[Graded], horizon: int) -> pd.DataFrame:
    last = inputs.as_of - horizon
    matured = graded.view(lambda rows: rows.select(rows.cohorts.period <= last))
    return grade_counts(matured, horizon, other_exits=inputs.config.monitor.other_exits)


def _sizes(grades: Ints, count: int) -> Ints:
    return np.bincount(grades[grades >= 0], minlength=count)


def _capital(
    inputs: ValidationInputs,
    segment: str,
    estimates: Mapping[str, pd.DataFrame],
    names: tuple[str, ...],
    sizes: Ints,
) -> Iterator[Rows[ResultTable]]:
    """Every obligor of the latest period counts as one unit of exposure."""
    has_yearly_pds = inputs.config.outcome_periods in (0, inputs.config.calendar.per_year)
    if has_yearly_pds and sizes.any():
        settings, exposure = inputs.config.validation, dict(zip(names, sizes.tolist(), strict=True))
        table = capital_table(estimates, exposure, lgd=settings.lgd, maturity=settings.maturity)
        yield Capital.of(table.assign(segment=segment))


def _supervisory(
    inputs: ValidationInputs,
    grading: Grading,
    scale: Scale,
    graded: Shards[Graded],
    counts: pd.DataFrame,
    today: Ints,
) -> Iterator[Rows[ResultTable]]:
    config, horizon, label = inputs.config, grading.horizon, inputs.config.calendar.label
    lights, cohorts = (
        Lights(config.validation.amber, config.validation.red),
        graded.view(lambda rows: rows.cohorts),
    )
    periods, last, earlier = periods_of(cohorts), inputs.as_of - horizon, grading.period - horizon

    def table(tests: pd.DataFrame, cohort: object) -> Rows[SupervisoryTest]:
        return SupervisoryTest.of(tests.assign(horizon=horizon, cohort=cohort))

    if len(counts):
        tests = default_rate_tests(counts, correlation=config.validation.correlation, lights=lights)
        yield table(tests.drop(columns=["period", "obligors", "defaults", "pd"]), tests["period"].map(label))
        matured = cohorts.view(lambda rows: rows.select(rows.period <= last))
        change = auc_change(
            (inputs.reference_accuracy + 1) / 2,
            matured,
            horizon,
            other_exits=config.monitor.other_exits,
            lights=lights,
        )
        yield table(change, label(int(counts["period"].max())))

    def migrations(shard: tuple[Graded, Latest]) -> pd.DataFrame:
        rows, latest = shard
        cohort = rows.select(rows.cohorts.period == earlier)
        return migration_matrix(cohort, horizon, latest.obligors, scale.grade_of(latest.scores))

    if earlier in periods:
        matrix = graded.beside(grading.latest).sum(migrations)
        moves = matrix.rename_axis(index="from_grade", columns="to_grade").stack().rename("obligors")
        yield Migration.of(moves.reset_index().assign(horizon=horizon))
        tests = migration_tests(matrix, bandwidth_limits=config.validation.bandwidth_limits, lights=lights)
        yield table(tests, label(earlier))
    first = periods[periods >= min(inputs.reference, periods.max())].min()
    sizes = today, graded.sum(lambda rows: _sizes(rows.grade[rows.cohorts.period == first], len(rows.names)))
    note = f"The reference is the cohort of {label(int(first))}."
    tests = concentration(*sizes, largest_grade_limits=config.validation.largest_grade_limits, lights=lights)
    tests.loc[tests["test"] == "concentration", "note"] = note
    yield table(tests, label(grading.period))
