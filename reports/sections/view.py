"""One model's share of a report's content."""

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from models.data.periods import Calendar
from reports.content import Content, Verdict


@dataclass(frozen=True, eq=False)
class ModelView:
    """`number` is the model's place on the page, and stands for its name in links."""

    content: Content
    name: str
    number: int = 1
    _rows: dict[str, list[Any]] = field(default_factory=dict)
    _over_time: dict[object, pd.DataFrame] = field(default_factory=dict)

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
        return matching(self.content.now[table], model=self.name)

    def rows(self, table: str, **equal: object) -> list[Any]:
        if table not in self._rows:
            self._rows[table] = list(self.now(table).itertuples())
        rows = self._rows[table]
        for column, value in equal.items():
            rows = [row for row in rows if getattr(row, column) == value]
        return rows

    def over_time(self, table: str, periods: tuple[int, ...] = (), **equal: object) -> pd.DataFrame:
        """The periods of the current version only, so that no figure splices two models.

        `x` is the period. Name the rows that are needed in `equal`, since a long history is slow to read.
        """
        if (key := (table, periods, *equal.items())) not in self._over_time:
            models = matching(self.content.history("models"), model=self.name, version=self.summary.version)
            frame = matching(self.content.history(table, periods, **equal), model=self.name)
            frame = frame[frame["as_of"].isin(models["as_of"])]
            self._over_time[key] = frame.assign(x=self.periods(frame["as_of"]))
        return self._over_time[key]

    def periods(self, labels: pd.Series) -> NDArray[np.int64]:
        texts = labels.tolist()
        parsed = {label: self.calendar.parse(label) for label in set(texts)}
        return np.array([parsed[label] for label in texts], dtype=np.int64)


def matching(frame: pd.DataFrame, **equal: object) -> pd.DataFrame:
    kept = np.ones(len(frame), dtype=bool)
    for column, value in equal.items():
        kept &= frame[column].to_numpy() == value
    return frame if kept.all() else frame.take(np.flatnonzero(kept))
