"""What a restatement changed on the charts."""

from collections.abc import Mapping, Sequence

import numpy as np

from models.results import Rows
from monitor.running.charting.model_charts import Observation
from monitor.running.loading.model import MonitoredModel
from reports.sentences import chart_name
from reports.tables.charts import ChartPoint
from reports.tables.run import Restatement

_NOTES = {(False, True): "now signals", (True, False): "no longer signals"}  # by the signal then and now


def chart_effects(
    model: MonitoredModel, reference: int, replayed: Mapping[int, Sequence[Observation]]
) -> Rows[Restatement]:
    """Each point that has moved, as its statistic over its limit: above 1 is a signal."""
    label = model.config.calendar.label
    stored = model.stored.read(ChartPoint, reference + 1, max(replayed, default=reference))
    stored = stored[stored["reference"] == label(reference)]
    points = {(row.as_of, row.chart, row.exit, row.forward): row for row in stored.itertuples()}
    rows = []
    for period, observations in replayed.items():
        for each in observations:
            point, old = each.point, points.get((label(period), *each.key))
            if old is None:
                continue
            with np.errstate(all="ignore"):
                was, now = np.divide([old.statistic, point.statistic], [old.limit, point.limit])
            if old.signal != point.signal or not np.isclose(was, now, rtol=1e-6, equal_nan=True):
                item, note = chart_name(*each.key), _NOTES.get((old.signal, point.signal), "")
                rows.append(Restatement("charts", model.name, label(period), item, was, now, note))
    return Restatement.of(rows)
