"""The portfolio: its size and exits, and how its covariates, inputs and scores are distributed."""

from math import isnan

from reports.content import Content, grouped
from reports.plots import Plot, Trace
from reports.sections.skipped import left_out, skipped_rows
from reports.sections.view import ModelView, line
from reports.tables.population import Drift, DriftBin
from reports.tables.run import PortfolioPeriod

__all__ = ["left_out", "skipped_rows"]  # for the data section, whose template knows this module


def drift_figures(view: ModelView) -> list[Plot]:
    plots, roles = [], {row.variable: row.role for row in reversed(view.rows(Drift))}
    for variable, bins in grouped(view.rows(DriftBin), lambda row: row.variable).items():
        x, reference = range(len(bins)), f"reference, {view.summary.compared_with}"
        traces = [
            Trace("bars", x, [row.share for row in bins], view.content.as_of),
            Trace("outline", x, [row.reference_share for row in bins], reference),
        ]
        plots.append(
            Plot(
                f"{variable}: distribution",
                traces,
                "share of obligors",
                x_label="level" if roles[variable] == "categorical" else "range of values, lowest first",
                reading="Bars above the outline mark values that are more common than at the reference.",
                scale="percent",
                categories=[row.bin for row in bins],
            )
        )
    return plots


def drift_over_time(view: ModelView) -> list[Plot]:
    largest: dict[int, Drift] = {}
    issued: dict[int, Drift] = {}
    for path in view.over_time(Drift, lambda row: (row.variable, row.role)).values():
        for period, row in path.items():
            found = issued if row.role == "pd" else largest
            if not isnan(row.psi) and (period not in found or row.psi > found[period].psi):
                found[period] = row
    if len(largest) < 2:
        return []
    largest = dict(sorted(largest.items()))
    threshold = view.content.settings["alerts"]["rules"]["population_drift"]["psi"]
    traces = [
        line("main", largest, lambda row: row.psi, "largest of the model's inputs"),
        line("limit", largest, lambda row: max(row.limit, threshold), "alert limit"),
    ]
    if issued:
        traces.append(line("second", issued, lambda row: row.psi, "issued PD"))
    reading = (
        "Inputs above the limit mean that the population has shifted. If the charts signal while they "
        "stay low, the model has changed and not the population."
    )
    title, label = "Population stability over time", "population stability index (PSI)"
    return [Plot(title, traces, label, view.calendar, reading=reading, scale="from_zero")]


def portfolio_figures(content: Content) -> list[Plot]:
    calendar = content.calendar
    data = {calendar.parse(row.period): row for row in content.rows(PortfolioPeriod)}
    size = [line("main", data, lambda row: row.obligors, "obligors")]
    exits = [
        line("main", data, lambda row: row.defaults, "defaults"),
        line("second", data, lambda row: row.other_exits, "other exits"),
    ]
    if any(row.censored for row in data.values()):
        exits.append(line("third", data, lambda row: row.censored, "lost from view"))
    title, label, reading = "Exits", f"exits a {calendar.unit}", "All exits, with or without a forecast."
    if content.outcome_periods:  # one default is flagged in several rows
        title, label, exits = "Flagged rows", "rows flagged as defaults", exits[:1]
        reading = f"By the {calendar.unit} in which their window ended."
    reading += " A spike or a lull may be a fault in the data."
    live = f"Live at the end of each {calendar.unit}. A sudden step may be a fault in a delivery."
    return [
        Plot("Obligors", size, "number of obligors", calendar, reading=live, scale="from_zero"),
        Plot(title, exits, label, calendar, reading=reading, scale="from_zero"),
    ]
