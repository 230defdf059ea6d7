"""Fits any kind of model on a DataFrame, and predicts one."""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, Self, Unpack, overload

import numpy as np
import pandas as pd
from pydantic import ValidationError

from models.compute.arrays import Floats, Ints
from models.compute.frames import plain
from models.compute.inputs import check_whole
from models.data.exits import Exit
from models.data.history import History
from models.data.panel import Panel
from models.data.periods import Calendar, Frequency
from models.data.rules import MissingRule
from models.data.terms import LevelTerm
from models.display import Axes, Shown
from models.kind_settings import CategorySettings
from models.outlook import Outlook, OutlookRequest
from models.protocol import Model, NotEvaluable
from models.sample.outcomes import check_choice
from monitor.store.codec import decode, encode
from pdwatch._counts import DefaultCount, count_intervals
from pdwatch._periods import read_as_of, read_periods
from pdwatch._saving import SavedFit
from pdwatch._scenario import ScenarioForecast, ScenarioOptions, ScenarioSource, predict_scenario
from pdwatch._warnings import check_fit, warn_of_new_levels

Vanished = Literal["other_exit", "censored"]
AfterExit = Literal["refuse", "ignore", "new_spell"]
Missing = Literal["leave_out", "carry_forward", "median"]


@dataclass(frozen=True)
class _Layout:
    """How the rows of a frame are to be read. `rules` are arguments of `History.from_frame`."""

    obligor: str
    period: str
    event: str
    covariates: Sequence[str]
    rules: dict[str, Any] = field(default_factory=dict)

    def history(self, frame: pd.DataFrame, periods: Ints, calendar: Calendar) -> History:
        code, distinct = pd.factorize(periods)
        labels = np.array([calendar.label(each) for each in distinct.tolist()], dtype=object)
        keys = list(dict.fromkeys([self.obligor, self.event, *self.covariates]))
        return History.from_frame(
            frame[keys].assign(**{self.period: labels[code]}),
            obligor=self.obligor,
            period=self.period,
            event=self.event,
            covariates=self.covariates,
            frequency=calendar.frequency,
            **self.rules,
        )

    def as_json(self) -> str:
        rules = self.rules | {"missing": self.rules["missing"].rule}
        return json.dumps(vars(self) | {"rules": rules}, default=np.generic.item)

    @classmethod
    def from_json(cls, text: str) -> Self:
        content = json.loads(text)
        content["rules"]["missing"] = MissingRule(rule=content["rules"]["missing"])
        return cls(**content)


