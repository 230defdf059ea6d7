"""A model's inputs: how far each has drifted since the reference, and how well it separates defaults."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import pairwise
from math import nan

import numpy as np
import pandas as pd

from models.compute.shards import Shards
from models.compute.tally import Tally
from models.data.panel import Panel, ShardedPanel, is_common
from models.ranking.discrimination import accuracy_of
from models.ranking.input_power import InputPower, input_power
from models.results import ResultTable, Rows
from models.sample.cohorts import Cohorts
from models.sample.sample import Sample
from models.sample.weights import representative
from models.stability import Stability, grade_names, level_stability, population_stability
from monitor.config.stability import ISSUED_PD
from monitor.running.loading.cohorts import by_cohort
from monitor.running.loading.model import MonitoredModel, delivered, values_of
from reports.tables.population import Drift, DriftBin, InputBin, InputSummary

Population = Mapping[tuple[str, str], Tally]  # by variable and role
_NOBODY = Tally.of(np.empty(0))


def population_of(model: MonitoredModel, book: ShardedPanel, forecast: Shards[pd.DataFrame]) -> Population:
    """The model's columns in the panel's last period, and the PDs that it made of them."""
    kind, settings, weight, marks = model.kind, model.settings, model.config.data.weight, model.marks
    roles = book.on_sample(lambda panel: [(column, kind.role(panel, column)) for column in settings.columns])
    variables: list[tuple[str, str]] = [
        (name, "covariate" if role == "macro" and not is_common(book, name) else role) for name, role in roles
    ]
    for column in settings.input_columns:
        is_macro = (
            column in book.columns and column not in model.config.text_columns and is_common(book, column)
        )
        variables.append((column, "macro" if is_macro else "input"))
    thinned = {name: len(book) > 1 and name not in model.categorical(book) for name, _ in variables}

    def tallies(panel: Panel) -> list[Tally]:
        rows = panel.rows_in(panel.as_of)
        if (in_default := marks.today(panel)) is not None:
            rows = rows[~in_default]
        weights = values_of(panel, weight, rows)
        return [
            Tally.of(representative(delivered(panel, name, rows), weights), thinned=thinned[name])
            for name, _ in variables
        ]

    population = dict(zip(variables, map(Tally.joined, zip(*book.map(tallies), strict=True)), strict=True))
    if kind.fit_issues and (horizon := model.pd_horizon(forecast.on_sample(list))):
        pds = Tally.over(forecast, lambda frame: frame[f"pd_{horizon}"].to_numpy())
        population[f"PD over {book.calendar.span(horizon)}", "pd"] = pds
    return population


def drift_tables(
    model: MonitoredModel, book: ShardedPanel, reference: Population, current: Population
) -> Iterator[Rows[ResultTable]]:
    """Two single periods are compared, since the limit assumes that a sample holds an obligor once."""
    summary, bins, own = [], [], model.config.monitor.psi_bins
    categorical = model.categorical(book)
    categorical |= {name: book.labels_of(name) for name in own if name in model.config.scales}
    # An input that was constant at the reference looked like a macro series then.
    earlier = {variable: values for (variable, _), values in reference.items()}
    for (variable, role), now in current.items():
        before = (
            earlier.get(variable, _NOBODY) if role == "input" else reference.get((variable, role), _NOBODY)
        )
        chosen = own.get(ISSUED_PD if role == "pd" else variable, 10)
        if variable in categorical:
            scale = () if isinstance(chosen, int) else grade_names(chosen)
            (result, names), role = level_stability(before, now, categorical[variable], scale), "categorical"
        else:
            result = population_stability(before, now, bins=chosen)
            names = _bin_names(result)
        index, reason = (result.psi, result.limit), result.reason or ""
        if role == "macro":
            index, reason = (np.nan, np.nan), "it is the same for all obligors"
        else:
            shares = zip(names, result.reference_shares, result.current_shares, strict=False)
            bins += [DriftBin(variable, *each) for each in shares]
        missing, medians = zip(_described(before), _described(now), strict=True)
        if variable in categorical:
            medians = np.nan, np.nan
        summary.append(Drift(variable, role, *index, *missing, *medians, reason=reason))
    yield Drift.of(summary)
    yield DriftBin.of(bins)


def _described(values: Tally) -> tuple[float, float]:
    """The share that is missing, and the median."""
    rows = values.size + values.missing
    return values.missing / rows if rows else np.nan, float(values.quantile(0.5)) if values.size else np.nan


def _bin_names(result: Stability) -> list[str]:
    if result.categories is not None:
        also = {grade: f" or {value:.4g}" for value, grade in result.moved}
        return [
            "other" if np.isnan(each) else f"{each:.4g}{also.get(each, '')}" for each in result.categories
        ]
    if result.edges is None or not len(result.edges):
        return ["all"]
    edges = [f"{edge:.3g}" for edge in result.edges]
    return [f"up to {edges[0]}", *(f"{low} to {high}" for low, high in pairwise(edges)), f"over {edges[-1]}"]


def input_tables(
    model: MonitoredModel, book: ShardedPanel, sample: Sample, drift: Rows[Drift]
) -> Iterator[Rows[ResultTable]]:
    """On the rows of the model's own accuracy ratio."""
    moves = {row.variable: (row.reference_missing, row.psi, row.limit) for row in drift}
    for column in model.settings.input_columns:
        own = accuracy_of(sample.window).pooled("accuracy_ratio")
        labels = model.categorical(book).get(column)
        power = None
        rows = _ranked_by(column, book, sample)
        if not own.reason and rows.sum(lambda shard: np.count_nonzero(~np.isnan(shard.score))):
            power = input_power(rows, sample.horizon, sample.other_exits, labels)
            yield InputBin.of(_bins(column, power))
        ranking, direction = power.ranking if power else None, ""
        if ranking and ranking.estimate and not labels:
            direction = "riskier" if ranking.estimate > 0 else "safer"
        absent, everyone = book.sum(partial(_absent_today, model.config.data.weight, column))
        summary = InputSummary(
            column,
            labels is not None,
            absent / everyone if everyone else nan,
            *moves.get(column, (nan, nan, nan)),
            horizon=sample.horizon,
            rows=own.rows,
            defaults=own.defaults,
            information_value=power.information_value if power else nan,
            gini=abs(ranking.estimate) if ranking else nan,
            std_error=ranking.jackknife_std_error if ranking else nan,
            higher_is=direction,
            reason="" if ranking else _obstacle(book, column, sample.horizon, own.rows),
        )
        yield InputSummary.of([summary])


