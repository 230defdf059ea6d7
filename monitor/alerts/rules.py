"""The rules that look at a period's results."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from models.validation.discrimination import direction_hint
from monitor.alerts.interval_rules import on_excess_defaults
from monitor.alerts.log import Condition
from monitor.config.settings import Config
from monitor.results import Tables, of_model, read_results
from monitor.store.ledger import latest_runs
from monitor.store.schema import model_runs
from monitor.store.store import Store
from reports.sentences import EVENTS, METRICS, capitalised, chart_name

if TYPE_CHECKING:
    from monitor.running.evaluating import PeriodResult

_JUDGED = (
    "models",
    "charts",
    "diagnoses",
    "fits",
    "outliers",
    "sampler",
    "discrimination",
    "accuracy_fall",
    "interval_scores",
    "usual_range",
    "drift",
)
_LONGEST_SILENCE = 12  # periods in which a chart may have nothing to say before that is itself worth saying


def conditions_of(store: Store, config: Config, result: "PeriodResult") -> list[Condition]:
    tables = result.tables
    conditions = list(_on_data(config, result))
    for name in result.models:
        own = {table: of_model(tables, table, name) for table in _JUDGED}
        conditions += _on_charts(store, config, name, result.period, own)
        for rule in (
            on_excess_defaults,
            _on_wide_limits,
            _on_fits,
            _on_outliers,
            _on_sampler,
            _on_accuracy,
            _on_accuracy_fall,
            _on_forecasts,
            _on_usual_range,
            _on_drift,
        ):
            conditions += rule(config, name, own)
    return conditions


def blind_charts(store: Store, config: Config, model: str, period: int, charts: pd.DataFrame) -> pd.DataFrame:
    """The alerting charts that say nothing now, and have said nothing for a year or since their start."""
    silent = charts[charts["alerting"] & (charts["reason"] != "")]
    if len(silent):
        span = min(config.calendar.per_year, _LONGEST_SILENCE) - 1
        recent = _recent_points(store, model, period, span, silent["reference"].iat[0])
        spoke = {(row.chart, row.exit, row.forward) for row in recent.itertuples() if not row.reason}
        silent = silent.loc[[(row.chart, row.exit, row.forward) not in spoke for row in silent.itertuples()]]
    return silent


def _recent_points(store: Store, model: str, period: int, span: int, reference: str) -> pd.DataFrame:
    points = read_results(store, latest_runs(store, period - span, period - 1), "charts")
    return points[(points["model"] == model) & (points["reference"] == reference)]


def _on_charts(store: Store, config: Config, model: str, period: int, tables: Tables) -> Iterator[Condition]:
    charts, keys = tables["charts"], ["chart", "exit", "forward"]
    signals = charts[charts["signal"] & charts["alerting"]]
    for row in signals.merge(tables["diagnoses"], on=keys).itertuples() if len(signals) else ():
        if span := getattr(config.alerts.rules, row.chart).periods - 1:
            recent = _recent_points(store, model, period, span, row.reference)
            if (
                recent.loc[(recent[keys] == [row.chart, row.exit, row.forward]).all(axis=1), "signal"].sum()
                < span
            ):
                continue
        remedy = "Recalibrate the model" if row.chart == "level" else "Re-estimate the model"
        action = (
            f"{remedy} if the data are sound: review the latest fit, then adopt it with `pdwatch approve`, "
            "or close this alert with the reason."
        )
        latest = store.last(model_runs, model_runs.c.model == model, model_runs.c.period == period)
        subject = f"{row.exit} {row.forward} {latest and latest.reference}"
        yield Condition(row.chart, row.headline, row.sentence, action, model, subject)
    blind = blind_charts(store, config, model, period, charts)
    if len(blind):
        reasons = [
            f"{chart_name(row.chart, row.exit, row.forward)}: {row.reason}" for row in blind.itertuples()
        ]
        summary = f"Not evaluable, so a change would go unnoticed. {capitalised('; '.join(reasons))}."
        action = "Approve a later fit once its window is rich enough, or simplify the model."
        minor = set(blind["chart"]) == {"innovations"}  # the charts of the PDs themselves still run
        headline = f"{'the innovations' if minor else 'a'} chart is not evaluable"
        yield Condition("not_evaluable", headline, summary, action, model, "innovations" * minor)


def _on_wide_limits(config: Config, model: str, tables: Tables) -> Iterator[Condition]:
    """A level that is far off, but inside limits that are wider still, must not pass for health."""
    factor, charts = config.alerts.rules.wide_limits.factor, tables["charts"]
    for row in charts[charts["alerting"] & ~charts["signal"] & (charts["chart"] == "level")].itertuples():
        settled = (config.period(row.as_of) - config.period(row.reference)) * config.charts.smoothing >= 1
        if settled and row.upper > 2 and (row.value > factor or row.value < 1 / factor):
            events = EVENTS[row.exit]
            summary = (
                f"{capitalised(events)} run at {row.value:.2f} times what the reference expects. That is no "
                f"signal, but the limits are wide ({row.lower:.2f} to {row.upper:.2f}), because the "
                "reference's window was short, thin or turbulent."
            )
            action = "Judge the level yourself, or approve a later fit with a more telling window."
            headline = f"{events} run at {row.value:.1f} times the expected number, within wide limits"
            yield Condition("wide_limits", headline, summary, action, model, f"{row.exit} {row.forward}")


def _on_outliers(config: Config, model: str, tables: Tables) -> Iterator[Condition]:
    terms = tables["outliers"][tables["outliers"]["share"] > config.alerts.rules.outliers.share]
    if len(terms):
        listing = ", ".join(f"{row.share:.0%} of that of {row.term}" for row in terms.itertuples())
        summary = (
            f"The most extreme 1% of obligors hold {listing.replace('that', 'the variance', 1)}. They "
            "flatten the coefficient, and dull the charts that watch it."
        )
        names = ", ".join(terms["term"])
        action = f"Set winsorize for {names} in the configuration, for example [0.01, 0.99]."
        yield Condition("outliers", f"outliers dominate {names}", summary, action, model)


def _on_sampler(config: Config, model: str, tables: Tables) -> Iterator[Condition]:
    for fault in filter(None, tables["sampler"]["degenerate"]):
        summary = f"The particles may not represent the estimates: {fault}."
        action = "Raise particles or moves in the configuration, use fewer covariates, or winsorize them."
        yield Condition("degenerate_sample", "its sample of particles is degenerate", summary, action, model)


def _on_fits(config: Config, model: str, tables: Tables) -> Iterator[Condition]:
    fits = tables["fits"]
    issues = tables["models"]["issuing_fit"].iat[0] != ""
    failed = (fits["exit"] == "default") & fits["status"].isin(["failed", "no_events"]) & issues
    # A portfolio need not have other exits.
    flawed = (
        (fits["status"] != "converged")
        & ~failed
        & ~((fits["exit"] == "other") & (fits["status"] == "no_events"))
    )
    for rule, rows, headline in (
        ("fit_failed", fits[failed], "the fit failed"),
        ("fit_reduced", fits[flawed], "the fit is incomplete"),
    ):
        if len(rows):
            first = rows.iloc[0]
            more = (
                f" The same or similar holds for {len(rows) - 1} more of its regressions."
                if len(rows) > 1
                else ""
            )
            what = "the covariate model"
            if first["exit"] in EVENTS:
                what = f"{EVENTS[first['exit']]} at forward start {first['forward']}"
            summary = f"{capitalised(headline)} for {what}: {first['message']}.{more}"
            yield Condition(
                rule, headline, summary, "Check the named terms and the data, or lengthen the window.", model
            )


def _on_accuracy(config: Config, model: str, tables: Tables) -> Iterator[Condition]:
    if tables["models"]["issuing_fit"].iat[0]:  # a model that is fitted here finds its own direction
        return
    accuracy = tables["discrimination"]
    for row in accuracy[
        (accuracy["cohorts"] == "pooled") & (accuracy["measure"] == "accuracy_ratio")
    ].itertuples():
        if hint := direction_hint(row.estimate, row.std_error):
            summary = (
                f"The accuracy ratio over {config.calendar.span(row.horizon)} is {row.estimate:.2f}; {hint}."
            )
            action = "Check higher_is in the configuration, and the column's meaning with its sender."
            yield Condition("score_direction", "the score's direction looks reversed", summary, action, model)
            return


def _on_accuracy_fall(config: Config, model: str, tables: Tables) -> Iterator[Condition]:
    falls = tables["accuracy_fall"][tables["accuracy_fall"]["signal"]]
    for row in falls.nsmallest(1, "p_value").itertuples():
        summary = (
            f"The accuracy ratio over {config.calendar.span(row.horizon)} has fallen from "
            f"{row.reference:.2f} "
            f"in the reference's window to {row.current:.2f} in the latest two years of cohorts "
            f"(standard error of the fall {row.std_error:.2f})."
        )
        action = "See which covariate or segment has lost its power, and compare with the challengers."
        yield Condition("accuracy_fall", "its accuracy has fallen", summary, action, model)


def _on_forecasts(config: Config, model: str, tables: Tables) -> Iterator[Condition]:
    obligors, forecasts = (int(tables["models"][column].iat[0]) for column in ("obligors", "forecasts"))
    if obligors - forecasts > config.alerts.rules.missing_forecasts.share * obligors or not obligors:
        summary = (
            f"{obligors - forecasts:,} of {obligors:,} obligors have no forecast."
            if obligors
            else "No obligor has a row."
        )
        action = "See the missing values under Data used, and the rule in [data.missing]."
        yield Condition("missing_forecasts", "many obligors have no forecast", summary, action, model)


def _on_usual_range(config: Config, model: str, tables: Tables) -> Iterator[Condition]:
    for row in tables["usual_range"].itertuples():
        if row.outside:
            name, form = METRICS[row.metric]
            summary = (
                f"The {name} is {row.value:{form}}, outside its usual range of {row.lower:{form}} to "
                f"{row.upper:{form}}."
            )
            action = "See whether the population or the economy has moved; one period alone proves little."
            yield Condition("usual_range", f"the {name} is unusual", summary, action, model, row.metric)


def _on_drift(config: Config, model: str, tables: Tables) -> Iterator[Condition]:
    """Issued PDs move with every refit and with the economy, so only what goes into a model counts."""
    drift = tables["drift"]
    moved = drift[
        (drift["role"] != "pd")
        & (drift["psi"] > drift["limit"])
        & (drift["psi"] > config.alerts.rules.population_drift.psi)
    ]
    if len(moved):
        listing = ", ".join(f"{row.variable} (PSI {row.psi:.2f})" for row in moved.itertuples())
        summary = f"The portfolio differs from the one at the reference in {listing}."
        action = (
            "Check that the model was built for such obligors. A changed population is not a changed model."
        )
        yield Condition("population_drift", "the population has shifted", summary, action, model)


def _on_data(config: Config, result: "PeriodResult") -> Iterator[Condition]:
    label, restated = config.calendar.label(result.period), result.tables["restatements"]
    if len(restated):
        changes = "; ".join(restated.loc[restated["subject"] == "data", "note"]) or "the exits differ"
        flipped = ((restated["subject"] == "charts") & (restated["note"] != "")).sum()
        effect = (
            f"The signal changes for {flipped} earlier chart points."
            if flipped
            else "No earlier signal changes."
        )
        summary = f"Earlier data were restated: {changes}. {effect}"
        yield Condition(
            "restated",
            "earlier data were restated",
            summary,
            "Read the report's section on restatements.",
            subject=label,
        )
    if result.events_behind:
        summary = (
            f"Obligors vanish in {label}, but the events file ends before it, so no default can be among "
            "them."
        )
        action = "Load the events file for this period, then rerun it."
        yield Condition("events_behind", "the events file is behind", summary, action)
