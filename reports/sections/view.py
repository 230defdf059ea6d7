"""One model's share of a report's content."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist
from typing import Any, TypeVar

from models.data.periods import Calendar
from models.results import Row
from reports.content import Content, Verdict, grouped
from reports.plots import Style, Trace
from reports.tables.forecasts import ModelSummary

_Key = TypeVar("_Key")


@dataclass(frozen=True, eq=False)
class ModelView:
    """`number` is the model's place on the page, and stands for its name in links."""

    content: Content
    name: str
    number: int = 1
    _rows: dict[type, list[Any]] = field(default_factory=dict)

    @property
    def calendar(self) -> Calendar:
        return self.content.calendar

    @property
    def verdict(self) -> Verdict:
        return self.content.verdicts[self.name]

    @property
    def summary(self) -> ModelSummary:
        return self.rows(ModelSummary)[0]

    @property
    def level(self) -> float:
        return self.content.settings["intervals"]["level"]

    @property
    def z(self) -> float:
        """Standard errors on each side of a band."""
        return NormalDist().inv_cdf((1 + self.level) / 2)

    @property
    def band_label(self) -> str:
        return f"{100 * self.level:g}% band"

    def rows(self, table: type[Row]) -> list[Row]:
        if table not in self._rows:
            self._rows[table] = self.content.rows(table, self.name)
        return self._rows[table]

    def history(
        self, table: type[Row], where: Callable[[Row], bool] | None = None, periods: tuple[int, ...] = ()
    ) -> list[tuple[int, Row]]:
        """The rows of all versions of the model, each with its period.

        A long history is slow to read. `where` is given whole columns, so join its conditions with `&`.
        """
        stored = self.content.history(table.table_name, periods)
        kept = stored["model"] == self.name
        if where:
            kept &= where(table(*map(stored.get, table.dtypes)))
        labels = (stored := stored[kept])["as_of"].tolist()
        parsed = {label: self.calendar.parse(label) for label in set(labels)}
        return [(parsed[label], row) for label, row in zip(labels, table.read(stored), strict=True)]

    @cached_property
    def summaries(self) -> dict[int, ModelSummary]:
        return dict(self.history(ModelSummary))

    def over_time(
        self,
        table: type[Row],
        key: Callable[[Row], _Key],
        where: Callable[[Row], bool] | None = None,
        periods: tuple[int, ...] = (),
    ) -> dict[_Key, dict[int, Row]]:
        """Each key's row by period. Of the current version only, so that no figure splices two models."""
        current = {period for period, row in self.summaries.items() if row.version == self.summary.version}
        dated = (each for each in self.history(table, where, periods) if each[0] in current)
        return {name: dict(rows) for name, rows in grouped(dated, lambda each: key(each[1])).items()}


def line(style: Style, path: Mapping[int, Row], value: Callable[[Row], float], label: str = "") -> Trace:
    """One value of the row at each x."""
    return Trace(style, list(path), [value(row) for row in path.values()], label)


def in_order(rows: Iterable[Row], key: Callable[[Row], Any]) -> list[tuple[Any, list[Row]]]:
    """The rows of each key, the lowest key first."""
    return sorted(grouped(rows, key).items())
