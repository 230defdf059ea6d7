"""The `[data]` table and those under it: which columns each kind of delivery has, and what they mean."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PositiveInt, model_validator

from models.data.periods import Calendar, Frequency
from models.data.rules import MissingRule, SpellRules
from models.settings import Label, Settings
from monitor.config.conditions import Codes, Condition, columns_tested
from monitor.config.file_format import FileFormat, names_in

PeriodColumn = str | tuple[str, str]
IdColumn = Annotated[
    str | Annotated[tuple[str, ...], Field(min_length=2)],
    BeforeValidator(lambda names: names[0] if isinstance(names, list) and len(names) == 1 else names),
]
Resampling = Literal["mean", "last", "first", "sum", "min", "max"]
SeriesFrequency = Literal["daily", "weekly", "monthly", "quarterly", "half_yearly", "yearly"]
_Months = Annotated[int, Field(ge=0, le=120)]
CheckName = Literal[
    "skipped_period",
    "truncated",
    "resent",
    "unit",
    "constant",
    "missing",
    "pd_range",
    "ids",
    "lost_defaults",
    "outcome_flag",
    "restated_pds",
]
_Share = Annotated[float, Field(gt=0, le=1)]


class RowFilter(Settings):
    """A row is read if it meets `keep_rows`, where that is set, and does not meet `skip_rows`."""

    keep_rows: Condition = ()
    skip_rows: Condition = ()


class FilteredFile(FileFormat, RowFilter):
    """How a kind of file is written, and which of its rows count."""


class MacroFile(FilteredFile):
    """`resample`, `publication_lag` and `frequency` hold for every column, or are given by column."""

    period: PeriodColumn | None = None
    covariates: tuple[str, ...] | None = None
    resample: Resampling | dict[str, Resampling] | None = None
    publication_lag: _Months | dict[str, _Months] | None = None
    frequency: SeriesFrequency | dict[str, SeriesFrequency] | None = None

    @property
    def is_resampled(self) -> bool:
        return any(each is not None for each in (self.resample, self.publication_lag, self.frequency))


class EventsFile(FilteredFile):
    obligor: IdColumn | None = None
    date: PeriodColumn = "date"
    kind: str = "kind"


class StaticFile(FilteredFile):
    """Files with one row an obligor, whose columns are joined to the panel."""

    obligor: IdColumn | None = None
    covariates: tuple[str, ...] | None = None
    unmatched: Literal["keep", "leave_out"] = "keep"

    @model_validator(mode="after")
    def _check_filter(self) -> Self:
        if (self.keep_rows or self.skip_rows) and self.unmatched == "keep":
            raise ValueError(
                'with a row filter set unmatched = "leave_out", so that the obligors it skips leave the panel'
            )
        return self


class LoanSettings(Settings):
    """`layout = "loans"`: one row a loan, with its issue date in `period` and its status in `event`."""

    end: PeriodColumn
    other_exit_end: PeriodColumn | None = None
    default_lag: _Months
    undated: Literal["refuse", "from_issue", "last_period", "leave_out"] = "refuse"
    observed_until: Label | None = None
    extract_date: str | None = None

    @model_validator(mode="after")
    def _check_date(self) -> Self:
        if self.observed_until and self.extract_date:
            raise ValueError("set observed_until (a period) or extract_date (a column), not both")
        return self


class CheckSettings(Settings):
    """When a delivery is held as suspect."""

    vanished_share: _Share = 0.05
    unit_factor: Annotated[float, Field(gt=1)] = 8
    missing_jump: _Share = 0.1
    skip: tuple[CheckName, ...] = ()


class DataSettings(FilteredFile):
    frequency: Frequency = "monthly"
    obligor: IdColumn
    period: PeriodColumn
    event: str | None = None
    default_values: Codes = ()
    other_exit_values: Codes = ()
    no_event_values: Codes | None = None
    days_past_due: str | None = None
    default_from_days: PositiveInt | None = None
    event_timing: Literal["next_period", "same_period", "events_file"]
    vanished: Literal["other_exit", "censored"] = "other_exit"
    after_exit: Literal["refuse", "ignore", "new_spell"] = "refuse"
    cure_periods: PositiveInt = 1
    layout: Literal["rows", "full_history", "actions", "outcomes", "loans"] = "rows"
    outcome: str | None = None
    outcome_window: Annotated[int, Field(ge=1, le=600)] = 12
    outcomes_until: Label | None = None
    exposure: str | None = None
    lgd: str | None = None
    maturity: str | None = None
    weight: str | None = None
    same_day: Literal["refuse", "first", "last"] = "refuse"
    former_names: dict[str, str] = Field(default_factory=dict)
    shard_size: Annotated[int, Field(ge=100)] = 64_000
    missing: MissingRule = MissingRule()
    checks: CheckSettings = CheckSettings()
    macro: MacroFile = MacroFile()
    events: EventsFile = EventsFile()
    static: StaticFile = StaticFile()
    loans: LoanSettings | None = None
    default_when: Condition = ()
    other_exit_when: Condition = ()
    no_event_when: Condition = ()
    unknown_when: Condition = ()
    cure_when: Condition = ()
    in_default_when: Condition = ()

    @model_validator(mode="before")
    @classmethod
    def _events_table_states_the_timing(cls, table: object) -> object:
        if isinstance(table, dict) and "events" in table:
            return {"event_timing": "events_file", **table}
        if isinstance(table, dict) and table.get("layout") == "loans":
            return {"event_timing": "same_period", **table}
        if isinstance(table, dict) and (table.get("layout") == "outcomes" or table.get("outcome")):
            return {"event_timing": "next_period", "default_values": (1,), **table}
        return table

    @model_validator(mode="after")
    def _check_scored_table(self) -> Self:
        if self.layout != "outcomes":
            if keys := [key for key in ("outcome", "outcomes_until", "weight") if getattr(self, key)]:
                raise ValueError(f'{keys[0]} only applies with layout = "outcomes"')
            return self
        if self.event or self.days_past_due or self.has_events_file:
            raise ValueError('layout = "outcomes" has no events; name its flag in outcome instead')
        if not self.outcome:
            raise ValueError("name the flag for default within the window in outcome")
        if self.outcome_window * Calendar(self.frequency).per_year % 12:
            raise ValueError(
                f"outcome_window is in months, and {self.outcome_window} is no whole number of periods"
            )
        return self

    @model_validator(mode="after")
    def _check_exits(self) -> Self:
        if self.layout == "outcomes":
            return self
        if self.has_events_file:
            if self.event or self.days_past_due:
                raise ValueError(
                    "with an events file, the panel has no event or days_past_due; remove the key"
                )
        elif not (self.event or self.days_past_due or self.default_when):
            raise ValueError('name the column that flags exits in event, or set event_timing = "events_file"')
        if not (self.default_values or self.days_past_due or self.default_when):
            raise ValueError("list the values that mean default in default_values, such as [1]")
        if (self.days_past_due is None) != (self.default_from_days is None):
            raise ValueError("days_past_due (the column) and default_from_days (such as 91) go together")
        if self.event_timing == "next_period" and (self.days_past_due or self.layout == "actions"):
            raise ValueError('days past due and dated actions describe their own period: set "same_period"')
        if self.same_day != "refuse" and self.layout != "actions":
            raise ValueError('same_day only applies with layout = "actions"')
        if self.cure_periods > 1 and self.after_exit != "new_spell":
            raise ValueError('cure_periods only applies with after_exit = "new_spell"')
        return self

    @property
    def has_events_file(self) -> bool:
        return self.event_timing == "events_file"

    @property
    def spell_rules(self) -> SpellRules:
        """An events file becomes a flagged row in the period of each exit."""
        return SpellRules(
            event_timing="next_period" if self.event_timing == "next_period" else "same_period",
            vanished=self.vanished,
            after_exit=self.after_exit,
            cure_periods=self.cure_periods,
        )

    @property
    def rules(self) -> tuple[Condition, ...]:
        return self.default_when, self.other_exit_when, self.no_event_when, self.unknown_when, self.cure_when

    @property
    def rule_columns(self) -> dict[str, bool]:
        """The columns that the rules read, and whether each is compared with a number."""
        return columns_tested(*self.rules)

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        if any(self.rules) and self.layout == "outcomes":
            raise ValueError('layout = "outcomes" has a flag in place of default_when and the other rules')
        if any(self.rules) and self.has_events_file:
            raise ValueError("with an events file, the panel has no default_when or other rule; remove it")
        if any(self.rules) and not self.event and (self.default_values or self.other_exit_values):
            raise ValueError(
                "default_values and other_exit_values need an event column; name it, or remove them"
            )
        if (self.unknown_when or self.cure_when) and self.event_timing != "same_period":
            raise ValueError('unknown_when and cure_when describe a row\'s own period: set "same_period"')
        if self.cure_when and self.after_exit != "new_spell":
            raise ValueError('cure_when only applies with after_exit = "new_spell"')
        return self

    @property
    def status_columns(self) -> dict[str, bool]:
        """The columns that `in_default_when` reads, and whether each is read as text."""
        tests = [each for alternative in self.in_default_when for each in alternative.items()]
        listed = {name for name, test in tests if test.one_of or test.none_of}
        return {name: name in listed for name, _ in tests}

    @model_validator(mode="after")
    def _check_status(self) -> Self:
        if (flag := self.event or self.outcome) in self.status_columns and self.event_timing == "next_period":
            raise ValueError(
                f"in_default_when names {flag!r}, which tells what followed a row, so every default would be "
                "left out; name a column with the status on the row's own date"
            )
        if self.loans and (final := self.status_columns.keys() & {self.event, *self.rule_columns}):
            raise ValueError(
                f"in_default_when names {min(final)!r}, which says how a loan ended, so every default would "
                "be left out; name a column with the status at issue"
            )
        return self

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        for name, other in (("events", self.events.obligor), ("static", self.static.obligor)):
            if other and len(names_in(other)) != len(names_in(self.obligor)):
                raise ValueError(f"[data.{name}] obligor must name as many columns as [data] obligor")
        if (self.layout == "loans") != (self.loans is not None):
            raise ValueError('layout = "loans" and a [data.loans] table with end and default_lag go together')
        if self.loans and (self.event_timing != "same_period" or self.after_exit != "refuse"):
            raise ValueError("a loan ends once, at its end date; remove event_timing and after_exit")
        return self
