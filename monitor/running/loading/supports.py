"""What a fit's own window supports. An older fit's window is read again, once."""

from weakref import WeakKeyDictionary

from models.data.panel import ShardedPanel
from models.issuing.response import Response
from models.issuing.support import Support
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.stored import DatedFit

_KEPT: WeakKeyDictionary[MonitoredModel, dict[str, Support]] = WeakKeyDictionary()


def support_of(model: MonitoredModel, dated: DatedFit, panel: ShardedPanel) -> Support | None:
    """None for a fit that issues no PDs."""
    if not (model.kind.fit_issues and (response := Response.of(dated.fit, 1))):
        return None
    kept = _KEPT.setdefault(model, {})
    if dated.digest not in kept:
        book = model.charted(panel if dated.period == panel.as_of else model.panels(dated.period))
        kept[dated.digest] = Support.of(dated.fit, response.terms, book, model.fit_window(dated.period))
    return kept[dated.digest]
