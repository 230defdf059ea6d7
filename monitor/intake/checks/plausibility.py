"""Finds what is readable but suspect.

Each period is compared with the one before it, also within a first delivery. A delivery is held when:

- skipped_period: a period between two others has no rows. In macro files that counts only if most steps are
  one period, and among dated actions only for a gap of more than three years and five usual steps.
- truncated: at least 5 obligors vanish without an exit, and their share exceeds the usual (median) one by the
  largest of `vanished_share`, 1.5 times the usual share and five standard errors, or is over halfway from it
  to 100%. With fewer than four periods the limit is 30%. Or a replacing file drops at least 10 rows, and more
  than `vanished_share` of them.
- resent: at least 5 rows, and 99.9% of a period's, repeat the covariates of the period before, although these
  change in three periods of four or the same exits come again.
- unit: the geometric mean of at least 10 values of a column changes by more than `unit_factor` and five
  standard errors, or most stored values are restated by such a factor. A macro covariate is suspect if it
  exceeds 25 times its largest earlier size, or falls about 100, 1,000 or a million times from a steady level
  without ever having changed sign.
- constant: a column has one value for all obligors, from which at least 10 differed in the period before, or
  most stored values are restated to one.
- missing: a column's missing share rises by more than `missing_jump` and four standard errors, or most stored
  values are restated as missing.
- ids: an id differs from one in another file only in leading zeros or case, and no file has both.
- lost_defaults: at least 10 stored defaults disappear, and more than half of those in their periods.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from models.data.exits import Exit
from monitor.config.settings import Config
from monitor.intake.checks.changes import Change
from monitor.intake.checks.holds import FEWEST, Suspicion, gaps, series_units
from monitor.intake.checks.profile import Profile
from monitor.intake.faults import Faults
from monitor.intake.layouts.flag_or_event import doubt_about_outcome, looks_like_window_flag
from monitor.intake.layouts.rows import Dataset, loosely
from monitor.intake.sums import ByPeriod, Example, Found, FoundBy


def suspicions(dataset: Dataset) -> list[Suspicion]:
    """Of a dataset that is the whole book."""
    found = macro_suspicions(dataset.config, dataset.macro)
    if dataset.panel is None:
        return found
    names = dict.fromkeys(np.unique(dataset.panel["delivery"]).tolist(), "")
    return panel_suspicions(Profile(dataset, Faults(names))) + found


def panel_suspicions(profile: Profile) -> list[Suspicion]:
    dataset, faults = profile.dataset, profile.faults
    found = [
        *_respelt_ids(dataset, faults),
        *profile.out_of_range(),
        *profile.falling_pds(),
        *profile.column_faults(),
    ]
    if dataset.config.data.layout == "actions":
        found += _stray_actions(dataset, faults)
    elif dataset.config.data.loans:  # a loan's values stand still, and a young book may be empty
        found += profile.truncated()
    elif dataset.scored_rows:
        found += profile.of_scored_table()
    else:
        found += [*profile.skipped(), *profile.truncated(), *profile.resent()]
    found += _misread_flag(dataset, min(profile.periods, default=0), faults)
    return [each for each in found if each.check not in dataset.config.data.checks.skip]


def macro_suspicions(config: Config, macro: pd.DataFrame) -> list[Suspicion]:
    found = [each for name in macro for each in series_units(config.calendar, name, macro[name].dropna())]
    # Quarterly figures may be meant for a monthly panel.
    if len(steps := np.diff(macro.index)) and np.median(steps) == 1:
        found += gaps(config.calendar, macro.index.tolist(), "macro rows")
    return [each for each in found if each.check not in config.data.checks.skip]


def suspect_changes(config: Config, changes: Sequence[Change]) -> list[Suspicion]:
    """A file that restates the whole history can be wrong without any period standing out."""
    checks, found = config.data.checks, []
    for change in changes:
        text, many = change.describe(config.calendar), change.count >= FEWEST
        if change.what == "removed" and many and change.share > checks.vanished_share:
            message = f"{text}, {change.share:.0%} of those stored; is the file cut short?"
            found.append(Suspicion("truncated", change.first, "", message))
        if change.what == "lost" and many and change.share > 0.5:
            message = f"{text}, {change.share:.0%} of those stored; does the file hold the survivors only?"
            found.append(Suspicion("lost_defaults", change.first, "", message))
        # A macro series has few values, so there a short run that changes throughout is enough.
        wholesale = change.share > 0.5 and (many or (change.count >= 3 and change.share == 1))
        if wholesale and change.blanked > change.count / 2:
            message = f"{text}, {change.blanked:,} of them to missing; has the column been lost?"
            found.append(Suspicion("missing", change.first, change.column, message))
        if wholesale and change.flattened:
            message = f"{text}, all to one value; has the column been lost?"
            found.append(Suspicion("constant", change.first, change.column, message))
        if wholesale and abs(np.log(change.ratio)) > np.log(checks.unit_factor):
            message = f"{text}, to about {change.ratio:.3g} times the stored ones; has its unit changed?"
            found.append(Suspicion("unit", change.first, change.column, message))
    return [each for each in found if each.check not in checks.skip]


def _misread_flag(dataset: Dataset, first: int, faults: Faults) -> Iterator[Suspicion]:
    config, counted = dataset.config, None if dataset.counted_until < 0 else ~dataset.fresh
    doubt = looks_like_window_flag(dataset.rows, config, faults, counted)
    if window := config.outcome_periods:
        doubt = doubt_about_outcome(
            dataset.obligor, dataset.period, dataset.flag == Exit.DEFAULT, window, faults
        )
        doubt += (
            '. If it marks the period of a default, name it in [data] event, with layout = "rows"'
            * bool(doubt)
        )
    if doubt:
        yield Suspicion("outcome_flag", first, "", f"{config.data.event or config.data.outcome!r} {doubt}")


def _stray_actions(dataset: Dataset, faults: Faults) -> Iterator[Suspicion]:
    """A mistyped year would carry every rating forward to it."""
    dated, calendar = dataset.period[~dataset.rows.duplicated(["delivery", "row"])], dataset.config.calendar
    periods = faults.total("dates of actions", ByPeriod.count(dated)).periods
    usual = int(np.median(np.diff(periods))) if len(periods) > 2 else 0
    return gaps(calendar, periods.tolist(), "actions", max(3 * calendar.per_year, 5 * usual))


def _respelt_ids(dataset: Dataset, faults: Faults) -> Iterator[Suspicion]:
    by_delivery = faults.total("respelt", FoundBy(dict(_respelt_in_shard(dataset)))).of
    for delivery in sorted(by_delivery, key=int):
        found = by_delivery[delivery]
        message = (
            f"ids such as {found.first.obligor!r} ({found.count:,} in all) are written like "
            f"{found.first.text!r} in an earlier file, and would count as other obligors; have they "
            "lost leading zeros or changed case?"
        )
        yield Suspicion("ids", found.first.period, delivery, message)


def _respelt_in_shard(dataset: Dataset) -> Iterator[tuple[str, Found]]:
    """Ids that differ only in leading zeros or case, unless one file shows that they are two obligors."""
    if (alike := dataset.alike_ids).empty:
        return
    frames = [each for each in (dataset.rows, dataset.events) if each is not None and len(each)]
    rows = pd.concat(
        each.loc[each["obligor"].isin(alike), ["obligor", "delivery", "period"]].astype({"obligor": str})
        for each in frames
    )
    rows = rows.drop_duplicates(["obligor", "delivery"]).sort_values(["delivery", "obligor"])
    rows["loose"] = loosely(rows["obligor"])
    rows = rows[~rows["loose"].isin(rows["loose"][rows.duplicated(["loose", "delivery"])])]
    rows = rows.drop_duplicates("obligor")
    rows["former"] = rows.groupby("loose")["obligor"].transform("first")
    for delivery, found in rows[rows["obligor"] != rows["former"]].groupby("delivery"):
        first = found.iloc[0]
        example = Example(first["obligor"], int(first["period"]), "", 0, first["former"])
        yield str(delivery), Found(len(found), (example,))
