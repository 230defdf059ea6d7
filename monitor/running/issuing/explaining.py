"""What today's PDs rest on, and why they differ from those of the period before."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from models.compute.arrays import Floats, Ints
from models.compute.names import positions
from models.compute.shards import Shards
from models.data.panel import Panel, ShardedPanel
from models.issuing.changes import (
    ENTERED,
    LEFT,
    Movers,
    Part,
    PdChange,
    input_moments,
    input_slopes,
    input_steps,
    mean_slope,
    parts_of_fits,
)
from models.issuing.response import Response, log_intensity
from models.issuing.support import Extrapolation
from models.protocol import pd_horizons
from models.results import Results, ResultTable, Rows
from models.sample.cohorts import Cohorts
from models.sample.sample import Sample
from monitor.failures import attempt, guarded
from monitor.running.loading.cohorts import cohort_today
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.stored import DatedFit
from monitor.running.loading.supports import support_of
from reports.tables.forecasts import ListedChange, ListedObligor, ListedPd

_YEARS_OF_HISTORY = 2
_Shard = tuple[Panel, pd.DataFrame, pd.DataFrame]  # with today's forecast, and the one before


class _Split(NamedTuple):
    """Of a fitted model, its two fits. Of another, the slopes of its inputs."""

    columns: Sequence[str]
    fits: tuple[Response, Response] | None = None
    slopes: Floats | None = None


def explain(
    model: MonitoredModel,
    panel: ShardedPanel,
    issuer: DatedFit,
    forecast: Shards[pd.DataFrame],
    sample: Sample | None,
    results: Results,
) -> None:
    """`forecast` is whole, as `export pds` gives it. With a `sample`, the watch list is explained too."""
    listed = sorted({row.obligor for row in results[ListedObligor]}) if sample else []
    results.add(
        attempt("the check for extrapolation", lambda: _extrapolations(model, panel, issuer, forecast))
    )
    with guarded("the reasons why the PDs moved", results):
        results.add(_change_tables(model, panel, issuer, forecast, listed))
        results.add(_listed_pds(panel, forecast, sample, listed) if sample and sample.has_pds else ())


def _extrapolations(
    model: MonitoredModel, panel: ShardedPanel, issuer: DatedFit, forecast: Shards[pd.DataFrame]
) -> Iterator[Rows[ResultTable]]:
    horizon, config = model.pd_horizon(forecast.on_sample(list)), model.config
    if (
        horizon
        and (support := support_of(model, issuer, panel))
        and (response := Response.of(issuer.fit, horizon))
    ):
        today = panel.beside(forecast).view(
            lambda own: (own[0], cohort_today(*own, f"pd_{horizon}", config).score)
        )
        yield Extrapolation.of(support.extrapolations(response, today))


def _change_tables(
    model: MonitoredModel,
    panel: ShardedPanel,
    issuer: DatedFit,
    forecast: Shards[pd.DataFrame],
    listed: Sequence[str],
) -> Iterator[Rows[ResultTable]]:
    """The `listed` obligors get their own changes too."""
    horizon, before = model.pd_horizon(forecast.on_sample(list)), model.forecast_of(panel, panel.as_of - 1)
    if not horizon or (column := f"pd_{horizon}") not in before.on_sample(list):
        return
    views: list[Shards] = [panel, forecast, before]
    book = Shards.together(views).view(lambda shard: (shard[0], shard[1], shard[2]))
    if not book.sum(lambda shard: len(shard[2])):
        return
    totals, own = book.sum(partial(_changes, column, _split(model, panel, issuer, book, horizon), listed))
    yield PdChange.of(PdChange(*part, change, horizon) for part, change in totals.items())
    yield ListedChange.of(sorted(own, key=lambda row: (row.obligor, -abs(row.change))))


def _listed_pds(
    panel: ShardedPanel, forecast: Shards[pd.DataFrame], sample: Sample, listed: Sequence[str]
) -> Iterator[Rows[ResultTable]]:
    """Today's at every horizon, and earlier ones at the horizon that is judged."""
    as_of, label, horizon = panel.as_of, panel.calendar.label, sample.horizon
    first = as_of - _YEARS_OF_HISTORY * max(panel.calendar.per_year, 4)

    def own(shard: tuple[tuple[Panel, pd.DataFrame], Cohorts]) -> list[tuple[str, int, int, float]]:
        (book, frame), rows = shard[0], shard[1].between(first, as_of)
        rows = rows.bare().select((positions(book.id_texts, [*listed]) >= 0).take(rows.obligor))
        frame, names = frame[frame["obligor"].isin(listed)], book.id_texts.take(rows.obligor).to_pylist()
        found = list(zip(names, rows.period.tolist(), [horizon] * len(rows), rows.score, strict=True))
        for each in pd_horizons(frame):
            found += [
                (name, as_of, each, pds)
                for name, pds in zip(frame["obligor"], frame[f"pd_{each}"], strict=True)
            ]
        return found

    found = sorted(panel.beside(forecast).beside(sample.issued).sum(own)) if listed else []
    yield ListedPd.of(
        ListedPd(name, label(period), each, pds) for name, period, each, pds in found if pds >= 0
    )


