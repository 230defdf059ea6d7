"""`design`: detection delays for the user's own portfolio."""

from typing import Any

import pandas as pd

from charts.design import detection_delays
from models.protocol import NotEvaluable
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.running.period_run import PeriodRunner
from monitor.store.ledger import current_version
from monitor.store.store import Store


def design_table(store: Store, config: Config, model: str, as_of: str | None, **study: Any) -> pd.DataFrame:
    """As if the model's fit as of that period (default: the latest data) were the reference. Needs no run.

    `study` has the keyword arguments of `detection_delays`.
    """
    config.require_model(model)
    runner = PeriodRunner(store, config, current_version(store))
    period = runner.source.last_period if as_of is None else config.period(as_of)
    runner.source.require_period(period)
    own = runner.model_runner(model, version=0)
    panel = own.model.panels(period)
    try:
        hazard, window = own.fits.refit(panel).fit.hazard("default", 0), config.window_at(period)
        book, inputs = own.model.charted(panel), own.model.inputs
        return detection_delays(hazard, book, window, config.charts, inputs=inputs, **study)
    except NotEvaluable as reason:
        raise UsageError(
            f"The charts of {model} are not evaluable as of {config.calendar.label(period)}: {reason}."
        ) from None
    except ValueError as error:
        raise UsageError(str(error)) from None
