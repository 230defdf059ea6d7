"""The intervals of the counts and losses: a model's own, if it has any, with the common shock put in."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd

from models.compute.arrays import Floats
from models.compute.shards import Shards
from models.data.panel import Panel, ShardedPanel
from models.intervals.counts import CountDistribution, ExposureSums, ExposureTotals, PdSums, PdTotals
from models.intervals.record import Record
from models.intervals.shock import (
    Multiplier,
    OwnRisk,
    Shock,
    draw_shocks,
    revision_variances,
    timing,
    usual_variance,
)
from models.outlook import (
    NEGLIGIBLE_SHARE,
    PORTFOLIO,
    CountInterval,
    CountPoint,
    LossInterval,
    Outlook,
    OutlookSummary,
    OwnCountPoint,
    RecordEntry,
)
from models.protocol import Forecast, NotEvaluable
from models.results import ResultTable, Rows
from monitor.running.issuing.record import Coverage, read_record
from monitor.running.loading.cohorts import cohorts_in
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.restarts import Restart
from monitor.running.loading.window import Issued, Key
from monitor.segments import SegmentValue

_DRAWS, _SEGMENT_DRAWS = 20_000, 4000
_STREAM = 0x540C  # keeps these random streams apart from others with the same seed and period
_CAVEAT = "Its own intervals take the PDs as exact and defaults as independent."


@dataclass(frozen=True, eq=False)
class ForecastTotals:
    horizons: tuple[int, ...]
    pds: Mapping[Key, PdTotals]
    exposures: Mapping[Key, ExposureTotals]


def book_totals(
    model: MonitoredModel, book: Shards[tuple[Panel, Forecast]], segments: Mapping[str, SegmentValue]
) -> ForecastTotals:
    """At each horizon that has PDs, and in money at the configured ones."""
    config, data, marks = model.config, model.config.data, model.marks
    shown = model.kind.own_horizons(config.calendar) or (*config.monitor.horizons, config.headline_horizon)

    def partials(
        shard: tuple[Panel, Forecast],
    ) -> tuple[dict[int, int], dict[Key, Floats], dict[Key, Floats]]:
        (panel, forecast), pds, exposures = shard, {}, {}
        today, values = cohorts_in(panel, [panel.as_of], config), forecast.pds
        if (in_default := marks.today(panel)) is not None:
            today, values = today.select(~in_default), values[~in_default]
        columns = {
            each: own for each, own in zip(forecast.horizons, values.T, strict=True) if each <= max(shown)
        }
        masks = {name: each.mask(today.groups) for name, each in segments.items()}
        for segment, mask in {PORTFOLIO: np.ones(len(today), bool), **masks}.items():
            part = today.bare().but(exposure=today.exposure).take(place := np.flatnonzero(mask))
            for horizon, values in columns.items():
                pds[segment, horizon] = PdSums().partial(scored := part.but(score=values[place]))
                if data.exposure and horizon in shown:
                    exposures[segment, horizon] = ExposureSums().partial(scored)
        return {each: int((~np.isnan(values)).sum()) for each, values in columns.items()}, pds, exposures

    scored, pds, exposures = book.sum(partials)
    if not any(scored.values()):
        raise NotEvaluable("no obligor has a PD")
    return ForecastTotals(
        tuple(horizon for horizon, count in scored.items() if count),
        {key: PdSums().finish(sums) for key, sums in pds.items() if scored[key[1]]},
        {key: ExposureSums().finish(sums) for key, sums in exposures.items() if scored[key[1]]},
    )


class Intervals:
    def __init__(
        self,
        model: MonitoredModel,
        issued: Issued,
        panel: ShardedPanel,
        restart: Restart,
        totals: ForecastTotals,
        own: Outlook | None,
    ) -> None:
        self._config, self._settings, self._panel = model.config, model.config.intervals, panel
        self._earlier, self._totals, self._own = issued.counts, totals, own
        horizons = totals.horizons
        self._record = record = read_record(model, issued, restart, horizons)
        self._tally = Coverage(issued)
        whole = [totals.pds[PORTFOLIO, horizon] for horizon in horizons]
        means = np.array([each.expected / (each.obligors or 1) for each in whole])
        self._shares, staying = timing(horizons, means, record.staying)
        self._staying = dict(zip(horizons, staying.tolist(), strict=True))
        self._years = np.arange(1, horizons[-1] + 1) / panel.calendar.per_year
        if record.overlap:  # today's cohort is the one entry that ends a horizon from now
            self._shares, self._years = np.ones((1, 1)), self._years[-1:]
        self._used = record.portfolio.apart(record.overlap)
        self._shock = self._used.shock(panel.as_of, panel.calendar.per_year)

    def tables(self) -> Iterator[Rows[ResultTable]]:
        settings, own, shock, counts, laws, losses = self._settings, self._own, self._shock, [], {}, []
        own_laws, multipliers = {}, self._multipliers()
        for key, (row, own_law) in self._own_intervals().items():
            own_laws[key] = own_law
            count, laws[key], loss = self._issue(key, row, own_law, multipliers.get(key, []))
            counts.append(count)
            losses += [loss] if loss else []
        yield CountInterval.of(counts)
        yield CountPoint.of(_points(laws))
        yield LossInterval.of(losses)
        summary = OutlookSummary(
            own.replicates if own else 0, settings.construction, own.caveat if own else _CAVEAT, ""
        )
        if settings.shocked:
            size, persistence = (float(shock.weight @ each) for each in (shock.size, shock.persistence))
            summary = replace(summary, common_shock=True, shock_size=size, shock_persistence=persistence)
            yield RecordEntry.of(self._entries(self._record.portfolio))
            if own:
                yield OwnCountPoint.of(
                    _points({key: law for key, law in own_laws.items() if key[0] == PORTFOLIO})
                )
        yield OutlookSummary.of([summary])

    def _multipliers(self) -> dict[Key, list[Multiplier]]:
        """The portfolio's, and then any further one of the segment."""
        if not self._settings.shocked:
            return {}

        def ahead(shock: Shock) -> dict[int, Multiplier]:
            return dict(zip(self._totals.horizons, shock.ahead(self._years, self._shares), strict=True))

        found: dict[Key, list[Multiplier]] = {}
        now, per_year = self._panel.as_of, self._panel.calendar.per_year
        revisions = dict(zip(self._totals.horizons, self._revisions(), strict=True))
        common = {horizon: each.widened(revisions[horizon]) for horizon, each in ahead(self._shock).items()}
        empty = self._used.select(np.empty(0, int))
        for segment in dict.fromkeys(segment for segment, _ in self._totals.pds):
            parts = [common]
            if segment != PORTFOLIO:
                record = self._record.segments.get(segment, empty)
                parts.append(ahead(record.shock_within(self._used, now, per_year)))
            found |= {(segment, horizon): [each[horizon] for each in parts] for horizon in common}
        return found

    def _revisions(self) -> Floats:
        """A model that simulates a frailty or factors already says how its PDs will move."""
        horizons, panel = self._totals.horizons, self._panel
        if self._own and (self._own.intervals["covariates"] > NEGLIGIBLE_SHARE).any():
            return np.zeros(len(horizons))
        # The later forecasts lack the obligors that have left.
        staying = np.array([self._staying[each] for each in horizons]) / self._staying[horizons[0]]
        keys = [(PORTFOLIO, horizon) for horizon in horizons]
        expected = {
            cohort: staying * [own.rows[key].expected if key in own.rows else np.nan for key in keys]
            for cohort, own in self._earlier.items()
        }
        return revision_variances(
            horizons, expected, self._record.later, panel.as_of, panel.calendar.per_year
        )

    def _own_intervals(self) -> dict[Key, tuple[dict[str, Any], CountDistribution]]:
        """Each one's columns and law. A model without an outlook has those of independent defaults."""
        if own := self._own:
            counts, cumulative = (own.distribution[name].to_numpy() for name in ("count", "cumulative"))
            places = own.distribution.groupby(["segment", "horizon"]).indices
            rows = {(row["segment"], row["horizon"]): row for row in own.intervals.to_dict("records")}
            return {
                key: (row, CountDistribution(counts[places[key]], cumulative[places[key]]))
                for key, row in rows.items()
            }
        found, level = {}, self._settings.level
        for (segment, horizon), totals in self._totals.pds.items():
            law = totals.independent(level, self._staying[horizon], self._record.default_weight)
            row = {"segment": segment, "horizon": horizon, "level": level, "expected": totals.expected}
            row |= {"obligors": round(totals.obligors), "chance": 1.0, "covariates": 0.0, "parameters": 0.0}
            for prefix in ("", "plug_in_", "published_"):
                row[f"{prefix}lower"], row[f"{prefix}upper"] = law.interval(level)
            found[segment, horizon] = row, law
        return found

    def _issue(
        self, key: Key, row: dict[str, Any], law: CountDistribution, multipliers: list[Multiplier]
    ) -> tuple[CountInterval, CountDistribution, LossInterval | None]:
        (segment, horizon), level, unit = key, self._settings.level, self._record.default_weight
        risk, staying = self._own_risk(row, law), self._staying[horizon]
        if self._own and not multipliers:
            staying = 1.0  # the model's own interval stays as it is
        if multipliers:
            multipliers = [multipliers[0].beyond(self._own_variance(key, row, risk)), *multipliers[1:]]
        seed = [_STREAM, self._config.charts.seed, self._panel.as_of, horizon, crc32(segment.encode())]
        random, draws = np.random.default_rng(seed), _DRAWS if segment == PORTFOLIO else _SEGMENT_DRAWS
        shocks, tails = draw_shocks(multipliers, draws, random), [(1 - level) / 2, (1 + level) / 2]
        factors = staying * shocks * risk.draw(draws, random)
        totals = self._totals.pds[key]
        multiplier = math.prod((each.expectation for each in multipliers), start=1.0)
        if multipliers:
            law = CountDistribution.from_draws(totals.draw(factors, random, unit), level)
        (lower, upper), (least, most) = law.interval(level), np.quantile(shocks, tails)
        columns: dict[str, Any] = {**row, "lower": lower, "upper": upper, **self._tally.of_counts(key)}
        count = CountInterval(
            **columns,
            multiplier=multiplier,
            multiplier_lower=least,
            multiplier_upper=most,
            staying=staying,
            own_lower=row["lower"],
            own_upper=row["upper"],
            own_spread=risk.spread,
        )
        if (money := self._totals.exposures.get(key)) is None:
            return count, law, None
        lgd = self._config.lgd
        least, most = lgd * np.quantile(money.draw(factors, random, unit), tails, method="inverted_cdf")
        loss = LossInterval(
            segment=segment,
            horizon=horizon,
            level=level,
            lgd=lgd,
            exposure=money.exposure.sum(),
            without_exposure=round(totals.obligors - money.obligors.sum()),
            expected=lgd * money.expected.sum(),
            lower=least,
            upper=most,
            multiplier=multiplier,
            **self._tally.of_losses(key),
        )
        return count, law, loss

    def _own_risk(self, row: dict[str, Any], law: CountDistribution) -> OwnRisk:
        if not self._own:
            return OwnRisk.none()
        # The shares are those of the mixture, and the published law lacks that of the covariates.
        lacking = row["covariates"] if self._settings.construction == "published" else 0.0
        return OwnRisk.of(law, row["expected"], row["chance"] / max(1 - lacking, 1e-12))

    def _own_variance(self, key: Key, row: dict[str, Any], risk: OwnRisk) -> float:
        """What the shock need not add. The record is an average over time, so a frailty or factors are set
        against it by their average too. Estimation error comes in spikes, which say nothing of later periods.
        """
        spreads = {self._panel.as_of: risk.spread}
        if row["covariates"] > NEGLIGIBLE_SHARE:
            earlier = {
                origin: each.rows[key].own_spread
                for origin, each in self._earlier.items()
                if key in each.rows
            }
            spreads |= {origin: spread for origin, spread in earlier.items() if not math.isnan(spread)}
        years = [(self._panel.as_of - origin) / self._panel.calendar.per_year for origin in spreads]
        return usual_variance(list(spreads.values()), years)

    def _entries(self, record: Record) -> pd.DataFrame:
        labels = np.array([self._panel.calendar.label(each) for each in record.period.tolist()], object)
        return pd.DataFrame(vars(record) | {"period": labels})


def _points(laws: Mapping[Key, CountDistribution]) -> pd.DataFrame:
    sizes = [len(law.counts) for law in laws.values()]
    return pd.DataFrame(
        {
            "segment": np.array([segment for segment, _ in laws], object).repeat(sizes),
            "horizon": np.repeat([horizon for _, horizon in laws], sizes),
            "count": np.concatenate([law.counts for law in laws.values()]),
            "cumulative": np.concatenate([law.cumulative for law in laws.values()]),
        }
    )
