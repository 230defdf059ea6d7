"""One model's run in one period, step by step."""

from dataclasses import dataclass

import pandas as pd

from models.compute.shards import Shards
from models.data.panel import ShardedPanel
from models.results import Results
from monitor.alerts.log import Condition
from monitor.failures import attempt, guarded
from monitor.running.approximations import approximations
from monitor.running.charting.state import ChartState
from monitor.running.fitting.levels import level_table
from monitor.running.fitting.refits import Refitter
from monitor.running.fitting.tables import fit_tables
from monitor.running.issuing.forecast import issue
from monitor.running.issuing.tables import forecast_tables
from monitor.running.judging.evidence import Evidence
from monitor.running.judging.stability import CHARTS_PART
from monitor.running.judging.verdicts import judge
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.stored import DatedFit, Reference
from monitor.running.loading.window import IssuedWindow
from monitor.running.scoring.scorer import Scorer
from monitor.validation.inputs import Sample


@dataclass(frozen=True, eq=False)
class ModelResult:
    reference: Reference
    fit: DatedFit  # the latest refit
    issuer: DatedFit
    forecast: Shards[pd.DataFrame]
    results: Results
    samples: dict[int, Sample]  # the matured forecasts, by horizon
    conditions: list[Condition]


class ModelRunner:
    """Runs one model version on one data version. It writes nothing: `recording` commits what it returns."""

    def __init__(self, model: MonitoredModel) -> None:
        self.model, self.window = model, IssuedWindow(model)
        self.fits, self.charts, self.scorer = Refitter(model), ChartState(model), Scorer(model)

    def run(self, panel: ShardedPanel, reference: Reference, *, replayed: bool = False) -> ModelResult:
        """An error in a part that is `guarded` or an `attempt` is recorded, and the other parts go on."""
        model, results, step = self.model, Results(), self.model.announce
        step("loading the forecasts of the window")
        issued = self.window.move(panel, with_paths=not replayed)
        restart = model.restart(reference, panel.as_of)
        step("fitting")
        refit = self.fits.scheduled(panel, reference)
        step("charting")  # a model that waits for a signal is refitted now
        signals = False
        with guarded(CHARTS_PART, results):
            signals = self.charts.observe(panel, reference, refit, results)
        if signals and not refit:
            refit = self.fits.refit(panel)
        issuer = self.fits.issuer(refit, reference, panel.as_of)
        results.add(attempt("the tables of the fit", lambda: fit_tables(model, refit or issuer, panel)))
        results.add(attempt("the table of levels", lambda: level_table(model, issuer, panel)))
        step("issuing")
        forecast = issue(model, issuer.fit, panel, issued, restart, results, replayed=replayed)
        results.add(forecast_tables(model, panel, reference, issuer, forecast, refitted=bool(refit)))
        columns = forecast.on_sample(list)
        horizon, has_pds = model.main_horizon(columns), bool(model.pd_horizon(columns))
        step("scoring")
        samples = self.scorer.score(
            panel, issued, reference, restart, forecast, horizon, results, replayed=replayed
        )
        results.add(
            attempt(
                "the list of approximations", lambda: approximations(model, panel, issued, samples, results)
            )
        )
        step("judging")
        conditions = judge(
            Evidence(model, panel, reference, results, issued, samples, issuer.fit, horizon, has_pds, restart)
        )
        return ModelResult(reference, refit or issuer, issuer, forecast, results, samples, conditions)

    def save(self) -> None:
        """Cache what the next process can carry on from. Call once the last period is committed."""
        self.charts.save()
        self.scorer.baselines.save()
