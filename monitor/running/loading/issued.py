"""Builds a model's `Sample` from a panel of any layout, and decides which forecast was issued for each row.

It is the one that a run stored for that period. Without one, an external model's is in the data.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from models.compute.arrays import Floats, Ints
from models.compute.inputs import as_floats
from models.compute.parallel import map_on_cores
from models.compute.shards import Shards
from models.data.panel import Panel, ShardedPanel
from models.protocol import Model
from models.sample.cohorts import Cohorts
from models.sample.kept import KeptCohorts, KeptSums, checksum_of
from models.sample.sample import Sample
from monitor.config.settings import Config
from monitor.running.loading.cohorts import cohorts_in
from monitor.running.loading.forecasts import IssuedForecast, ShardForecasts
from monitor.running.loading.in_default import with_defaults_marked
from monitor.store.forecasts import ForecastFile


class _Request(NamedTuple):
    shards: int
    periods: Sequence[int]
    finished: Sequence[int]  # the cohorts that have been followed for as long as any horizon can `reach`
    reach: int
    in_order: Mapping[int, Ints]  # as in `ShardForecasts`, by shard


class _Survey(NamedTuple):
    """Of one shard's cohorts. It is `added` to that of the others."""

    horizons: dict[int, list[tuple[tuple[int, ...], bool]]]  # those of its PDs, and whether it has a score
    checksums: dict[int, dict[int, list[bytes]]]  # by horizon and finished cohort
    in_order: dict[int, list[int]]
    delivered: dict[int, int]