def _split(
    model: MonitoredModel, panel: ShardedPanel, issuer: DatedFit, book: Shards[_Shard], horizon: int
) -> _Split:
    if not model.kind.fit_issues:
        numbers = (name for name in model.settings.input_columns if name not in model.categorical(panel))
        if not (columns := [name for name in numbers if name in panel.columns]):
            return _Split(())
        return _Split(columns, slopes=input_slopes(book.sum(partial(_moments, f"pd_{horizon}", columns))))
    run, new = model.stored.run(panel.as_of - 1), Response.of(issuer.fit, horizon)
    assert run is not None  # there is a forecast of the period before
    is_same = run.issuer == issuer.digest
    old = new if is_same else Response.of(model.stored.fit(run.issuer, run.issuer_fitted).fit, horizon)
    return _Split(model.settings.columns, (old, new)) if old and new else _Split(())


def _moments(column: str, columns: Sequence[str], shard: _Shard) -> Floats:
    movers = _matched(column, shard)[0]
    return input_moments(input_steps(shard[0], movers, columns), movers)


def _matched(column: str, shard: _Shard) -> tuple[Movers, pd.Index, pd.Series, pd.Series]:
    """With their names, and the PDs of the obligors that entered and of those that left."""
    panel = shard[0]
    new, old = (frame.set_index("obligor")[column].dropna() for frame in shard[1:])
    places = positions(new.index, old.index)
    names, has_left = new.index[places >= 0], np.ones(len(old), bool)
    has_left[places[places >= 0]] = False
    codes = np.r_[panel.column_in("obligor", panel.as_of), -1][
        positions(new.index, panel.texts_in(panel.as_of))
    ]
    codes = codes[places >= 0]

    def rows_in(period: int) -> Ints:
        rows, found = panel.rows_in(period), np.full(len(panel.id_texts) + 1, -1)
        found[panel.column_in("obligor", period)] = rows
        return found[codes]

    pds = old.to_numpy()[places[places >= 0]], new.to_numpy()[places >= 0]
    return Movers(*pds, rows_in(panel.as_of - 1), rows_in(panel.as_of)), names, new[places < 0], old[has_left]


def _changes(
    column: str, split: _Split, listed: Sequence[str], shard: _Shard
) -> tuple[dict[Part, float], list[ListedChange]]:
    panel, (movers, names, entered, left), effects = shard[0], _matched(column, shard), dict[Part, Floats]()
    if split.fits:
        effects = parts_of_fits(panel, movers, *split.fits, split.columns)
    elif split.slopes is not None:
        steps = input_steps(panel, movers, split.columns) * split.slopes[:, None]
        steps *= mean_slope(log_intensity(movers.before), log_intensity(movers.after))
        effects = {("covariate", name): each for name, each in zip(split.columns, steps, strict=True)}
    parts = movers.with_the_rest(effects)
    totals = {ENTERED: float(entered.sum()), LEFT: -float(left.sum())} | {
        part: float(each.sum()) for part, each in parts.items()
    }
    own = [ListedChange(name, *ENTERED, pds) for name, pds in entered[entered.index.isin(listed)].items()]
    for at in np.flatnonzero(names.isin(listed)):
        own += [
            ListedChange(names[at], *part, each[at]) for part, each in parts.items() if abs(each[at]) > 1e-12
        ]
    return totals, own
