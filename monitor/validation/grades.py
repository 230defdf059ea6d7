"""Rating grades: their PDs by several estimators, the capital that follows, and the supervisors' tests."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import nan
from typing import Self

import numpy as np
import pandas as pd

from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards
from models.external.default_marks import default_places
from models.grades.capital import capital_table
from models.grades.estimators import grade_pds, pluto_tasche, segment_endings, shrunk_pds
from models.grades.lights import Lights
from models.grades.migration import migration_matrix, migration_tests
from models.grades.scale import Graded, MasterScale, grade_counts
from models.grades.supervisors import auc_change, concentration, default_rate_tests
from models.outlook import PORTFOLIO
from models.results import ResultTable, Rows
from models.sample.cohorts import Cohorts
from models.sample.counting import Standing, marks_default
from models.sample.sample import Sample
from monitor.config.settings import Config
from monitor.segments import Segments
from reports.tables.grades import Capital, GradeBound, GradePd, Migration, SegmentGradePd, SupervisoryTest

# What the tables call their totals and the migration matrix its last columns.
_TAKEN = ("all", "default", "other exit", "not graded")


@dataclass(frozen=True)
class Scale:
    """A rating's own, or the master scale, without the default grades, which were at `default_places`."""

    names: tuple[str, ...]
    pds: Sequence[float] | None = None
    master: MasterScale | None = None
    default_places: tuple[int, ...] = ()

    @classmethod
    def of(cls, config: Config, model: str) -> Self:
        if names := config.grades_of(model):
            settings = config.models[model]
            places, pds = default_places(settings), settings.grade_pds
            kept = [place for place in range(len(names)) if place not in places]
            own = _distinct(tuple(names[place] for place in kept))
            return cls(own, [pds[place] for place in kept] if pds else None, default_places=places)
        scale = config.validation.master_scale
        size = 1 + sum(marks_default(np.array([bound])) is None for bound in scale.bounds)
        master = MasterScale(names=scale.names[:size], bounds=scale.bounds[: size - 1])
        return cls(_distinct(master.names), master=master)

    def book(self, cohorts: Shards[Cohorts], *, clipped: bool) -> Shards[Graded]:
        """Of a master scale only the grades are kept, since the PDs are there already. They must be `clipped`
        if any lies outside 0 to 1.
        """
        if not self.master:
            rated = cohorts.view(lambda rows: rows.bare().but(score=self.placed(rows.grade)))
            return rated.view(lambda rows: Graded.from_ratings(rows, self.names, self.pds)).kept()
        kind = np.min_scalar_type(-len(self.names))
        grades = cohorts.view(
            lambda rows: np.concatenate([self.grades(each).astype(kind) for each in rows.blocks()])
        )
        return cohorts.beside(grades.kept()).view(partial(self._graded, clipped))

    def _graded(self, clipped: bool, shard: tuple[Cohorts, Ints]) -> Graded:
        pds = shard[0].score.clip(0, 1) if clipped else shard[0].score
        return Graded(shard[0].bare().but(score=pds), self.names, shard[1].astype(np.int32), pds)

    def grades(self, rows: Cohorts) -> Ints:
        """-1 for none, and for an obligor in default."""
        if self.master:
            grades = self.master.grade_of(rows.score.clip(0, 1))
        else:
            grades = np.nan_to_num(self.placed(rows.grade), nan=-1).astype(np.int64)
        return grades if rows.in_default is None else np.where(rows.in_default, -1, grades)

    def placed(self, grades: Floats | None) -> Floats:
        """From places on the configured scale to those among `names`. NaN for a default grade."""
        given = np.asarray(grades)
        if self.master:
            return np.where(given < len(self.names), given, nan)
        if not (places := self.default_places):
            return given
        return np.where(np.isin(given, places), nan, given - np.searchsorted(places, given))

    def sizes(self, rows: Cohorts) -> np.ndarray:
        """The obligors in each grade."""
        return np.bincount(self.grades(rows) + 1, rows.weight, len(self.names) + 1)[1:]