@dataclass(frozen=True, eq=False)
class IssuedReader:
    """Of the model `name`, whose stored forecasts are the `files`. Call their `check` first.

    `columns` are kept beside the segments. What is `remembered` is not read again.
    """

    config: Config
    name: str
    kind: Model
    files: Mapping[int, ForecastFile]
    horizons: Sequence[int]
    with_paths: bool = False
    columns: Sequence[str] = ()
    remembered: dict[int, IssuedForecast | None] | None = None
    window: int | None = None  # in place of the configured one
    with_development: bool = False  # for a caller that chooses the periods itself
    predecessor: tuple[int, Model] | None = None  # the model whose column counts before that period

    def samples(
        self, book: ShardedPanel, periods: Sequence[int], since: int = -1, kept: KeptSums | None = None
    ) -> dict[int, Sample]:
        """By horizon. They share one copy of the rows."""
        config, count, reach = self.config, len(book), max(*self.horizons, book.outcome_window)
        keys = {period: f"order of {file.digest} in {count}" for period, file in self.files.items()}
        known = {period: own for period, key in keys.items() if kept and (own := kept.get(key)) is not None}
        finished = [each for each in periods if kept and each + reach <= book.as_of]
        read = partial(self._read, _Request(count, periods, finished, reach, known))
        shards = book.numbered().view(read).kept()
        survey = shards.sum(lambda shard: shard[1])
        if kept:
            for period, checksums in survey.in_order.items():
                kept.put(keys[period], np.array(checksums))
        found = {period: each[-1] for period, each in survey.horizons.items()}

        def sample(horizon: int) -> Sample:
            issued = [each for each, (pds, ranks) in found.items() if ranks or horizon in pds]
            has_pds = self.kind.fit_issues or horizon in self.kind.own_horizons(config.calendar)
            if issued:
                has_pds = any(horizon in found[each][0] for each in issued)
            rows = shards.view(lambda shard: shard[0][horizon])
            if kept:
                rows = KeptCohorts(rows, survey.checksums[horizon], reach, kept)
            live = -1 if self.with_development else config.live_from(self.name)
            own = sample_of(
                rows, [each for each in issued if each >= live], book, config, horizon, self.window
            )
            own = replace(own, has_pds=has_pds, estimator=self.kind.pd_estimator, delivered=survey.delivered)
            return replace(own, since=since, live_from=live)

        return {horizon: sample(horizon) for horizon in self.horizons}

    def _read(self, request: _Request, shard: tuple[int, Panel]) -> tuple[dict[int, Cohorts], _Survey]:
        (number, panel), found = shard, {} if self.remembered is None else self.remembered
        new = [each for each in request.periods if each not in found]
        known = {period: int(each[number]) for period, each in request.in_order.items()}
        source = ShardForecasts(panel, number, request.shards, new, known)
        found |= zip(new, map_on_cores(partial(self._forecast, source), new), strict=True)
        issued = {period: forecast for period in request.periods if (forecast := found[period])}
        rows, checksums = self._by_horizon(panel, issued), dict[int, dict[int, list[bytes]]]()
        for horizon, own in rows.items():
            alike = next((checksums[each] for each in checksums if rows[each].score is own.score), None)
            checksums[horizon] = alike or {
                each: [checksum_of(own, each, request.reach)] for each in request.finished
            }
        horizons = {period: [(tuple(each.pds), each.score is not None)] for period, each in issued.items()}
        in_order = {period: [known.get(period, -1)] for period in self.files}
        return rows, _Survey(horizons, checksums, in_order, _delivered(panel))

    def _forecast(self, source: ShardForecasts, period: int) -> IssuedForecast | None:
        file = self.files.get(period)
        rows, has_rows = source.stored(period, file, self._is_wanted) if file else (None, False)
        # Flags can reach beyond the rows, and rows may still come for a period that was run without any.
        until, earlier = self.predecessor or (period, self.kind)
        if not has_rows and (given := source.given(period, earlier if period < until else self.kind)):
            return IssuedForecast.given(given)
        return None if rows is None else IssuedForecast.stored(rows, self.horizons)

    def _is_wanted(self, column: str) -> bool:
        """Of a stored forecast. A fitted model has many PDs, which only the paths need, now or later."""
        part, _, horizon = column.partition("_")
        if part in ("lower", "upper"):
            return int(horizon) == self.config.headline_horizon
        if part != "pd" or not self.kind.fit_issues or self.remembered is not None:
            return True
        return int(horizon) <= max(self.horizons) if self.with_paths else int(horizon) in self.horizons

    def _by_horizon(self, panel: Panel, issued: Mapping[int, IssuedForecast]) -> dict[int, Cohorts]:
        rows = cohorts_in(panel, list(issued), self.config, self.columns)
        forecasts, sizes = list(issued.values()), panel.sizes(list(issued))

        def joined(parts: Iterable[Floats | None]) -> Floats:
            filled = (
                np.full(size, np.nan) if each is None else each
                for each, size in zip(parts, sizes, strict=True)
            )
            return np.concatenate([np.empty(0), *filled])

        reached = sorted({horizon for each in forecasts for horizon in each.pds})
        pds = {horizon: as_floats(joined(each.pds.get(horizon) for each in forecasts)) for horizon in reached}
        ranks = any(each.score is not None for each in forecasts)
        if ranks:
            alike = [at for at in pds if all(_is_same(each.pds.get(at), each.score) for each in forecasts)]
            rows = rows.but(
                score=pds[alike[0]] if alike else as_floats(joined(each.score for each in forecasts))
            )
        rows = with_defaults_marked(rows, pds, self.config, self.name, panel, list(issued))
        if self.config.grades_of(self.name):
            rows = rows.but(grade=rows.score)
        lifetimes, found = np.split(rows.lifetime, np.cumsum(sizes)[:-1]), {}
        for horizon in self.horizons:
            found[horizon] = rows.but(score=pds.get(horizon, rows.score))
            if self.with_paths and horizon in pds and not ranks:
                paths = [each.path(own, horizon) for each, own in zip(forecasts, lifetimes, strict=True)]
                found[horizon] = found[horizon].but(path=np.concatenate(paths))
            if horizon == self.config.headline_horizon and any(horizon in each.widths for each in forecasts):
                found[horizon] = found[horizon].but(
                    width=joined(each.widths.get(horizon) for each in forecasts)
                )
        return found


def sample_of(
    rows: Shards[Cohorts],
    periods: Sequence[int],
    book: ShardedPanel,
    config: Config,
    horizon: int,
    window: int | None = None,
) -> Sample:
    """`rows` are those of the book's `periods`. Today's have no outcome yet, and are not in the sample."""
    return Sample(
        rows,
        [each for each in periods if each < book.as_of],
        config.calendar,
        horizon,
        book.as_of,
        first=max(book.as_of - (window or config.window_at(book.as_of)), book.since),
        other_exits=config.monitor.other_exits,
        outcome_months=book.outcome_window * 12 // config.calendar.per_year,
    )


def _is_same(first: Floats | None, second: Floats | None) -> bool:
    if first is None or second is None:
        return first is second
    return np.array_equal(first.view(np.int64), second.view(np.int64))


def _delivered(panel: Panel) -> dict[int, int]:
    others = Counter(np.r_[panel.set_aside, panel.exit_rows].tolist())
    periods = range(panel.since, panel.as_of + 1)
    return {
        each: size + others[each] for each, size in zip(periods, panel.sizes(periods).tolist(), strict=True)
    }
