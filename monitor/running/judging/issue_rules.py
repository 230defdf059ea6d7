"""The two rules that need no outcome: what today's PDs rest on, and whether they have jumped."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from models.compute.arrays import Floats
from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.panel import Panel
from models.issuing.changes import PdChange
from models.issuing.support import ALL, Extrapolation
from models.judging.findings import Colour, Finding
from models.judging.ratio import Ratio
from models.protocol import pd_horizons
from models.sample.counting import Standing
from monitor.running.judging.evidence import Evidence

_UNSURE = 3.0  # standard errors within which a macro effect may be none


def extrapolation(evidence: Evidence) -> Iterator[Finding]:
    """Amber is halfway to red, in logs, but never within the tolerance."""
    rows, factor = list(evidence.results[Extrapolation]), evidence.config.alerts.rules.extrapolation.factor
    limits = max(factor**0.5, evidence.model.policy.tolerance), max(factor, evidence.model.policy.tolerance)
    if len(rows) < 2:
        return
    facts = {
        "expected": _expected(evidence.forecast).get(evidence.horizon, (0,))[0],
        "span": evidence.sample.span,
    }
    facts["has_guard"] = getattr(evidence.model.settings, "guard", True) is False
    whole = next(each for each in rows if each.covariate == ALL)
    if colour := _colour(whole.beyond, *limits):
        side = np.sign(np.log(whole.beyond))
        lead = max((each for each in rows if each is not whole), key=lambda each: side * np.log(each.beyond))
        yield Finding("out_of_range", colour, facts | {"row": lead, "beyond": whole.beyond})
    elif unsure := [each for each in rows if abs(np.log(each.factor)) < _UNSURE * each.std_error]:
        lead = max(unsure, key=lambda each: abs(np.log(each.factor)))
        if colour := _colour(lead.factor, limits[1], limits[1] ** 2):
            periods = evidence.config.calendar.span(evidence.model.fit_window(evidence.panel.as_of))
            ends = lead.factor * np.exp(np.array([-1.96, 1.96]) * lead.std_error)
            yield Finding(
                "few_periods", colour, facts | {"row": lead, "periods": periods, "ends": ends.tolist()}
            )


@dataclass(frozen=True)
class _Rates:
    """Of default in a year. The recent one has a 95% interval."""

    now: float
    before: float
    recent: tuple[float, float, float]
    defaults: float

    @property
    def gap(self) -> float:
        """The factor by which today's lies outside that interval."""
        return self.now / float(np.clip(self.now, *self.recent[1:])) if self.now else 1e-9


def pd_jump(evidence: Evidence) -> Iterator[Finding]:
    """PDs that jump toward the recent defaults have been mended, and those that stay far from them are the
    level's business. So both must be out of line. A term structure that explodes is so from its first day.
    A fit's first PDs have no record for the level to judge, so the recent defaults alone can make them amber.
    """
    model, as_of, calendar = evidence.model, evidence.panel.as_of, evidence.config.calendar
    factor, now = evidence.config.alerts.rules.pd_jump.factor, _expected(evidence.forecast)
    if evidence.horizon not in now or not (recent := _recent_defaults(evidence)):
        return
    before = _expected(
        model.marks.performing_forecast(evidence.panel, model.forecast_of(evidence.panel, as_of - 1), 1)
    )

    def yearly(sums: dict[int, tuple[float, float]], horizon: int) -> float:
        total, obligors = sums.get(horizon, (np.nan, 1))
        return float(-np.log1p(-np.clip(total / obligors, 0, 1 - 1e-9)) * calendar.per_year / horizon)

    amber, first, found = max(factor * 2 / 3, model.policy.tolerance), yearly(now, min(now)), []
    for horizon in sorted({evidence.horizon, max(now)}):
        rates = _Rates(yearly(now, horizon), yearly(before, horizon), *recent)
        side, rise = np.sign(np.log(rates.gap)), rates.now / (first + 1e-12)
        explodes = side > 0 and rise > amber and model.kind.fit_issues
        step = np.nan_to_num((rates.now + 1e-12) / (rates.before + 1e-12), nan=1) ** side
        step = factor * 0.99 if model.kind.fit_issues and not before else step
        facts = {
            "side": side,
            "span": calendar.span(horizon),
            "expected": now[horizon][0],
            "rates": rates,
            "first": first if explodes else None,
            "first_span": calendar.span(min(now)),
            "mover": _mover(evidence, side, horizon != evidence.horizon or explodes),
        }
        found.append((min(rates.gap**side, max(step, rise * explodes)), side, facts))
    size, side, facts = max(found, key=lambda each: each[0])
    if colour := _colour(max(size, 1), amber, factor):
        yield Finding("pd_jump", "amber" if model.policy.conservative and side > 0 else colour, facts)


def _colour(factor: float, amber: float, red: float) -> Colour | None:
    size = max(factor, 1 / (factor + 1e-300))
    return "red" if size > max(red, amber) else "amber" if size > amber else None


def _expected(forecast: Shards[pd.DataFrame]) -> dict[int, tuple[float, float]]:
    """By horizon, the sum of the PDs and their number."""
    sums = forecast.sum(
        lambda frame: {
            each: (frame[f"pd_{each}"].sum(), frame[f"pd_{each}"].count()) for each in pd_horizons(frame)
        }
    )
    return {horizon: each for horizon, each in sums.items() if each[1]}


def _recent_defaults(evidence: Evidence) -> tuple[tuple[float, float, float], float] | None:
    """The last year's, or in a scored table the latest cohort's: their rate with its interval, and their
    number.

    Weights would make the rate incomparable with the PDs' plain sum.
    """
    sample, per_year = evidence.sample, evidence.config.calendar.per_year
    if sample.timed:
        defaults, periods = evidence.panel.sum(partial(_exits, per_year))
        years = periods / per_year
    else:
        totals = sample.totals(sample.latest_cohort.periods)
        defaults = totals.flagged[Standing.JUDGED]
        years = (totals.rows[Standing.JUDGED] - defaults / 2) * sample.outcome_months / 12
    if not years or evidence.book.silence:
        return None
    return Ratio(defaults, years, 0.0).estimates, defaults


def _exits(per_year: int, panel: Panel) -> Floats:
    periods = range(max(panel.as_of - per_year, panel.since), panel.as_of)
    defaults = sum(panel.exits_in(each + 1, Exit.DEFAULT) for each in periods)
    return np.array([defaults, panel.sizes(periods).sum()], float)


def _mover(evidence: Evidence, side: float, is_later: bool) -> PdChange | Extrapolation | None:
    """What has moved the PDs most that way. Later horizons go astray with the least sure macro effect."""
    macro = [each for each in evidence.results[Extrapolation] if each.std_error > 0]
    if is_later and macro:
        return max(macro, key=lambda each: each.std_error)
    largest = max(evidence.results[PdChange], key=lambda each: side * each.change, default=None)
    return largest if largest and largest.part != "other" and side * largest.change > 0 else None
