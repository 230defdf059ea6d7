"""The whole configuration."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveInt, PrivateAttr, ValidationError, field_validator, model_validator

from charts.kinds import WINDOW_CHARTS
from charts.settings import ChartSettings
from models.challengers.settings import NotInstalled, OwnSettings
from models.data.periods import Calendar
from models.kind_settings import CategorySettings
from models.kinds import ModelSettings
from models.policy import Policy
from models.settings import Label, Settings
from monitor.config.alerts import AlertSettings
from monitor.config.data import DataSettings
from monitor.config.outcomes import last_whole_period, with_one_horizon
from monitor.config.service import (
    ClusterSettings,
    HeartbeatSettings,
    MailSettings,
    ScheduleSettings,
    StoreSettings,
)
from monitor.config.sources import Name, SourceSettings, WebhookSettings
from monitor.config.stability import OwnBins, check_psi_bins
from monitor.config.validation import FilingSettings, ValidationSettings
from monitor.errors import UsageError
from monitor.secrets import without_secrets

# The `[data]` keys that change what a default or a covariate is, and with it every model.
_MEANING = {
    "default_values",
    "other_exit_values",
    "default_from_days",
    "event_timing",
    "vanished",
    "after_exit",
    "cure_periods",
    "missing",
    "outcome_window",
    "default_when",
    "other_exit_when",
    "unknown_when",
    "cure_when",
    "in_default_when",
    "keep_rows",
    "skip_rows",
}
# The same for the tables under `[data]`.
_MEANING_IN = {
    "loans": {"default_lag", "undated"},
    "macro": {"resample", "publication_lag", "frequency", "keep_rows", "skip_rows"},
    "events": {"keep_rows", "skip_rows"},
    "static": {"unmatched", "keep_rows", "skip_rows"},
}
_FIRST_YEAR = 1900


class MonitorSettings(Settings):
    start: Label
    window: Annotated[int, Field(ge=1, le=1200)]
    horizons: Annotated[tuple[PositiveInt, ...], Field(min_length=1)]
    expanding: bool = False
    segments: tuple[str, ...] = ()
    loan_ages: bool | None = None
    other_exits: Literal["non_default", "drop"] = "non_default"
    psi_bins: dict[str, OwnBins] = Field(default_factory=dict)

    @field_validator("horizons")
    @classmethod
    def _ascending(cls, horizons: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(horizons)))


class IntervalSettings(Settings):
    level: Annotated[float, Field(gt=0, lt=1)] = 0.9
    replicates: Annotated[int, Field(ge=2, le=100_000)] = 1000
    replay_replicates: Annotated[int, Field(ge=2)] = 50
    construction: Literal["mixture", "published"] = "mixture"
    common_shock: bool = True
    lgd: Annotated[float, Field(gt=0, le=1)] | None = None

    @property
    def shocked(self) -> bool:
        """The published construction is the paper's in full, so it has no shock either."""
        return self.common_shock and self.construction == "mixture"


class ReportSettings(Settings):
    title: str = "PD model monitoring"
    periods: Annotated[int, Field(ge=2)] = 120


