"""Turns files with one row a loan into a panel.

A *report* is what one file says of one loan. It speaks for the periods since the loan's previous report, so
that a later file adds to the history and never rewrites it.

- An exit in the period of issue is put into the next period, so that it counts. A default that `default_lag`
  puts beyond the data counts once they reach it, and the loan stays at risk until then.
- A loan that one file shows as open exits no earlier than the period after that file, whatever its end date.
  An exit that has taken effect stays, and a note counts the loans whose status has changed since. A file that
  speaks up to the same period as an earlier one corrects it.
- A loan's covariates are those of its first report, from its issue on. A changed value holds from the last
  period of the file that brings it.
- Each file keeps the `observed_until` that it came with. Files of one command that share no loan are parts of
  one extract, and end together.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Ints
from models.data.exits import Exit
from models.data.spells import starts_of
from models.words import counted
from monitor.config.data import LoanSettings
from monitor.config.file_format import names_in
from monitor.config.settings import Config
from monitor.errors import InputError, Problem
from monitor.intake.deliveries.batches import without_unused
from monitor.intake.deliveries.parts import VALUE, FilePart, in_force
from monitor.intake.layouts.flags import exit_flags
from monitor.intake.layouts.merging import merge, take
from monitor.intake.totals import ByPeriod, Faults
from monitor.reading.columns.periods import NO_PERIOD
from monitor.reading.table import MONTH, SPAN

DEFAULTS_LEFT_OUT = "defaults left out"  # counts undated defaults by their loans' periods of issue
_NEVER = np.iinfo(np.int32).max
_UNDATED = {
    "from_issue": "Took the issue date as the end date of",
    "last_period": "Put into their file's last period",
    "leave_out": "Left out",
}
_RECENT_MONTHS = 3  # most loans that are still open have paid within these


def loan_panel(parts: Sequence[FilePart], config: Config, faults: Faults) -> pd.DataFrame:
    """A row for each loan and period from its issue on, with a `flag` in the period of its exit."""
    loans = config.data.loans
    assert loans is not None
    reports = _reports(parts, config, faults)
    reports["flag"] = exit_flags(reports, config.data, faults)
    reports = _without_undated(reports, loans, faults)
    reports["exit"] = _exit_periods(reports, loans, config, faults)
    return _expand(_until_first_exit(reports, config, faults), faults)


def _reports(parts: Sequence[FilePart], config: Config, faults: Faults) -> pd.DataFrame:
    """Sorted by loan and by `period`, which is the one that the report speaks up to."""
    dated = []
    for number, group in groupby(in_force(parts), lambda part: part.batch):
        batch = [_with_statuses(part, config) for part in group]
        untils = [observed_until(part, config, faults.about(part.number)) for part in batch]
        ids = pd.Index(np.concatenate([part.frame["obligor"].cat.categories for part in batch]))
        if not faults.about(number).anywhere("loans listed twice", ids.duplicated()):
            untils = [max(untils)] * len(batch)  # one extract, split by vintage or product
        for part, until in zip(batch, untils, strict=True):
            frame = part.frame.drop(columns="flag").assign(
                issued=part.frame["period"], period=np.int32(until)
            )
            dated.append(replace(part, frame=frame, replaces=False))
    return merge(None, dated, config, faults)


def _is_first(reports: pd.DataFrame) -> Bools:
    return starts_of(reports["obligor"].cat.codes.to_numpy())


def _find(name: str, reports: pd.DataFrame, chosen: Bools, faults: Faults) -> tuple[str, str] | None:
    """In words, how many loans have such a report, and one of them."""
    if not (found := faults.find(name, reports, chosen, also=[reports["obligor"][chosen].nunique()])):
        return None
    first = found.first
    return counted(found.also[0], "loan"), f"such as {first.obligor!r} in row {first.row} of {first.file}"


def _without_undated(reports: pd.DataFrame, loans: LoanSettings, faults: Faults) -> pd.DataFrame:
    """Refuses exits without an end date, or says what the rule does with them."""
    flag, obligor = reports["flag"].to_numpy(), reports["obligor"].cat.codes.to_numpy()
    dated_before = pd.Series((flag != Exit.NONE) & (reports["end"] != NO_PERIOD)).groupby(obligor).cummax()
    undated = (flag != Exit.NONE) & ~dated_before.to_numpy()

    def column(at: int) -> str:
        name = loans.end if flag[at] == Exit.DEFAULT else loans.other_exit_end or loans.end
        return names_in(name)[0]

    def describe(at: int) -> str:
        message = (
            f"is empty, but loan {reports['obligor'].iat[at]!r} has "
            f"{'defaulted' if flag[at] == Exit.DEFAULT else 'ended'}; fill it in, or set [data.loans] "
            'undated to "from_issue" (it never paid), "last_period" or "leave_out" (its outcome is lost)'
        )
        if flag[at] == Exit.OTHER and not loans.other_exit_end:
            return f"{message}; if another column has its date, name that in other_exit_end"
        return message

    if loans.undated == "refuse":
        faults.add_rows("undated exits", reports, np.flatnonzero(undated), describe, column)
        return reports
    defaulted = reports.loc[undated & (flag == Exit.DEFAULT), ["obligor", "issued"]].drop_duplicates(
        "obligor"
    )
    by_issue = ByPeriod.count(defaulted["issued"].to_numpy(np.int64))
    defaults = faults.total(DEFAULTS_LEFT_OUT, by_issue, lasting=loans.undated == "leave_out").size
    if found := _find("undated loans", reports, undated, faults):
        faults.notes.append(
            f"{_UNDATED[loans.undated]} {found[0]} that ended without a date "
            f"({counted(defaults, 'default')}), {found[1]}."
        )
    if loans.undated != "leave_out":
        return reports
    kept = ~np.isin(obligor, obligor[undated])
    left_out = faults.find("left out", reports, ~kept, also=[kept.sum()])
    if faults.agreed(bool(left_out) and not left_out.also[0]):
        raise InputError([Problem(left_out.first.file, "has no loan with an end date")])
    reports = take(reports, np.flatnonzero(kept))
    reports["obligor"] = without_unused(reports["obligor"])
    return reports


def _exit_periods(reports: pd.DataFrame, loans: LoanSettings, config: Config, faults: Faults) -> Ints:
    """When each reported exit became known: never before the loan's last report as open."""
    flag, until = reports["flag"].to_numpy(), reports["period"].to_numpy(np.int64)
    undated, issued = reports["end"].to_numpy() == NO_PERIOD, reports["issued"].to_numpy(np.int64)
    issue_month, end_month = (reports[role + MONTH] + reports[role + SPAN] - 1 for role in ("period", "end"))
    month = np.where(undated, issue_month, end_month) + loans.default_lag * (flag == Exit.DEFAULT)
    period = month // (12 // config.calendar.per_year)
    if loans.undated == "last_period":
        period = np.where(undated, until, period)
    if found := _find("ended at once", reports, (flag != Exit.NONE) & (period <= issued), faults):
        faults.notes.append(
            f"Put the exit of {found[0]} that ended in the {config.calendar.unit} of issue "
            f"into the next, so that it counts, {found[1]}."
        )
    if found := _find("redated", reports, ~_is_first(reports) & (issued != np.roll(issued, 1)), faults):
        faults.notes.append(
            f"Kept the first issue date of {found[0]} that a later file dates differently, "
            f"{found[1]}. If ids are reused, add a column to [data] obligor."
        )
    earliest = np.where(_is_first(reports), issued, np.roll(until, 1)) + 1
    return np.where(flag == Exit.NONE, _NEVER, np.maximum(period, earliest))