def has_default_grade(config: Config, model: str) -> bool:
    return len(Scale.of(config, model).names) < len(config.scale_of(model))


@dataclass(frozen=True, eq=False)
class Grading:
    """The `periods` of a sample on a scale, beside the obligors of the `latest` period.

    Concentration is compared with the cohort of `reference`, and the AUC with `reference_accuracy`.
    """

    sample: Sample
    scale: Scale
    periods: Sequence[int]
    latest: int
    latest_rows: Shards[Cohorts]
    reference: int = 0
    reference_accuracy: float = nan
    _counts: dict[int, pd.DataFrame] = field(default_factory=dict)

    @property
    def year(self) -> int:
        """The horizon for which capital is held, unless the outcomes are for another one."""
        return self.sample.calendar.per_year if self.sample.timed else self.sample.horizon

    @cached_property
    def rows(self) -> Shards[Cohorts]:
        return self.sample.rows(self.periods)

    @cached_property
    def graded(self) -> Shards[Graded]:
        return self.scale.book(self.rows, clipped=bool(self.sample.totals(self.periods).outside))

    @cached_property
    def today(self) -> np.ndarray:
        return self.latest_rows.sum(self.scale.sizes)

    def counts(self, horizon: int) -> pd.DataFrame:
        """By grade, of matured cohorts that do not overlap."""
        if horizon not in self._counts:
            last = self.sample.as_of - horizon
            periods = [each for each in self.periods if each <= last]
            matured = self.graded.view(lambda rows: rows.in_periods(periods))
            self._counts[horizon] = grade_counts(matured, horizon, other_exits=self.sample.other_exits)
        return self._counts[horizon]


def grade_tables(config: Config, segments: Segments, grading: Grading) -> Iterator[Rows[ResultTable]]:
    names, year = grading.scale.names, grading.year

    def sums(rows: Graded) -> Floats:
        grade, columns = rows.grade.astype(np.int64), (rows.cohorts.weight, rows.cohorts.weighted(rows.pd))
        return np.array([np.bincount(grade, each, len(names)) for each in columns], float)

    sizes, totals = grading.graded.sum(sums)
    if not sizes.any():
        return
    horizons = sorted({*config.monitor.horizons, year, grading.sample.horizon})
    by_grade = grade_pds(grading.graded, horizons)
    yield GradePd.of(by_grade)
    estimates = {"life_table": by_grade[by_grade["horizon"] == year]}
    if len(counts := grading.counts(year)):
        estimates["pluto_tasche"] = pluto_tasche(counts, confidence=config.validation.confidence)
        yield GradeBound.of(estimates["pluto_tasche"].assign(horizon=year))
    if (
        grading.sample.horizon == year
        and not np.isnan(means := totals / np.where(sizes > 0, sizes, nan)).all()
    ):
        estimates = {"assigned": pd.DataFrame({"grade": names, "pd": means}), **estimates}
    yield from _capital(config, grading, PORTFOLIO, estimates, grading.today)
    yield from _by_segment(config, segments, grading, horizons)


def _by_segment(
    config: Config, all_segments: Segments, grading: Grading, horizons: list[int]
) -> Iterator[Rows[ResultTable]]:
    """Empirical Bayes borrows between segments that do not overlap, so it takes the first column's."""
    found, first, scale = all_segments.of(grading.rows), config.monitor.segments[:1], grading.scale
    if not (segments := {name: found[name] for name in sorted(found) if found[name].column in first}):
        return
    values, column = [each.value for each in segments.values()], first[0]
    # Each shard makes its own index, since one is not safe to share between threads.
    endings = grading.graded.beside(grading.rows).sum(
        lambda shard: segment_endings(
            shard[0], pd.Index(values).get_indexer(shard[1].groups[column]), len(values), horizons
        )
    )
    shrunk = shrunk_pds(endings, pd.Index(list(segments)), scale.names, horizons)
    yield SegmentGradePd.of(shrunk)
    today = grading.latest_rows.sum(
        lambda rows: {name: scale.sizes(rows.select(each.holds(rows))) for name, each in segments.items()}
    )
    for name in (name for name in found if name in segments):
        rows = shrunk[(shrunk["segment"] == name) & (shrunk["horizon"] == grading.year)]
        estimates = {"life_table": rows.assign(pd=rows["life_table"]), "empirical_bayes": rows}
        yield from _capital(config, grading, name, estimates, today[name])


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{name} (grade)" if name in _TAKEN else name for name in names)