class Estimator(Shown):
    """After `fit`, `fit_` is the fit that the monthly run would make, and `as_of_` its period."""

    _kind: type[CategorySettings]
    _follows_economy = False  # its PDs depend on the history of all obligors

    def __init__(self, covariates: Sequence[str], **settings: Any) -> None:
        if isinstance(covariates, str):
            raise TypeError(f"covariates is a list of columns, such as [{covariates!r}].")
        stated = {key: value for key, value in settings.items() if value is not None}
        try:
            self._settings = self._kind(covariates=tuple(covariates), **stated)
        except ValidationError as error:
            fault = error.errors()[0]
            place = "".join(f"{part}: " for part in fault["loc"])
            raise ValueError(f"{place}{fault['msg'].removeprefix('Value error, ')}") from None
        self._model = self._build(self._settings)
        self._fit: Any = None

    @property
    def fit_(self) -> Any:
        if self._fit is None:
            raise NotEvaluable(f"This {type(self).__name__} has not been fitted. Call fit(frame, ...) first.")
        return self._fit

    def fit(
        self,
        frame: pd.DataFrame,
        *,
        event_timing: Literal["next_period", "same_period"] | None = None,
        obligor: str = "obligor",
        period: str = "period",
        event: str = "event",
        default_values: Collection[Any] = (1,),
        other_exit_values: Collection[Any] = (),
        horizon: int | None = None,
        window: int | None = None,
        as_of: object = None,
        frequency: Frequency | None = None,
        vanished: Vanished = "other_exit",
        after_exit: AfterExit = "refuse",
        cure_periods: int = 1,
        missing: Missing = "leave_out",
    ) -> Self:
        """Fit on a panel with one row for each obligor and period.

        It warns of periods without rows, of rows that lack a covariate, of a categorical covariate that gets
        no term, and of any part of the fit that did not converge.

        Parameters
        ----------
        frame : DataFrame
            The panel, in any order. A covariate that holds text or categories is categorical.
        event_timing : {"next_period", "same_period"}
            Whether the flag is on the last row before the exit, or on the row of the exit's own period. It
            must be given, since a wrong guess would leak the future into every PD.
        obligor, period, event : str
            The columns' names. Periods are dates, or labels such as 2010-01, 2010Q1 and 2010.
        default_values, other_exit_values : list
            The events that are defaults (1 unless given) and other exits. 0 is no exit.
        horizon : int, optional
            The longest horizon of the PDs, in periods. By default, a year.
        window : int, optional
            Fit on only so many of the latest periods.
        as_of : str or date, optional
            Use only what was known at the end of this period. By default it is the frame's last, whose
            next-period flags are then still in the future.
        frequency : {"monthly", "quarterly", "yearly"}, optional
            By default, the spacing of the dates.
        vanished : {"other_exit", "censored"}, default "other_exit"
            What became of an obligor that stops appearing without a flag.
        after_exit : {"refuse", "ignore", "new_spell"}, default "refuse"
            What rows after an obligor's exit mean.
        cure_periods : int, default 1
            The clean periods after which a defaulter starts a new spell.
        missing : {"leave_out", "carry_forward", "median"}, default "leave_out"
            What stands in for a missing covariate. It is carried forward for at most three periods.

        Returns
        -------
        self
            Fitted. `summary()` has the coefficients with their intervals, and `plot()` draws them.

        Raises
        ------
        NotEvaluable
            If there is no estimate, as without defaults.

        Examples
        --------
        >>> import pdwatch
        >>> panel = pdwatch.simulate(periods=36, default_rate=0.1).panel
        >>> model = pdwatch.ForwardIntensity(["dtd"])
        >>> model = model.fit(panel, event_timing="next_period", other_exit_values=[2], horizon=1)
        >>> model.summary().query("exit == 'default'")[["term", "estimate"]].round(1)
                term  estimate
        0  intercept       0.1
        1        dtd      -0.8
        """
        if event_timing not in ("next_period", "same_period"):
            raise ValueError(
                'Give event_timing="next_period" if the flag is on the last row before the exit, or '
                '"same_period" if the flagged row is the period of the exit. A wrong guess leaks the future.'
            )
        for name, value in (("horizon", horizon), ("window", window), ("cure_periods", cure_periods)):
            if value is not None and not (isinstance(value, Integral) and value >= 1):
                raise ValueError(f"{name} must be a whole number of periods, at least 1, not {value!r}.")
        check_choice("vanished", vanished, Vanished)
        check_choice("after_exit", after_exit, AfterExit)
        check_choice("missing", missing, Missing)
        if keys := [name for name in (obligor, period, event) if name in self._settings.covariates]:
            raise ValueError(
                f"{keys[0]!r} is the obligor, period or event, and cannot be a covariate as well. For a "
                "trend in time, copy the period into a column of numbers."
            )
        rules = {"event_timing": event_timing, "vanished": vanished, "after_exit": after_exit}
        exits = {"default_values": _listed(default_values), "other_exit_values": _listed(other_exit_values)}
        filling = {"cure_periods": cure_periods, "missing": MissingRule(rule=missing)}
        layout = _Layout(obligor, period, event, self._settings.covariates, {**rules, **exits, **filling})
        frame = self._checked(plain(frame), obligor, period, event)
        periods, calendar = read_periods(frame[period], frequency)
        history = layout.history(frame, periods, calendar)
        last = history.last_period if as_of is None else read_as_of(as_of, frame[period], calendar)
        if not history.first_period < last <= history.last_period:
            span = " to ".join(map(calendar.label, (history.first_period, history.last_period)))
            raise ValueError(
                f"A fit needs two periods up to as_of, {calendar.label(last)}; the frame has {span}."
            )
        panel, window = history.as_of(last), min(window or last, last - history.first_period)
        # Categories that are numbers would be read as amounts.
        levels = [name for name in layout.covariates if frame[name].dtype == "category"]
        categorical = tuple(dict.fromkeys([*self._settings.categorical, *levels]))
        model = self._build(self._settings.model_copy(update={"categorical": categorical}))
        fit = model.fit(panel, window=window, horizon=horizon or calendar.per_year)
        check_fit(fit.diagnostics(), model.codings(fit), panel, window, periods)
        self._fit, self._layout, self._calendar, self._window = fit, layout, calendar, int(window)
        self.as_of_, self.horizon_ = calendar.label(last), horizon or calendar.per_year
        return self

    @overload
    def predict(
        self,
        frame: pd.DataFrame,
        horizons: int | Sequence[int] | None = None,
        *,
        as_of: object = None,
        level: float | None = None,
        replicates: int = 1000,
    ) -> pd.DataFrame: ...

    @overload
    def predict(
        self,
        frame: pd.DataFrame,
        horizons: int | Sequence[int] | None = None,
        *,
        scenario: ScenarioSource,
        as_of: object = None,
        level: float | None = None,
        replicates: int = 1000,
        **options: Unpack[ScenarioOptions],
    ) -> ScenarioForecast: ...

    def predict(
        self,
        frame: pd.DataFrame,
        horizons: int | Sequence[int] | None = None,
        *,
        as_of: object = None,
        level: float | None = None,
        replicates: int = 1000,
        scenario: ScenarioSource | None = None,
        **options: Unpack[ScenarioOptions],
    ) -> pd.DataFrame | ScenarioForecast:
        """Each row's cumulative PDs, from its covariates.

        The covariates are enough, unless the model averages or fills them. It then reads each row's past
        from the frame, which needs the columns of obligor and period. `SpotDfm` and `Frailty` forecast from
        the whole panel, events included, and give only the rows from the period of their fit on.

        Parameters
        ----------
        frame : DataFrame
            The rows, with the columns that the model was fitted on.
        horizons : int or list of int, optional
            In periods. By default, each up to that of the fit.
        as_of : str or date, optional
            Only the rows of this period.
        level : float, optional
            Such as 0.9. It adds each PD's interval for estimation error, as lower_1, upper_1, ... This needs
            the whole panel with its events, and gives the rows of one period: by default the frame's last.
            Only `ForwardIntensity`, `SpotDfm` and `Frailty` have such intervals.
        replicates : int, default 1000
            The draws of the estimates behind the intervals.
        scenario : DataFrame or path, optional
            Future values of macro covariates, by period. Like `level`, it needs the whole panel.
        **options
            Of a scenario. `columns` maps covariates to its headings, and `shift=True` starts it in the next
            period. `segments` and `exposure` are Series by obligor, and `lgd` is 0.45 unless given.

        Returns
        -------
        DataFrame
            The rows' index, and the columns pd_1, pd_2, ... They are NaN for a row that lacks a covariate,
            and for one that the frame's history shows to have left. A level that the fit did not see
            counts as the rare ones do, or as the typical one, with a warning.
        ScenarioForecast
            With a scenario. `summary()` and `plot()` have the defaults beside the baseline's, with 90%
            intervals unless `level` is given, and `pds` has each obligor's PDs.

        Examples
        --------
        >>> import pandas as pd
        >>> import pdwatch
        >>> panel = pdwatch.simulate(periods=36, default_rate=0.1).panel
        >>> model = pdwatch.Cox(["dtd"]).fit(panel, event_timing="next_period", other_exit_values=[2])
        >>> model.predict(pd.DataFrame({"dtd": [1.0, 5.0]}, index=["weak", "strong"]), [1, 12]).round(2)
                pd_1  pd_12
        weak    0.04   0.37
        strong  0.00   0.03
        """
        wanted, layout, calendar = self._horizons(horizons), self._layout, self._calendar
        if scenario is not None:
            request = self._request(wanted, 0.9 if level is None else level, replicates)
            _, panel, history = self._whole(plain(frame), as_of)
            fitted_on = history.as_of(min(calendar.parse(self.as_of_), panel.as_of))
            return predict_scenario(self._model, self._fit, panel, scenario, request, fitted_on, **options)
        if options:
            raise TypeError(f"predict takes {next(iter(options))!r} only with a scenario, if at all.")
        if level is not None:
            return self._with_bounds(plain(frame), as_of, self._request(wanted, level, replicates))
        has_past = (
            self._follows_economy or self._model.lookback or layout.rules["missing"].rule != "leave_out"
        )
        needed = [layout.obligor, layout.period] if has_past else [] if as_of is None else [layout.period]
        if self._follows_economy:
            needed.append(layout.event)
        frame = self._checked(given := plain(frame), *needed)
        chosen, periods = np.ones(len(frame), bool), np.zeros(len(frame), np.int64)
        if needed:
            periods = read_periods(frame[layout.period], calendar.frequency)[0]
            chosen = self._chosen(periods, frame[layout.period], as_of)
        pds = self._with_past(frame, periods, chosen) if has_past else self._row_by_row(frame[chosen])
        warn_of_new_levels(self._model.codings(self._fit), frame[chosen])
        columns = [f"pd_{each}" for each in wanted]
        return pd.DataFrame(pds[:, np.array(wanted) - 1], given.index[chosen], columns)

    def predict_count(
        self,
        frame: pd.DataFrame,
        horizons: int | Sequence[int] | None = None,
        *,
        as_of: object = None,
        level: float = 0.9,
        replicates: int = 1000,
    ) -> DefaultCount:
        """How many of one period's obligors will default? The intervals are those of a monitor's first run.

        They allow for chance, for a common shock of the usual size, and for what the model knows of its own
        error. PDs that treat other exits as censoring count as if nobody left.

        Parameters
        ----------
        frame : DataFrame
            The whole panel, with its events.
        horizons : int or list of int, optional
            In periods. By default, each up to that of the fit.
        as_of : str or date, optional
            The period whose obligors count. By default, the frame's last.
        level : float, default 0.9
            The chance that an interval covers.
        replicates : int, default 1000
            The draws of the estimates behind the intervals.

        Returns
        -------
        DefaultCount
            With `plot()`, and in `summary()` each horizon's expected count and its bounds.

        Examples
        --------
        >>> import pdwatch
        >>> panel = pdwatch.simulate(periods=36, default_rate=0.1).panel
        >>> model = pdwatch.Cox(["dtd"]).fit(panel, event_timing="next_period", other_exit_values=[2])
        >>> model.predict_count(panel, 12).summary().eval("lower < expected < upper").tolist()
        [True]
        """
        request = self._request(self._horizons(horizons), level, replicates)
        _, panel, own = self._outlook(plain(frame), as_of, request)
        table = count_intervals(self._fit.predict(panel), own, request, panel.as_of, panel.calendar.per_year)
        if (table := table[table["horizon"].isin(request.horizons)]).empty:
            raise NotEvaluable("No obligor has a PD over these horizons; see fit_.diagnostics().")
        return DefaultCount(panel.calendar.label(panel.as_of), level, table.reset_index(drop=True))

    def save(self, path: str | Path) -> Path:
        """Write the fit to a file for `load_fit`. It holds numbers and text, and no pickle.

        Parameters
        ----------
        path : str or path
            The file, which is replaced if it exists.

        Returns
        -------
        Path
            The file.

        Examples
        --------
        >>> import pdwatch
        >>> panel = pdwatch.simulate(periods=36, default_rate=0.1).panel
        >>> model = pdwatch.Cox(["dtd"]).fit(panel, event_timing="next_period", other_exit_values=[2])
        >>> model.save("cox.fit").name
        'cox.fit'
        """
        fit, settings = np.frombuffer(encode(self._storable()), np.uint8), self._settings.model_dump_json()
        about = self._layout.as_json(), self._calendar, self.as_of_, self.horizon_, self._window
        SavedFit(settings, *about, fit).write(Path(path))
        return Path(path)

    def summary(self) -> pd.DataFrame:
        """The coefficients of each exit and forward start, with their intervals."""
        return self.fit_.summary()

    def _build(self, settings: CategorySettings) -> Model:
        return settings.build()

    def _storable(self) -> Any:
        return self.fit_

    @classmethod
    def _restored(cls, saved: SavedFit) -> Self:
        self = cls.__new__(cls)
        self._settings = cls._kind.model_validate_json(saved.settings)
        self._model, self._layout = self._build(self._settings), _Layout.from_json(saved.layout)
        self._fit, self._calendar = decode(saved.fit.tobytes(), self._model.fit_type), saved.calendar
        self.as_of_, self.horizon_, self._window = saved.as_of, saved.horizon, saved.window
        return self

    def _horizons(self, horizons: int | Sequence[int] | None) -> list[int]:
        _, wanted = self.fit_, list(range(1, self.horizon_ + 1)) if horizons is None else _listed(horizons)
        if not wanted or not all(
            isinstance(each, Integral) and 1 <= int(each) <= self.horizon_ for each in wanted
        ):
            raise ValueError(f"horizons must lie from 1 to {self.horizon_}, as fitted, not {horizons!r}.")
        return wanted

    def _request(self, horizons: Sequence[int], level: float, replicates: int) -> OutlookRequest:
        check_whole("replicates", replicates, 2)
        return OutlookRequest(tuple(horizons), self._window, level, replicates)

    def _outlook(
        self, frame: pd.DataFrame, as_of: object, request: OutlookRequest
    ) -> tuple[pd.Series, Panel, Outlook | None]:
        """With the model's own intervals."""
        names, panel, _ = self._whole(frame, as_of)
        return names, panel, self._model.outlook(self._fit, panel, request)

    def _whole(self, frame: pd.DataFrame, as_of: object) -> tuple[pd.Series, Panel, History]:
        """One period's obligors by their place in the frame, its panel, and the frame's history."""
        layout, calendar = self._layout, self._calendar
        frame = self._checked(frame, layout.obligor, layout.period, layout.event).reset_index(drop=True)
        periods = read_periods(frame[layout.period], calendar.frequency)[0]
        chosen = self._chosen(periods, frame[layout.period], as_of)
        period = int(periods[chosen].max())
        panel = (history := self._history(frame, periods)).as_of(period)
        # The window's defaults tell how the errors of the periods ahead go together.
        rows, fitted = panel.window_rows(self._window), self._fit.diagnostics()["events"].iloc[0]
        if type(self._model).outlook is not Model.outlook and (
            2 * np.count_nonzero((panel.exit[rows] == Exit.DEFAULT) & (panel.lifetime[rows] == 1)) < fitted
        ):
            raise ValueError(
                f"Intervals need the panel that the model was fitted on, with its defaults. Up to "
                f"{calendar.label(period)}, the frame has fewer than half as many."
            )
        warn_of_new_levels(self._model.codings(self._fit), today := frame[periods == period])
        return today[layout.obligor].astype(str), panel, history

    def _with_bounds(self, frame: pd.DataFrame, as_of: object, request: OutlookRequest) -> pd.DataFrame:
        names, _, own = self._outlook(frame, as_of, request)
        if own is None:
            raise NotEvaluable(
                f"{type(self).__name__} takes its PDs as exact, so they have no intervals. The number of "
                "defaults has one: see predict_count."
            )
        parts = ["pd", "lower", "upper"]
        order = [(part, each) for each in request.horizons for part in parts]
        table = own.pds.pivot(index="obligor", columns="horizon", values=parts).reindex(names, columns=order)
        return pd.DataFrame(table.to_numpy(), frame.index[names.index], [f"{a}_{b}" for a, b in order])

    def _repr_html_(self) -> Any:
        return None if self._fit is None else super()._repr_html_()

    def _figures(self) -> dict[str, Any]:
        if self._fit is None:
            return {"covariates": ", ".join(self._settings.covariates), "status": "not fitted"}
        return {"as_of": self.as_of_, "horizon": self.horizon_, **self._fit._figures()}

    def _draw(self, ax: Axes) -> None:
        self.fit_.plot(ax)

    def _checked(self, frame: pd.DataFrame, *keys: str) -> pd.DataFrame:
        """With the named levels of its index among the columns."""
        if not isinstance(frame, pd.DataFrame):
            raise TypeError(f"frame must be a DataFrame, not a {type(frame).__name__}.")
        names = [*keys, *self._settings.covariates]
        if levels := [name for name in frame.index.names if name in names and name not in frame]:
            frame = frame.reset_index(levels)
        if absent := [name for name in names if name not in frame]:
            raise ValueError(f"The frame has no column {absent[0]!r}; it has {list(frame)[:30]}.")
        if twice := [name for name in names if list(frame).count(name) > 1]:
            raise ValueError(f"The frame has two columns named {twice[0]!r}.")
        if not len(frame):
            raise ValueError("The frame has no rows.")
        if dates := [name for name in self._settings.covariates if frame[name].dtype.kind in "mM"]:
            raise ValueError(
                f"The covariate {dates[0]!r} holds times. Turn them into numbers, such as an age."
            )
        return frame

    def _chosen(self, periods: Ints, dates: pd.Series, as_of: object) -> np.ndarray:
        first = self._calendar.parse(self.as_of_) if self._follows_economy else periods.min()
        chosen = periods >= first
        if as_of is not None:
            chosen &= periods == read_as_of(as_of, dates, self._calendar)
        if not chosen.any():
            when = "" if as_of is None else f" in {as_of}"
            since = f" This model predicts from {self.as_of_} on." if self._follows_economy else ""
            raise ValueError(f"The frame has no row to predict{when}.{since}")
        return chosen

    def _row_by_row(self, frame: pd.DataFrame) -> Floats:
        """Each row is an obligor of its own, in one period."""
        layout, period = self._layout, self._calendar.parse(self.as_of_)
        rows = frame.assign(**{layout.obligor: np.arange(len(frame)), layout.event: 0})
        return self._with_past(rows, np.full(len(rows), period), np.ones(len(rows), bool))

    def _history(self, frame: pd.DataFrame, periods: Ints) -> History:
        layout = self._layout
        flagged = frame if layout.event in frame else frame.assign(**{layout.event: 0})
        history = layout.history(flagged, periods, self._calendar)
        amounts = {term.column for term in self._fit.terms if not isinstance(term, LevelTerm)}
        if texts := [
            each.name for each in history.origins.columns if each.labels.is_text and each.name in amounts
        ]:
            raise ValueError(f"{texts[0]!r} holds text, but the model was fitted on its numbers.")
        return history

    def _with_past(self, frame: pd.DataFrame, periods: Ints, chosen: np.ndarray) -> Floats:
        layout, history = self._layout, self._history(frame, periods)
        names, periods = frame[layout.obligor].astype(str).to_numpy()[chosen], periods[chosen]
        pds = np.full((len(names), self.horizon_), np.nan)
        for period in np.unique(periods).tolist():
            since = None if self._follows_economy else period - self._model.lookback
            forecast = self._fit.predict(history.as_of(period, since=since))
            rows = np.flatnonzero(periods == period)
            place = forecast.obligors.get_indexer(names[rows])
            pds[rows[place >= 0]] = forecast.pds[place[place >= 0]]
        return pds


def _listed(values: Any) -> list[Any]:
    return list(plain(values)) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