def _until_first_exit(reports: pd.DataFrame, config: Config, faults: Faults) -> pd.DataFrame:
    """The reports up to the first whose exit has come, with the `last` period that each speaks for."""
    flag, exit, until = (reports[name].to_numpy(np.int64) for name in ("flag", "exit", "period"))
    obligor, is_last = reports["obligor"].cat.codes.to_numpy(), np.roll(_is_first(reports), -1)
    # A default that waits for its lag still comes, even if later files no longer list the loan.
    latest = faults.latest("reports", until)
    reach = np.where(is_last & (flag != Exit.NONE), latest, until)
    ends = exit <= reach
    exits = np.where(ends, flag, 0)
    earlier = pd.Series(exits).groupby(obligor).cumsum().to_numpy() - exits
    first_exit = np.zeros(len(reports["obligor"].cat.categories), np.int64)
    first_exit[obligor[ends & (earlier == 0)]] = flag[ends & (earlier == 0)]
    if found := _find(
        "status changed", reports, is_last & (earlier > 0) & (flag != first_exit[obligor]), faults
    ):
        faults.notes.append(
            f"Kept the exit that was first reported for {found[0]} whose status has changed "
            f"since, {found[1]}. To correct the history, ingest all loans with --replace."
        )
    if found := _find(
        "defaults to come", reports, is_last & (earlier == 0) & (flag == Exit.DEFAULT) & ~ends, faults
    ):
        faults.notes.append(
            f"The default of {found[0]} falls after {config.calendar.label(latest)}, and counts once the "
            f"data reach it, {found[1]}."
        )
    return take(reports.assign(last=np.minimum(exit, reach)), np.flatnonzero(earlier == 0))


