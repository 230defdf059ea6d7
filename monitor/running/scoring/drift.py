"""How far the portfolio has drifted since the reference."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from models.compute.shards import Shards
from models.compute.tally import Tally
from models.data.labels import Labels
from models.data.panel import Panel, ShardedPanel, is_common
from models.results import ResultTable, Rows
from models.sample.weights import representative
from models.stability import Stability, level_stability, population_stability
from monitor.running.loading.model import MonitoredModel, delivered, values_of
from reports.tables.population import Drift, DriftBin

Population = Mapping[tuple[str, str], Tally]  # by variable and role
_NOBODY = Tally.of(np.empty(0))


def population_of(model: MonitoredModel, book: ShardedPanel, forecast: Shards[pd.DataFrame]) -> Population:
    """The model's columns in the panel's last period, and the PDs that it made of them."""
    kind, settings, weight = model.kind, model.settings, model.config.data.weight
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
    reference: Population, current: Population, categorical: Mapping[str, Labels]
) -> Iterator[Rows[ResultTable]]:
    """Two single periods are compared, since the limit assumes that a sample holds an obligor once."""
    summary, bins = [], []
    # An input that was constant at the reference looked like a macro series then.
    earlier = {variable: values for (variable, _), values in reference.items()}
    for (variable, role), now in current.items():
        before = (
            earlier.get(variable, _NOBODY) if role == "input" else reference.get((variable, role), _NOBODY)
        )
        if variable in categorical:
            (result, names), role = level_stability(before, now, categorical[variable]), "categorical"
        else:
            result = population_stability(before, now)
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
        return ["other" if np.isnan(value) else f"{value:.4g}" for value in result.categories]
    if result.edges is None or not len(result.edges):
        return ["all"]
    edges = [f"{edge:.3g}" for edge in result.edges]
    return [f"up to {edges[0]}", *(f"{low} to {high}" for low, high in pairwise(edges)), f"over {edges[-1]}"]