def _ranked_by(column: str, book: ShardedPanel, sample: Sample) -> Shards[Cohorts]:
    periods, live_from, as_of = sample.periods, sample.live_from, sample.as_of

    def with_input(shard: tuple[Panel, Cohorts]) -> Cohorts:
        panel, rows = shard[0], shard[1].between(live_from, as_of)
        values = by_cohort(panel, periods, panel.delivered.get(column))
        return rows.bare().but(in_default=rows.in_default, groups={column: values})

    rows = sample.rows(sample.window.periods, of=book.beside(sample.issued).view(with_input))
    return rows.view(lambda own: own.bare().but(score=own.groups[column])).kept()


def _absent_today(weight: str | None, column: str, panel: Panel) -> tuple[float, float]:
    rows = panel.rows_in(panel.as_of)
    weights = np.ones(len(rows)) if weight is None else panel.delivered[weight][rows]
    return float(weights[np.isnan(delivered(panel, column, rows))].sum()), float(weights.sum())


def _obstacle(panel: ShardedPanel, column: str, horizon: int, rows: int) -> str:
    if column not in panel.columns:
        return "no delivery has this column"
    if not rows:
        return f"no row of the window is {panel.calendar.span(horizon)} old yet"
    return "the matured rows that have it do not include both defaults and others"


def _bins(column: str, power: InputPower) -> Iterator[InputBin]:
    sizes = power.defaults + power.others
    for row in zip(power.bins, sizes / sizes.sum(), power.defaults / sizes, power.evidence, strict=True):
        yield InputBin(column, *row)