class Config(Settings):
    """Made by `load_config`. Relative paths in it start from `folder`."""

    data: DataSettings
    monitor: MonitorSettings
    models: Annotated[dict[str, ModelSettings], Field(min_length=1)]
    policy: Policy = Policy()
    charts: ChartSettings = ChartSettings()
    intervals: IntervalSettings = IntervalSettings()
    validation: ValidationSettings = ValidationSettings()
    filing: dict[str, FilingSettings] = Field(default_factory=dict)
    alerts: AlertSettings = AlertSettings()
    report: ReportSettings = ReportSettings()
    store: StoreSettings = StoreSettings()
    cluster: ClusterSettings = ClusterSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    heartbeat: HeartbeatSettings = HeartbeatSettings()
    mail: MailSettings = MailSettings()
    sources: dict[Name, SourceSettings] = Field(default_factory=dict)
    webhooks: dict[Name, WebhookSettings] = Field(default_factory=dict)
    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    @model_validator(mode="before")
    @classmethod
    def _one_horizon_for_a_scored_table(cls, content: Any) -> Any:
        return with_one_horizon(content)

    @model_validator(mode="after")
    def _check_scored_table(self) -> Self:
        if not self.outcome_periods:
            return self
        with _naming("[data] outcomes_until"):
            _ = self.outcomes_until
        for name, model in self.models.items():
            if isinstance(model, CategorySettings) or model.covariate_columns or not model.columns:
                raise ValueError(
                    f"[models.{name}] is fitted on dated defaults, which a scored table does not have; "
                    'layout = "outcomes" takes models of the kind "external"'
                )
            if model.term_columns:
                raise ValueError(
                    f"[models.{name}] pds is a term structure, but the flags only tell of default within "
                    f"{self.calendar.span(self.outcome_periods)}; name that horizon's column in pd instead"
                )
            if (own := model.stated_horizon) not in (None, self.outcome_periods):
                raise ValueError(
                    f"[models.{name}] pd_horizon is {self.calendar.span(own)}, but the flags cover "
                    f"{self.calendar.span(self.outcome_periods)}; a PD is only judged against its own window"
                )
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        with _naming("[monitor] start"):
            _ = self.start
        if self.fit_horizon > self.monitor.window:
            raise ValueError(
                f"[monitor] window is {self.monitor.window}, but the longest horizon or charted forward "
                f"start needs {self.fit_horizon} periods; lengthen the window or shorten the horizons"
            )
        if any(not name.strip() for name in self.models):
            raise ValueError("[models] a model needs a name")
        flag = self.data.event or self.data.outcome
        only_status = self.data.status_columns.keys() - self.model_columns
        if flag in self.columns and flag not in only_status and self.data.layout != "actions":
            raise ValueError(f"{flag!r} is the event, so it cannot be a covariate or score too")
        if self.data.loans and self.data.loans.observed_until:
            with _naming("[data.loans] observed_until"):
                self.calendar.parse(self.data.loans.observed_until)
        if self.data.loans and (final := [name for name in self.data.rule_columns if name in self.columns]):
            raise ValueError(f"{final[0]!r} says how a loan ended, so it cannot be a covariate or score too")
        if self.data.macro.is_resampled and self.calendar.numbered and self.data.macro.frequency:
            raise ValueError("[data.macro] frequency needs periods with dates")
        skipping = [name for name, model in self.models.items() if model.refit == "on_signal"]
        if skipping and not {"slopes", "level"} >= set(self.charts.alerting.charts) > set():
            raise ValueError(
                f'[models.{skipping[0]}] refit = "on_signal" makes no rolling refits, so '
                "[charts.alerting] charts must list slopes, level or both, and no other"
            )
        if self.monitor.expanding and set(self.charts.alerting.charts) & set(WINDOW_CHARTS):
            raise ValueError("an expanding window has no window charts, so [charts.alerting] cannot list one")
        for name, model in self.models.items():
            with _naming(f"[models.{name}] live_from"):
                self.live_from(name)
            if (longest := max(model.term_columns, default=0)) > self.monitor.window:
                raise ValueError(
                    f"[models.{name}] pds reaches {longest} periods, but [monitor] window is "
                    f"{self.monitor.window}, so no cohort would mature in it; lengthen the window"
                )
            if (grades := self.grades_of(name)) and grades != self.scales[model.columns[0]]:
                raise ValueError(
                    f"[models.{name}] gives {model.columns[0]!r} another scale than a later model does"
                )
        for name in self.models:
            try:
                self.policy_of(name)
            except ValidationError as error:
                fault = error.errors()[0]
                place, cause = ".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, ")
                raise ValueError(f"[models.{name}.policy] {place}, together with [policy]: {cause}") from None
        fitted = [model for model in self.models.values() if isinstance(model, CategorySettings)]
        both = [name for model in fitted for name in model.categorical if name in self._amount_columns]
        if both and self.data.missing.rule == "median":
            raise ValueError(
                f"{both[0]!r} is categorical in one model and a number in another, so [data.missing] "
                'rule = "median" cannot fill it for both; choose another rule, or deliver the column twice'
            )
        routes = [("[[mail.routes]]", each.models) for each in self.mail.routes]
        routes += [(f"[webhooks.{name}]", each.models) for name, each in self.webhooks.items()]
        for table, models in routes:
            if unknown := [name for name in models or () if name not in self.models]:
                raise ValueError(f"{table} models names {unknown[0]!r}, which is not under [models]")
        for name, source in self.sources.items():
            if source.kind == "events" and not self.data.has_events_file:
                raise ValueError(
                    f'[sources.{name}] kind = "events" needs [data] event_timing = "events_file"'
                )
        return self

    @model_validator(mode="after")
    def _check_filing(self) -> Self:
        numbers = self._amount_columns.difference(self._rating_columns)
        for name, filing in self.filing.items():
            if name not in self.models:
                raise ValueError(f"[filing.{name}] names no model; there are {', '.join(self.models)}")
            if fault := filing.fault(self.models[name], self.scale_of(name), self.scales, numbers):
                raise ValueError(f"[filing.{name}] {fault}")
        return self

    @model_validator(mode="after")
    def _check_psi_bins(self) -> Self:
        inputs = [name for model in self.models.values() for name in model.input_columns]
        graded = {*self.scales, *self.categorical_columns, *set(inputs).intersection(self.text_columns)}
        check_psi_bins(self.monitor.psi_bins, dict.fromkeys([*self.model_columns, *inputs]), graded)
        return self

    def located(self, folder: Path) -> Self:
        config = self.model_copy()
        config._folder = folder
        return config

    def path(self, name: str) -> Path:
        return self._folder / Path(name).expanduser()

    @property
    def calendar(self) -> Calendar:
        start = self.monitor.start.strip()
        return Calendar(self.data.frequency, numbered=start.isdecimal() and int(start) < _FIRST_YEAR)

    @property
    def start(self) -> int:
        return self.calendar.parse(self.monitor.start)

    def period(self, label: str) -> int:
        try:
            return self.calendar.parse(str(label))
        except ValueError as error:
            raise UsageError(str(error)) from None

    def require_model(self, name: str) -> None:
        if name not in self.models:
            raise UsageError(f"There is no model {name!r}; the configuration has {', '.join(self.models)}.")

    def require_code(self, *names: str) -> None:
        """That of these models, or of all. Only what fits or forecasts needs it, so reading does not ask."""
        for name in names or self.models:
            try:
                if isinstance(settings := self.models.get(name), OwnSettings):
                    settings.check()
            except (NotInstalled, ValueError) as error:
                raise UsageError(f"[models.{name}]: {error}") from None

    @property
    def fit_horizon(self) -> int:
        return max(*self.monitor.horizons, max(self.charts.forwards, default=0) + 1)

    @property
    def outcome_periods(self) -> int:
        """The window of a scored table's flags; 0 in another layout."""
        return self.data.outcome_window * self.calendar.per_year // 12 * (self.data.layout == "outcomes")

    @property
    def outcomes_until(self) -> int | None:
        label = self.data.outcomes_until
        return None if label is None else last_whole_period(label, self.calendar)

    @property
    def headline_horizon(self) -> int:
        """A year, if PDs are issued that far."""
        return self.outcome_periods or min(self.calendar.per_year, max(self.monitor.horizons))

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that is read, beside the obligor, the period and the exit."""
        more = filter(None, (self.data.exposure, self.data.weight, *self.data.status_columns))
        return tuple(dict.fromkeys([*self.model_columns, *self.input_columns, *self.text_columns, *more]))

    @property
    def input_columns(self) -> tuple[str, ...]:
        """The inputs, and the other columns that no forecast or sample needs. A delivery may lack them."""
        needed = {*self.model_columns, *self.monitor.segments, self.data.exposure, self.data.weight}
        needed |= set(self.data.status_columns)
        inputs = [name for model in self.models.values() for name in model.input_columns]
        inputs += [name for filing in self.filing.values() for name in filing.columns]
        return tuple(dict.fromkeys(name for name in (*inputs, *self._priced_by) if name not in needed))

    @property
    def _priced_by(self) -> list[str]:
        """The columns of the loss given default and the maturity, and the benchmarks."""
        benchmarks = [
            self.policy.benchmark,
            *(each.policy.benchmark for each in self.models.values() if each.policy),
        ]
        return list(filter(None, [self.data.lgd, self.data.maturity, *benchmarks]))

    @property
    def text_columns(self) -> tuple[str, ...]:
        """Ratings are text. So are segments and categorical columns, unless a model reads them as numbers."""
        amounts = self._amount_columns
        numbers = amounts | {name for model in self.models.values() for name in model.input_columns}
        flags = (name for each in self.filing.values() for name in each.flags.values() if name not in numbers)
        levels = (name for name in (*self.monitor.segments, *self.categorical_columns) if name not in amounts)
        taken = {*numbers, self.data.exposure, self.data.weight}
        status = [name for name, text in self.data.status_columns.items() if text and name not in taken]
        return tuple(dict.fromkeys([*self.scales, *levels, *flags, *status]))

    @property
    def categorical_columns(self) -> tuple[str, ...]:
        models = self.models.values()
        return tuple(dict.fromkeys(name for each in models for name in each.categorical_columns))

    @property
    def _amount_columns(self) -> set[str]:
        models = self.models.values()
        own = {name for each in models for name in each.columns if name not in each.categorical_columns}
        amounts = [self.data.exposure, self.data.weight]
        return own | set(self.categorical_columns).intersection(amounts) | set(self._priced_by)

    @property
    def scales(self) -> dict[str, tuple[str, ...]]:
        """Each rating column's grades, the safest first."""
        before_overrides = {
            filing.model_grade: self.scale_of(name)
            for name, filing in self.filing.items()
            if filing.model_grade and name in self.models
        }
        return before_overrides | self._rating_columns

    @property
    def _rating_columns(self) -> dict[str, tuple[str, ...]]:
        return {model.columns[0]: model.grades for model in self.models.values() if model.grades}

    @property
    def has_loan_ages(self) -> bool:
        """Whether an obligor's first row is its origination, so that vintages and ages are searched.

        That of a firm only says when the data began to cover it. So unless the user has said, it takes
        something that only a lender's own book has.
        """
        if self.monitor.loan_ages is not None:
            return self.monitor.loan_ages
        data, has_own_pds = (
            self.data,
            any(model.pd_columns or model.grade_pds for model in self.models.values()),
        )
        return bool(
            data.layout in ("loans", "outcomes") or data.exposure or data.days_past_due or has_own_pds
        )

    def scale_of(self, model: str) -> tuple[str, ...]:
        """A rating's own grades, or else those of the master scale."""
        return self.grades_of(model) or self.validation.master_scale.names

    def filing_of(self, model: str) -> FilingSettings:
        return self.filing.get(model, FilingSettings())

    def grades_of(self, model: str) -> tuple[str, ...]:
        return self.models[model].grades

    def policy_of(self, model: str) -> Policy:
        own = self.models[model].policy
        return self.policy.overridden(own) if own else self.policy

    def window_at(self, period: int) -> int:
        """An expanding window keeps the first origin that it had at `start`."""
        return self.monitor.window + max(period - self.start, 0) * self.monitor.expanding

    @property
    def model_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(column for model in self.models.values() for column in model.columns))

    @property
    def lgd(self) -> float:
        """That of the intervals in money: by default the one for capital."""
        return self.intervals.lgd or self.validation.lgd

    @property
    def quiet_periods(self) -> int:
        """How long a condition may pause and still be the same alert: by default half a year."""
        chosen = self.alerts.quiet_periods
        return max(self.calendar.per_year // 2, 1) if chosen is None else chosen

    def charts_of(self, model: str, *, sequential: bool = False) -> ChartSettings:
        """Without refits on a rolling window there are no window charts."""
        if self.models[model].refit != "on_signal" and not self.monitor.expanding and not sequential:
            return self.charts
        shown = tuple(name for name in self.charts.show if name not in WINDOW_CHARTS)
        return self.charts.model_copy(update={"show": shown})

    def definition(self, model: str) -> dict[str, Any]:
        """What makes a model this model. Defaults are left out, so that a new key starts no new version."""
        settings, window = self.models[model], self.monitor.window
        tables = self.data.model_dump(mode="json", exclude_defaults=True, include=_MEANING_IN)
        return {
            "kind": settings.kind,
            "model": settings.model_dump(
                mode="json", exclude_defaults=True, exclude=set(settings.outside_definition)
            ),
            "window": f"expanding from {window}" if self.monitor.expanding else window,
            "data": self.data.model_dump(mode="json", exclude_defaults=True, include=_MEANING)
            | {name: keys for name, keys in tables.items() if keys},
        }

    def continues(self, model: str, definition: Mapping[str, Any]) -> bool:
        """Whether a reference that was fitted under that definition still serves the model."""
        settings, now = self.models[model], self.definition(model)
        is_rolling = all(isinstance(each["window"], int) for each in (now, definition))
        if not (settings.given_by and is_rolling) or set(self.charts.alerting.charts) & set(WINDOW_CHARTS):
            return now == definition

        def watched(each: Mapping[str, Any]) -> tuple[object, ...]:
            keys = {key: value for key, value in each["model"].items() if key not in settings.judged_by}
            return each["kind"], keys, each["data"]

        return watched(now) == watched(definition)

    def forecasts_alike(self, model: str, definition: Mapping[str, Any]) -> bool:
        """Whether the forecasts that were issued under that definition are evidence about the model."""
        given_by, former = self.models[model].given_by, self.data.former_names

        def forecasts(each: Mapping[str, Any]) -> tuple[object, ...]:
            if not given_by:
                return each["kind"], each["model"], each["data"]
            values = {key: value for key, value in each["model"].items() if key in given_by}
            return each["kind"], {key: former.get(str(value), value) for key, value in values.items()}

        return forecasts(self.definition(model)) == forecasts(definition)

    def redefined_since(self, earlier: "Config") -> list[str]:
        both = (name for name in self.models if name in earlier.models)
        return [name for name in both if not self.continues(name, earlier.definition(name))]

    def live_from(self, model: str) -> int:
        """The first period whose forecasts are evidence; -1 if all are."""
        label = self.models[model].first_live
        return -1 if label is None else self.calendar.parse(label)

    @property
    def given_columns(self) -> tuple[str, ...]:
        """Those that hold a model's forecasts."""
        given = (model for model in self.models.values() if model.given_by)
        return tuple(dict.fromkeys(column for model in given for column in model.columns))

    def public(self) -> dict[str, Any]:
        """Every setting in force, without secrets."""
        settings = without_secrets(self.model_dump(mode="json"))
        for name, source in self.sources.items():
            settings["sources"][name]["url"] = source.public_url
        return settings

    def __repr_args__(self) -> list[tuple[str, Any]]:
        return [("folder", str(self._folder)), ("start", self.monitor.start), ("models", list(self.models))]


@contextmanager
def _naming(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