def _capital(
    config: Config, grading: Grading, segment: str, estimates: Mapping[str, pd.DataFrame], sizes: Floats
) -> Iterator[Rows[ResultTable]]:
    """Every obligor of the latest period counts as one unit of exposure."""
    if grading.year == config.calendar.per_year and sizes.any():
        settings, exposure = config.validation, dict(zip(grading.scale.names, sizes.tolist(), strict=True))
        table = capital_table(
            estimates,
            exposure,
            lgd=settings.lgd,
            maturity=settings.maturity,
            exposure_class=settings.exposure_class,
        )
        yield Capital.of(table.assign(segment=segment))


def supervisory_tables(config: Config, grading: Grading) -> Iterator[Rows[ResultTable]]:
    sample, scale, settings, label = grading.sample, grading.scale, config.validation, config.calendar.label
    horizon, lights = sample.horizon, Lights(settings.amber, settings.red)
    if not (periods := [each for each in grading.periods if sample.sums[each].rows[Standing.JUDGED]]):
        return

    def table(tests: pd.DataFrame, cohort: object) -> Rows[SupervisoryTest]:
        return SupervisoryTest.of(tests.assign(horizon=horizon, cohort=cohort))

    if len(counts := grading.counts(horizon)):
        tests = default_rate_tests(counts, correlation=settings.correlation, lights=lights)
        yield table(tests.drop(columns=["period", "obligors", "defaults", "pd"]), tests["period"].map(label))
        rows = sample.window.rows.view(
            lambda rows: rows.bare().but(score=rows.score if scale.master else rows.grade)
        )
        reference = (grading.reference_accuracy + 1) / 2
        change = auc_change(reference, rows, horizon, other_exits=sample.other_exits, lights=lights)
        yield table(change, label(int(counts["period"].max())))
    # Where outcomes come late, it is the newest cohort that has them.
    ends = {grading.latest, *sample.periods}
    earlier = max(
        (each for each in periods if each + horizon in ends and each + horizon <= grading.latest),
        default=None,
    )

    def migrations(shard: tuple[Graded, Cohorts]) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """With weights, also the sums of their squares, which tell the evidence."""
        cohort, latest = shard[0].in_periods([earlier or 0]), shard[1]
        later, weight = (horizon, latest.obligor, scale.grades(latest)), cohort.cohorts.weight
        squared = None if weight is None else replace(cohort, cohorts=cohort.cohorts.reweighted(weight))
        return migration_matrix(cohort, *later), migration_matrix(squared, *later) if squared else None

    if earlier is not None:
        end, later = earlier + horizon, grading.latest_rows
        if end < grading.latest:
            later = sample.issued.view(lambda rows: rows.between(end, end + 1))
        matrix, squares = grading.graded.beside(later).sum(migrations)
        moves = matrix.round().rename_axis(index="from_grade", columns="to_grade").stack().rename("obligors")
        yield Migration.of(moves.reset_index().assign(horizon=horizon))
        tests = migration_tests(
            matrix, squares=squares, bandwidth_limits=settings.bandwidth_limits, lights=lights
        )
        yield table(tests, label(earlier))
    first = next(each for each in periods if each >= min(grading.reference, periods[-1]))
    sizes = grading.today, sample.rows([first]).sum(scale.sizes)
    tests = concentration(*sizes, largest_grade_limits=settings.largest_grade_limits, lights=lights)
    tests.loc[tests["test"] == "concentration", "note"] = f"The reference is the cohort of {label(first)}."
    yield table(tests, label(grading.latest))
