"""One model's run in one period, step by step."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from models.compute.shards import Shards
from models.data.panel import ShardedPanel
from models.results import Results
from models.sample.sample import Sample
from monitor.alerts.log import Condition
from monitor.failures import attempt, guarded
from monitor.running.approximations import approximations
from monitor.running.charting.state import ChartState
from monitor.running.fitting.refits import Refitter
from monitor.running.fitting.tables import fit_tables, level_table
from monitor.running.issuing.explaining import explain
from monitor.running.issuing.forecast import forecast_tables, issue
from monitor.running.judging.chart_rules import CHARTS_PART
from monitor.running.judging.evidence import Evidence
from monitor.running.judging.provenance import restated_results
from monitor.running.judging.questions import key_tables
from monitor.running.judging.verdicts import judge
from monitor.running.loading.columns import Challenger
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.stored import DatedFit, Reference
from monitor.running.loading.window import IssuedWindow
from monitor.running.scoring.scorer import Scorer


@dataclass(frozen=True, eq=False)
class ModelResult:
    reference: Reference
    fit: DatedFit  # the latest refit
    issuer: DatedFit
    forecast: Shards[pd.DataFrame]
    results: Results
    samples: Mapping[int, Sample]  # by horizon
    evidence: Evidence


class ModelRunner:
    """Runs one model version on one data version. It writes nothing: `recording` commits what it returns."""

    def __init__(self, model: MonitoredModel) -> None:
        self.model, self.window = model, IssuedWindow(model)
        self.fits, self.charts, self.scorer = Refitter(model), ChartState(model), Scorer(model)

    def run(self, panel: ShardedPanel, reference: Reference, *, replayed: bool = False) -> ModelResult:
        """An error in a part that is `guarded` or an `attempt` is recorded, and the other parts go on."""
        model, results, step = self.model, Results(), self.model.announce
        step("fitting")  # first, so that its working files have gone before the next are written
        refit = self.fits.scheduled(panel, reference)
        step("loading the forecasts of the window")
        restart = model.restart(reference, panel.as_of)
        issued = self.window.move(panel, restart, with_paths=not replayed)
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
        computed = issue(model, issuer.fit, panel, issued, restart, results, replayed=replayed)
        forecast = model.marks.performing_forecast(panel, whole := model.as_issued(computed))
        results.add(forecast_tables(model, panel, reference, issuer, forecast, refitted=bool(refit)))
        samples, horizon = issued.samples, issued.reach or model.main_horizon(forecast.on_sample(list))
        explain(model, panel, issuer, whole, None if replayed else samples[horizon], results)
        step("scoring")
        self.scorer.score(panel, issued, reference, forecast, horizon, results, replayed=replayed)
        results.add(
            attempt("the list of approximations", lambda: approximations(model, panel, samples, results))
        )
        evidence = Evidence(model, panel, reference, results, samples, issuer.fit, horizon, restart, forecast)
        return ModelResult(reference, refit or issuer, issuer, computed, results, samples, evidence)

    def judge(self, run: ModelResult, others: Mapping[str, ModelResult], *, in_full: bool) -> list[Condition]:
        """The last step comes when all models have run, since each is a challenger to the others.

        One that needed action in the period before is no remedy, and so no challenger.
        """
        self.model.announce("judging")
        evidence, results = run.evidence, run.results
        challengers = {
            name: Challenger(sample, each.evidence.forecast)
            for name, each in others.items()
            if each is not run
            and (sample := each.samples.get(evidence.horizon))
            and sample.has_pds
            and all(check.colour != "red" for check in each.evidence.last_checks)
        }
        evidence = replace(evidence, challengers=challengers)
        results.add(attempt("the key figures", lambda: key_tables(evidence)))
        if in_full:
            results.add(attempt("the result on restated PDs", lambda: [restated_results(evidence)]))
        return judge(evidence, in_full=in_full)

    def save(self) -> None:
        """Cache what the next process can carry on from. Call once the last period is committed."""
        self.window.save()
        self.charts.save()
        self.scorer.baselines.save()
