"""One model's share of a report's content."""

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import pandas as pd

from models.periods import Calendar
from reports.content import Content, Verdict


@dataclass(frozen=True, eq=False)
class ModelView:
    content: Content
    name: str
    _rows: dict[str, list[Any]] = field(default_factory=dict)

    @property
    def calendar(self) -> Calendar:
        return self.content.calendar

    @property
    def verdict(self) -> Verdict:
        return self.content.verdicts[self.name]

    @property
    def summary(self) -> Any:
        return self.rows("models")[0]

    @property
    def z(self) -> float:
        """Standard errors on each side of a band."""
        return NormalDist().inv_cdf((1 + self.content.settings["intervals"]["level"]) / 2)

    @property
    def band_label(self) -> str:
        return f"{100 * self.content.settings['intervals']['level']:g}% band"

    def now(self, table: str) -> pd.DataFrame:
        frame = self.content.now[table]
        return frame[frame["model"] == self.name]

    def rows(self, table: str, **equal: object) -> list[Any]:
        if table not in self._rows:
            self._rows[table] = [
                row for row in self.content.now[table].itertuples() if row.model == self.name
            ]
        return [
            row
            for row in self._rows[table]
            if all(getattr(row, key) == value for key, value in equal.items())
        ]

    def over_time(self, table: str) -> pd.DataFrame:
        """The periods of the current version only, so that no figure splices two models.

        `x` is the period.
        """
        models, frame = self.content.over_time["models"], self.content.over_time[table]
        periods = matching(models, model=self.name, version=self.summary.version)["as_of"]
        frame = frame[(frame["model"] == self.name) & frame["as_of"].isin(periods)]
        return frame.assign(x=self.periods(frame["as_of"]))

    def periods(self, labels: pd.Series) -> pd.Series:
        return labels.map({label: self.calendar.parse(label) for label in labels.unique()})


def matching(frame: pd.DataFrame, **equal: object) -> pd.DataFrame:
    for column, value in equal.items():
        frame = frame[frame[column] == value]
    return frame
