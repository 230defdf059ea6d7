"""One file with one row a loan: the period up to which it speaks, and whether its dates make sense."""

from dataclasses import replace

import numpy as np
import pandas as pd

from models.data.exits import Exit
from monitor.config.settings import Config
from monitor.intake.deliveries.parts import Part
from monitor.intake.faults import Faults
from monitor.intake.layouts.flags import exit_flags
from monitor.reading.columns.periods import NO_PERIOD
from monitor.reading.table import MONTH, SPAN

_RECENT_MONTHS = 3  # most loans that are still open have paid within these


def with_statuses(part: Part, config: Config) -> Part:
    """With each loan's `flag`, and in `end` the date that goes with it."""
    frame = part.frame.assign(delivery=np.int32(part.number))
    frame["flag"] = exit_flags(frame, config.data, Faults({part.number: part.name}))
    for suffix in ("", MONTH, SPAN) if "other_end" in frame else ():
        frame["end" + suffix] = frame.pop("other_end" + suffix).where(
            frame["flag"] == Exit.OTHER, frame["end" + suffix]
        )
    return replace(part, frame=frame)


def observed_until(part: Part, config: Config, faults: Faults) -> int:
    """The last period whose statuses the file knows: as it was stated, or else that of its latest date."""
    if "until" in part.reading:
        return config.calendar.parse(part.reading["until"])
    if "extracted" in part.frame:
        return faults.latest("extracted", part.frame["extracted"].to_numpy())
    return faults.latest("loan dates", part.frame[["period", "end"]].to_numpy().ravel())


def check_loan_file(part: Part, config: Config, faults: Faults) -> int:
    """Returns the period up to which it speaks."""
    part, label = with_statuses(part, config), config.calendar.label
    rows, flag = part.frame, part.frame["flag"].to_numpy()
    until, issued, end = (
        observed_until(part, config, faults),
        rows["period"].to_numpy(),
        rows["end"].to_numpy(),
    )
    ended, name = (flag != Exit.NONE) & (end != NO_PERIOD), part.reading["roles"]["end"]
    name = name if isinstance(name, str) else name[0]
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
