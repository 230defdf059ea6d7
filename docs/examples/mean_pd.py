# reports/sections/mean_pd.py
"""The mean of the PDs that each model issued, at its horizon nearest a year."""

# The docstring is the section's first paragraph. `view.rows(Table)` gives the model's rows of this period as
# instances of the table's class. `view.over_time(Table, key)` gives, for each key, its row in each period. A
# column that an older release did not store has its field's default. With `needs=Table` in its `Section`, the
# section is left out when that table is empty.
#
# For more than plots, add a template of the same name to reports/templates/sections/, using the macros of
# parts.html. A template knows each table by its class, as in `view.rows(Check) | where(question="level")`.
# `make lint` lets mypy check the templates too, and a new page lists the types of what it is given in
# tests/reports/template_types.py. No HTML is built in Python. Plots are laid out for an SVG template, which
# is many times faster than matplotlib.

from reports.plots import Plot
from reports.sections.view import ModelView, line
from reports.tables.forecasts import ModelSummary


def plots(view: ModelView) -> list[Plot]:
    title, reading = "Mean PD as issued", "It rises when the model finds the portfolio riskier."
    paths = view.over_time(ModelSummary, lambda row: row.pd_horizon, where=lambda row: row.mean_pd > 0)
    means = [line("main", path, lambda row: row.mean_pd, "mean PD") for path in paths.values()]
    return [Plot(title, [mean], "PD", view.calendar, reading=reading, scale="percent") for mean in means]
