"""What the forecasts that mature now would have been under the macro path that came."""

from collections.abc import Iterator, Mapping

import numpy as np

from models.compute.arrays import Floats
from models.data.panel import Panel, ShardedPanel
from models.outlook import PORTFOLIO
from models.protocol import NotEvaluable
from models.scenario import Economy, EconomySurprise
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.window import Issued
from monitor.store.ledger import Record


def economy_surprises(
    model: MonitoredModel, panel: ShardedPanel, issued: Issued
) -> Iterator[EconomySurprise]:
    if not model.kind.follows_paths:
        return
    columns, config = model.settings.covariate_columns, model.config
    came = panel.on_sample(lambda own: {name: own.common_series(name) for name in columns})
    for horizon in sorted({*config.monitor.horizons, config.headline_horizon} - {1}):
        cohort, key = panel.as_of - horizon, (PORTFOLIO, horizon)
        # Today's values drive no default of these forecasts.
        path = {name: series[-horizon:-1] for name, series in came.items() if series is not None}
        defaulted, run = issued.defaults().get(cohort, {}).get(key), model.issuing.run(cohort)
        if path and defaulted and run:
            try:
                factor, is_far = _factor(model, run, path, horizon)
            except NotEvaluable:
                continue
            label, expected = config.calendar.label(cohort), issued.counts[cohort].rows[key].expected
            yield EconomySurprise(label, horizon, expected, expected * factor, defaulted.counted, is_far)


def _factor(
    model: MonitoredModel, run: Record, path: Mapping[str, Floats], horizon: int
) -> tuple[float, bool]:
    """On the expected defaults, by the fit that issued them and the first shard as it stood then.

    Both forecasts have the same data and draws, so that a restatement is not put down to the economy.
    """
    kind, marks, window = model.kind, model.marks, model.fit_window(run.period)
    fit = model.issuing.fit(run.issuer, run.issuer_fitted).fit

    def of_shard(then: Panel) -> tuple[float, bool]:
        is_far, then = Economy.seen(kind, list(path), then, window).is_far_from(path), marks.performing(then)
        given, free = (
            np.nansum(kind.along(fit, each, horizon).predict(then).pds[:, -1]) for each in (path, {})
        )
        return float(given / free) if free > 0 else np.nan, is_far

    return model.source.panels(run.period, model.since(run.period)).on_sample(of_shard)