def _expand(reports: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    """A later report's values hold from its own period on, since they were not known before."""
    until, last, exit = (reports[name].to_numpy(np.int64) for name in ("period", "last", "exit"))
    is_first = _is_first(reports)
    start = np.where(is_first, reports["issued"], np.roll(until, 1) + 1)
    lengths = np.maximum(last - start + 1, 0)
    if excess := faults.excess(lengths.sum()):
        longest = faults.find("longest loans", reports, lengths == faults.latest("longest loan", lengths))
        faults.add(longest.first, f"with a row for each period, the loans make {excess}")
        faults.raise_problems()
    report = np.repeat(np.arange(len(reports)), lengths)
    period = start[report] + np.arange(len(report)) - (np.cumsum(lengths) - lengths)[report]
    ends = period == exit[report]
    known = report - (~is_first[report] & (period < until[report]))
    rows = take(reports[[name for name in reports if name.startswith(VALUE)]], known)
    return pd.DataFrame(
        {
            **{name: reports[name].values.take(report) for name in ("obligor", "row", "delivery")},
            "period": period.astype(np.int32),
            "flag": np.where(ends, reports["flag"].to_numpy()[report], np.int8(Exit.NONE)),
            **{name: rows[name].values for name in rows},
        },
        copy=False,
    )


def _with_statuses(part: FilePart, config: Config) -> FilePart:
    """With each loan's `flag`, and in `end` the date that goes with it."""
    frame = part.frame.assign(delivery=np.int32(part.number))
    frame["flag"] = exit_flags(frame, config.data, Faults({part.number: part.name}))
    for suffix in ("", MONTH, SPAN) if "other_end" in frame else ():
        frame["end" + suffix] = frame.pop("other_end" + suffix).where(
            frame["flag"] == Exit.OTHER, frame["end" + suffix]
        )
    return replace(part, frame=frame)


def observed_until(part: FilePart, config: Config, faults: Faults) -> int:
    """The last period whose statuses the file knows: as it was stated, or else that of its latest date."""
    if "until" in part.reading:
        return config.calendar.parse(part.reading["until"])
    if "extracted" in part.frame:
        return faults.latest("extracted", part.frame["extracted"].to_numpy())
    return faults.latest("loan dates", part.frame[["period", "end"]].to_numpy().ravel())


def check_loan_file(part: FilePart, config: Config, faults: Faults) -> int:
    """Returns the period up to which it speaks."""
    part, label = _with_statuses(part, config), config.calendar.label
    rows, flag = part.frame, part.frame["flag"].to_numpy()
    until = observed_until(part, config, faults)
    issued, end = rows["period"].to_numpy(), rows["end"].to_numpy()
    ended, name = (flag != Exit.NONE) & (end != NO_PERIOD), names_in(part.reading["roles"]["end"])[0]
    faults.add_rows(
        "end before issue",
        rows,
        np.flatnonzero(ended & (end < issued)),
        lambda at: f"the loan ends in {label(int(end[at]))}, before its issue in {label(int(issued[at]))}",
        name,
    )
    latest = np.maximum(issued, np.where(ended, end, NO_PERIOD))
    key = "observed_until" if "until" in part.reading else "extract_date"
    faults.add_rows(
        "dates after the extract",
        rows,
        np.flatnonzero(latest > until),
        lambda at: (
            f"has a date in {label(int(latest[at]))}, but by [data.loans] {key} the file speaks only up to "
            f"{label(until)}; correct the one or the other"
        ),
    )
    if "until" in part.reading or "extracted" in rows:
        return until
    recent = -(-_RECENT_MONTHS * config.calendar.per_year // 12)
    still_open = end[(flag == Exit.NONE) & (end != NO_PERIOD)]
    if until > _latest_event(rows) + recent and np.median(still_open) < until - recent:
        message = (
            f"an open loan ends in {label(until)}, long after the last issue or exit, so this may be its "
            "maturity; say up to when the file knows the statuses with [data.loans] observed_until or "
            "extract_date"
        )
        faults.add(faults.in_shard(rows, end.argmax(keepdims=True)).first, message, name)
        faults.raise_problems()
    faults.notes.append(
        f"Took the statuses as those of {label(until)}, the file's latest date; if it was drawn later, set "
        "[data.loans] observed_until."
    )
    return until


def _latest_event(rows: pd.DataFrame) -> int:
    return int(rows["end"].to_numpy()[rows["flag"] != Exit.NONE].max(initial=rows["period"].max()))
