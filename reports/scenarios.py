"""The result of `scenario`, as a page, as tables and as JSON."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan, nan

import pandas as pd

from models.outlook import PORTFOLIO
from models.scenario import BASELINE, Economy, ScenarioCount, ScenarioValue, Stress
from reports.figures import Figures
from reports.plots import Plot, Trace, styled
from reports.templating import render


@dataclass(frozen=True, eq=False)
class ScenarioReport:
    """`counts` reach every horizon, for the figures. The tables have the configured `horizons`."""

    title: str
    model: str
    period: int
    economy: Economy
    stresses: Sequence[Stress]
    counts: Sequence[ScenarioCount]
    horizons: Sequence[int]

    @property
    def as_of(self) -> str:
        return self.economy.calendar.label(self.period)

    @property
    def has_losses(self) -> bool:
        return any(not isnan(row.loss) for row in self.counts)

    def rows(self, *, whole: bool) -> list[tuple[ScenarioCount, float]]:
        """Of the portfolio or else of its segments, each with its multiple of the baseline."""
        base = {(row.segment, row.horizon): row.expected for row in self.counts if row.scenario == BASELINE}
        rows = [
            row for row in self.counts if row.horizon in self.horizons and (row.segment == PORTFOLIO) == whole
        ]
        rows.sort(key=lambda row: (row.segment, row.horizon))
        return [(row, row.expected / (base.get((row.segment, row.horizon)) or nan)) for row in rows]

    def tables(self) -> dict[str, pd.DataFrame]:
        counts = ScenarioCount.of(row for row in self.counts if row.horizon in self.horizons)
        values = ScenarioValue.of(row for each in self.stresses for row in self.economy.rows(each))
        return {
            rows.table.table_name: rows.frame.assign(as_of=self.as_of, model=self.model)[
                list(rows.table.stored_dtypes())
            ]
            for rows in (counts, values)
        }

    def count_plots(self) -> list[Plot]:
        unit, plots = self.economy.calendar.unit, []
        whole = ScenarioCount.of(row for row in self.counts if row.segment == PORTFOLIO).frame
        base = whole[whole["scenario"] == BASELINE]
        for stress in self.stresses:
            own = whole[whole["scenario"] == stress.name]
            traces = [
                Trace(
                    "band",
                    own["horizon"] - 1,
                    own["lower"],
                    f"its {self.counts[0].level:.0%} interval",
                    own["upper"],
                ),
                Trace("main", own["horizon"] - 1, own["expected"], "scenario"),
                Trace("second", base["horizon"] - 1, base["expected"], BASELINE),
            ]
            reading = "The defaults expected among today's obligors, added up to each horizon."
            plots.append(
                Plot(
                    stress.name,
                    traces,
                    "defaults",
                    reading=reading,
                    x_label=f"{unit}s ahead",
                    categories=[str(each) for each in base["horizon"]],
                    scale="from_zero",
                )
            )
        return plots

    def path_plots(self) -> list[Plot]:
        plots, reading = (
            [],
            "The values that the model was given. Outside the band it has seen nothing like them.",
        )
        for name, (low, high) in self.economy.ranges.items():
            given = [
                (each.name, each.values[name])
                for each in self.stresses
                if each.is_path and name in each.values
            ]
            for batch in styled(given):
                ends = [self.period, max(max(own) for _, (_, own) in batch)]
                traces = [Trace(style, list(own), list(own.values()), label) for style, (label, own) in batch]
                seen = Trace("band", ends, [low, low], "range in the fit's window", [high, high])
                plots.append(Plot(name, [seen, *traces], name, self.economy.calendar, reading=reading))
        return plots

    def page(self) -> str:
        return render("scenarios.html", result=self, views=[], page_figures=Figures(self.as_of))

    def as_json(self, page: str, pds: str) -> str:
        about = {
            "as_of": self.as_of,
            "model": self.model,
            "method": self.economy.method,
            "report": page,
            "pds": pds,
        }
        said = {
            "notes": {each.name: each.notes for each in self.stresses},
            "warnings": {each.name: each.warnings for each in self.stresses},
        }
        tables = {
            name: rows.astype(object).where(rows.notna(), None).to_dict("records")
            for name, rows in self.tables().items()
        }
        return json.dumps(about | said | tables, indent=1)
