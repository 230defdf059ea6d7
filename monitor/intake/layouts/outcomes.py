"""The layout `outcomes`: a row's flag is for default within a window, and counts once that has ended.

A flag that comes when it is due is no restatement, and no run sees a flag before its window has ended. If the
outcomes reach beyond the last rows, runs go on until the last window has ended. In files that were cut from a
finished history, a cohort without any default where seven or more were expected is taken as not known. The
control charts take each obligor's rows a window apart, so that a default shows once.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Ints
from models.data.exits import Exit
from models.data.spells import ScoredRows
from models.words import counted
from monitor.config.settings import Config
from monitor.intake.deliveries.parts import VALUE
from monitor.intake.layouts.flags import event_code, has_code
from monitor.intake.totals import ByPeriod, Faults, Range

_PLACEHOLDERS_FROM = 7  # expected defaults: a cohort has none by chance once in a thousand times


@dataclass(frozen=True)
class Maturity:
    """The flags include the defaults up to `until`, and runs can go up to `rows.last_period`."""

    until: int
    rows: ScoredRows

    @classmethod
    def of(cls, config: Config, period: Ints, flag: Ints, faults: Faults) -> "Maturity":
        span = faults.total("scored periods", Range.of(period))
        has_defaults = faults.count("flags", np.count_nonzero(flag == Exit.DEFAULT)) > 0
        window, last, until = config.outcome_periods, span.high, config.outcomes_until
        if until is None:  # a table of one date has matured, unless it has only scores so far
            until = last + window * (has_defaults and span.low == last)
        return faults.agreed(cls(until, ScoredRows(window, max(last, min(until, last + window)))))


def outcome_flags(panel: pd.DataFrame, config: Config, reach: Mapping[int, int], faults: Faults) -> Ints:
    """How each row's window ended: CENSORED for a survivor, and NONE where that is not known.

    `reach` has, for each delivery, the last period of the data when it came.
    """
    period, label = panel["period"].to_numpy(np.int64), config.calendar.label
    flag = _as_written(panel, config, faults)
    until = Maturity.of(config, period, flag, faults).until
    ends = period + config.outcome_periods
    if waiting := faults.count("open windows", (is_open := ends > until).sum()):
        source = (
            "[data] outcomes_until"
            if config.data.outcomes_until
            else "the last date in the data; [data] outcomes_until can say otherwise"
        )
        faults.notes.append(
            f"The flags are taken to include the defaults up to {label(until)} ({source}). The outcomes of "
            f"{counted(waiting, 'row')}, whose window ends later, are left out until it has."
        )
    flag[is_open] = Exit.NONE
    if config.outcomes_until is None and len(reach) > 1:
        delivered = pd.Series(reach).reindex(panel["delivery"]).to_numpy()
        flag[_placeholders(period, flag, delivered, config, faults)] = Exit.NONE
    if unknown := faults.count("unflagged", np.count_nonzero((flag == Exit.NONE) & ~is_open)):
        faults.notes.append(
            f"Left out the outcomes of {counted(unknown, 'row')} whose window has ended without a flag."
        )
    _check_weights(panel, config, faults)
    return flag


def _as_written(panel: pd.DataFrame, config: Config, faults: Faults) -> Ints:
    data = config.data
    if "event" not in panel:
        return np.zeros(len(panel), np.int8)
    code, values = panel["event"].cat.codes.to_numpy(), list(map(event_code, panel["event"].cat.categories))
    survived = data.no_event_values or (0,)
    meanings = {"": Exit.NONE}
    for codes, exit in (
        (survived, Exit.CENSORED),
        (data.other_exit_values, Exit.OTHER),
        (data.default_values, Exit.DEFAULT),
    ):
        meanings |= dict.fromkeys(map(event_code, codes), exit)
    strange = np.array([value not in meanings for value in values], bool)[code]
    for text, found in faults.find_values("unknown flags", panel, "event", strange, 10).items():
        message = (
            f"{text!r} (in {found.count:,} rows) has no meaning yet; add it to [data] "
            "default_values or no_event_values, or to missing_values if the outcome is not known"
        )
        faults.add(found.first, message, data.outcome)
    empty = faults.find("empty flags", panel, has_code(panel, [""]), also=[len(code)])
    if (
        empty
        and meanings[""] == Exit.NONE
        and {meanings.get(each) for each in values} == {Exit.NONE, Exit.DEFAULT}
        and empty.also[0] > 100
    ):
        message = (
            'has only defaults and empty cells; if empty means no default, set [data] no_event_values = [""]'
        )
        faults.add(empty.first, message, data.outcome)
    return np.array([meanings.get(value, Exit.NONE) for value in values], np.int8)[code]


def _placeholders(period: Ints, flag: Ints, delivered: Ints, config: Config, faults: Faults) -> Bools:
    """The flags that came before their window had ended, were not sent again, and cannot be final.

    An extract cannot know a default that follows its own last date. If some delivery does, the files were cut
    from a finished history, and only a cohort with implausibly few defaults is taken as not known.
    """
    early = (flag != Exit.NONE) & (period + config.outcome_periods > delivered)
    if not faults.anywhere("known early", (flag == Exit.DEFAULT) & (period == delivered)):
        if count := faults.count("early", early.sum()):
            faults.notes.append(
                f"The flags of {counted(count, 'row')} came before their window had ended, so "
                "they cannot be final. Send them again, or set [data] outcomes_until if they are."
            )
        return early
    rows, defaults, stale = (
        faults.about(name).total("cohorts", ByPeriod.count(period[each]))
        for name, each in (("rows", flag != Exit.NONE), ("defaults", flag == Exit.DEFAULT), ("early", early))
    )
    periods = rows.periods
    seen = defaults.at(periods)
    rate = seen.cumsum() / np.maximum((rows.at(periods) * (seen > 0)).cumsum(), 1)
    implausible = periods[(seen == 0) & (stale.at(periods) * rate >= _PLACEHOLDERS_FROM)]
    unknown = early & np.isin(period, faults.agreed(implausible.tolist()))
    if (kept := faults.total("early but kept", ByPeriod.count(period[early & ~unknown]))).size:
        first = config.calendar.label(int(kept.periods[0]))
        faults.notes.append(
            f"The flags of {counted(kept.size, 'row')}, from {first} on, came before their window had "
            "ended. They count as they are; if they were not final, send them again."
        )
    return unknown


def _check_weights(panel: pd.DataFrame, config: Config, faults: Faults) -> None:
    if config.data.weight and (name := VALUE + config.data.weight) in panel:
        wrong = np.flatnonzero(~(panel[name].to_numpy() > 0))
        faults.add_rows(
            "weights", panel, wrong, lambda _: "is a weight, and must be a number above 0", config.data.weight
        )
