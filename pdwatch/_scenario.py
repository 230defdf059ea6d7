"""A fitted model's forecast under macro scenarios, for `predict(scenario=...)`."""

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias, TypedDict

import numpy as np
import pandas as pd

from models.compute.arrays import Floats
from models.compute.frames import plain
from models.data.panel import Panel
from models.data.terms import LevelTerm
from models.display import Axes, Shown, literal
from models.intervals.counts import CountDistribution, poisson_binomial
from models.outlook import PORTFOLIO, Outlook, OutlookRequest
from models.protocol import Forecast, Model, NotEvaluable
from models.scenario import BASELINE, Economy, Scenario
from monitor.errors import UsageError
from monitor.reading.scenarios import ScenarioReader

ScenarioSource: TypeAlias = pd.DataFrame | str | PathLike[str]


class ScenarioOptions(TypedDict, total=False):
    columns: Mapping[str, str]
    shift: bool
    segments: pd.Series
    exposure: pd.Series
    lgd: float


@dataclass(frozen=True, eq=False, repr=False)
class ScenarioForecast(Shown):
    """`pds` has the columns scenario, obligor, pd_1, ... `notes` says what the model took of each scenario.

    The intervals are the model's own. They lack the common shock, which a monitor learns from its record.
    """

    counts: pd.DataFrame
    pds: pd.DataFrame
    notes: tuple[str, ...]
    as_of: str

    def summary(self) -> pd.DataFrame:
        """By scenario, segment and horizon: the expected defaults, their interval, and the loss."""
        return self.counts.copy()

    def _figures(self) -> dict[str, Any]:
        return {"as_of": self.as_of, "scenarios": ", ".join(self.counts["scenario"].unique())}

    def _caption(self) -> str:
        return " ".join([f"As of {self.as_of}.", *self.notes])

    def _draw(self, ax: Axes) -> None:
        for name, rows in self.counts[self.counts["segment"] == PORTFOLIO].groupby("scenario", sort=False):
            (line,) = ax.plot(rows["horizon"], rows["expected"], marker=".", label=literal(name))
            ax.fill_between(rows["horizon"], rows["lower"], rows["upper"], alpha=0.15, color=line.get_color())
        ax.set(xlabel="horizon", ylabel="defaults")
        ax.legend()


def predict_scenario(
    model: Model,
    fit: Any,
    panel: Panel,
    scenario: ScenarioSource,
    request: OutlookRequest,
    fitted_on: Panel,
    *,
    columns: Mapping[str, str] | None = None,
    shift: bool = False,
    segments: pd.Series | None = None,
    exposure: pd.Series | None = None,
    lgd: float = 0.45,
) -> ScenarioForecast:
    """As of the panel's period. The fit's window ends with the period of `fitted_on`."""
    request = replace(request, horizons=tuple(sorted(set(request.horizons))))
    amounts = [term.column for term in fit.terms if not isinstance(term, LevelTerm)]
    economy = Economy.seen(model, amounts, fitted_on, request.window)
    if not 0 < lgd <= 1:
        raise ValueError(f"lgd is the share of the exposure that is lost, such as 0.45, not {lgd!r}.")
    reader = ScenarioReader(
        list(economy.ranges), panel.calendar, columns or {}, panel.as_of + 1 if shift else None
    )
    stresses = [
        economy.stress(each, panel.as_of, max(request.horizons), "shift=True")
        for each in _read(reader, scenario)
    ]
    for text in (f"{each.name}: {text}" for each in stresses for text in each.warnings):
        warnings.warn(text, stacklevel=3)  # the caller of `predict`
    obligors = panel.names_in(panel.as_of)
    if segments is not None:
        names = _by_obligor(segments.dropna().astype(str), obligors).fillna("(missing)")
        masks = {
            f"{segments.name or 'segment'}={each}": (names == each).to_numpy() for each in sorted(set(names))
        }
        request = replace(request, segments=masks)
    losses = (
        None
        if exposure is None
        else lgd * _by_obligor(exposure, obligors).astype(float).clip(lower=0).to_numpy()
    )
    cases = {BASELINE: (fit, panel)} | {
        each.name: (each.fit(model, fit), each.panel(panel)) for each in stresses
    }
    counts, pds = [], []
    for name, (own, book) in cases.items():
        forecast = own.predict(book)
        counts += [
            {"scenario": name, **row}
            for row in _counts(forecast, model.outlook(own, book, request), request, losses)
        ]
        pds.append(
            forecast.to_frame().assign(scenario=name)[
                ["scenario", "obligor", *(f"pd_{each}" for each in request.horizons)]
            ]
        )
    notes = (
        economy.method,
        *(f"{each.name}: {text}" for each in stresses for text in (*each.warnings, *each.notes)),
    )
    return ScenarioForecast(
        pd.DataFrame(counts), pd.concat(pds, ignore_index=True), notes, panel.calendar.label(panel.as_of)
    )


def _read(reader: ScenarioReader, source: ScenarioSource) -> list[Scenario]:
    """A frame goes through the reader of files, so that both mean the same."""
    try:
        if isinstance(source, str | PathLike):
            if not (path := Path(source)).is_file():
                raise FileNotFoundError(f"{path} is not a file.")
            return reader.read([(path.name, path)])
        if not isinstance(frame := plain(source), pd.DataFrame):
            raise TypeError(f"scenario must be a DataFrame or a path, not a {type(source).__name__}.")
        if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
            frame = frame.rename_axis("date")
        with TemporaryDirectory() as folder:
            frame.to_csv(
                path := Path(folder, "scenario"),
                index=any(each and each not in frame for each in frame.index.names),
            )
            return reader.read([(path.name, path)])
    except UsageError as error:
        raise ValueError(re.sub(r"--column (\S+)=HEADING", r'columns={"\1": HEADING}', str(error))) from None


def _by_obligor(values: pd.Series, obligors: pd.Index) -> pd.Series:
    return values.set_axis(values.index.astype(str)).reindex(obligors)


def _counts(
    forecast: Forecast, outlook: Outlook | None, request: OutlookRequest, losses: Floats | None
) -> Iterator[dict[str, Any]]:
    """A model without intervals of its own has those of independent defaults."""
    if np.isnan(forecast.pds).all():
        raise NotEvaluable("no obligor has a PD")
    own = outlook.intervals.set_index(["segment", "horizon"])[["lower", "upper"]] if outlook else None
    for segment, mask in {PORTFOLIO: np.ones(len(forecast.pds), bool), **request.segments}.items():
        for horizon in request.horizons:
            counted = mask & ~np.isnan(forecast.pds[:, horizon - 1])
            if not len(pds := forecast.pds[counted, horizon - 1]):
                continue
            lower, upper = (
                CountDistribution.from_masses(poisson_binomial(pds), request.level).interval(request.level)
                if own is None
                else own.loc[segment, horizon]
            )
            yield {
                "segment": segment,
                "horizon": horizon,
                "expected": pds.sum(),
                "lower": lower,
                "upper": upper,
                "loss": np.nan if losses is None else np.nansum(pds * losses[counted]),
                "obligors": len(pds),
                "mean_pd": pds.mean(),
            }
