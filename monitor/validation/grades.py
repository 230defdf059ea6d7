"""Rating grades: their PDs by several estimators, the capital that follows, and the supervisors' tests."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from models.arrays import Bools, Ints
from models.grades.capital import capital_table
from models.grades.estimators import empirical_bayes, grade_pds, pluto_tasche
from models.grades.findings import Lights
from models.grades.migration import migration_matrix, migration_tests
from models.grades.scale import Graded, MasterScale, grade_counts
from models.grades.supervisors import auc_change, concentration, default_rate_tests
from models.intervals.outlook import PORTFOLIO
from monitor.results import Piece
from monitor.validation.case import Case, Grading

# What the tables call their totals and the migration matrix its last columns.
_TAKEN = ("all", "default", "other exit", "not graded")


def grade_pieces(case: Case, grading: Grading) -> Iterator[Piece]:
    config, settings = case.config, case.config.validation
    graded, today = _graded(case, grading)
    if not len(graded.cohorts):
        return
    graded = replace(graded, names=_distinct(graded.names))
    year = config.calendar.per_year
    horizons = sorted({*config.monitor.horizons, year, grading.horizon})
    by_grade = grade_pds(graded, horizons)
    yield "grade_pds", by_grade
    estimates = {"life_table": by_grade[by_grade["horizon"] == year]}
    if len(counts := _counts(case, graded, year)):
        estimates["pluto_tasche"] = pluto_tasche(counts, confidence=settings.confidence)
        yield "grade_bounds", estimates["pluto_tasche"].assign(horizon=year)
    if grading.horizon == year and not np.isnan(graded.pd).all():
        means = pd.Series(graded.pd).groupby(graded.grade).mean().reindex(range(len(graded.names)))
        estimates = {"assigned": pd.DataFrame({"grade": graded.names, "pd": means.to_numpy()}), **estimates}
    yield from _capital(case, PORTFOLIO, estimates, graded.names, today)

    # Empirical Bayes borrows between segments that do not overlap, so it takes the first column's.
    if masks := _first_column(case, case.masks(graded.cohorts.obligor, graded.cohorts.period)):
        labels = np.select(list(masks.values()), list(masks), default="")
        shrunk = empirical_bayes(graded, labels, horizons)
        yield "grade_segments", shrunk
        for segment, mask in _first_column(case, case.masks(grading.obligors, grading.period)).items():
            rows = shrunk[(shrunk["segment"] == segment) & (shrunk["horizon"] == year)]
            if len(rows):
                estimates = {"life_table": rows.assign(pd=rows["life_table"]), "empirical_bayes": rows}
                yield from _capital(case, segment, estimates, graded.names, today[mask])
    for table, rows in _supervisory(case, grading, graded, today):
        yield table, rows.assign(horizon=grading.horizon)


def _graded(case: Case, grading: Grading) -> tuple[Graded, Ints]:
    """The cohorts with their grades, and the latest period's grades; -1 for none."""
    if names := case.config.grades_of(case.model):
        pds = getattr(case.config.models[case.model], "scale_pds", ()) or None
        return Graded.from_ratings(grading.cohorts, names, pds), np.nan_to_num(grading.scores, nan=-1).astype(
            np.int64
        )
    scale = MasterScale(**case.config.validation.master_scale.model_dump())
    cohorts = replace(grading.cohorts, score=grading.cohorts.score.clip(0, 1))
    return scale.grade(cohorts), scale.grade_of(grading.scores.clip(0, 1))


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{name} (grade)" if name in _TAKEN else name for name in names)


def _counts(case: Case, graded: Graded, horizon: int) -> pd.DataFrame:
    matured = graded.select(graded.cohorts.period + horizon <= case.panel.as_of)
    return grade_counts(matured, horizon, other_exits=case.config.monitor.other_exits)


def _first_column(case: Case, masks: Mapping[str, Bools]) -> dict[str, Bools]:
    return {
        name: mask for name, mask in masks.items() if name.startswith(f"{case.config.monitor.segments[0]}=")
    }


def _sizes(grades: Ints, count: int) -> Ints:
    return np.bincount(grades[grades >= 0], minlength=count)


def _capital(
    case: Case, segment: str, estimates: Mapping[str, pd.DataFrame], names: tuple[str, ...], grades: Ints
) -> Iterator[Piece]:
    """Every obligor of the latest period counts as one unit of exposure."""
    if (sizes := _sizes(grades, len(names))).any():
        settings, exposure = case.config.validation, dict(zip(names, sizes.tolist(), strict=True))
        yield (
            "capital",
            capital_table(estimates, exposure, lgd=settings.lgd, maturity=settings.maturity).assign(
                segment=segment
            ),
        )


def _supervisory(case: Case, grading: Grading, graded: Graded, today: Ints) -> Iterator[Piece]:
    config, horizon, label = case.config, grading.horizon, case.config.calendar.label
    lights, period = Lights(config.validation.amber, config.validation.red), graded.cohorts.period
    if len(counts := _counts(case, graded, horizon)):
        tests = default_rate_tests(counts, correlation=config.validation.correlation, lights=lights)
        yield "supervisory_tests", tests.assign(cohort=tests["period"].map(label))
        matured = graded.cohorts.select(period + horizon <= case.panel.as_of)
        change = auc_change(
            (case.reference_accuracy + 1) / 2,
            matured,
            horizon,
            other_exits=config.monitor.other_exits,
            lights=lights,
        )
        yield "supervisory_tests", change.assign(cohort=label(int(counts["period"].max())))
    if (earlier := period == grading.period - horizon).any():
        matrix = migration_matrix(graded.select(earlier), horizon, grading.obligors, today)
        moves = matrix.rename_axis(index="from_grade", columns="to_grade").stack().rename("obligors")
        yield "migration", moves.reset_index()
        yield (
            "supervisory_tests",
            migration_tests(
                matrix, bandwidth_limits=config.validation.bandwidth_limits, lights=lights
            ).assign(cohort=label(grading.period - horizon)),
        )
    first = period[period >= min(case.reference, period.max())].min()
    sizes = _sizes(today, len(graded.names)), _sizes(graded.grade[period == first], len(graded.names))
    note = f"The reference is the cohort of {label(int(first))}."
    yield (
        "supervisory_tests",
        concentration(*sizes, lights=lights).assign(cohort=label(grading.period), note=note),
    )
