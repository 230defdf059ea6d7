"""Outcomes that should be known and are not: those that have stopped coming, and single missing ones."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from models.compute.arrays import Bools, Floats
from models.data.exits import Exit
from models.sample.cohorts import Cohorts
from models.sample.counting import Standing, standing_of
from models.sample.sample import Sample

_MONTHS_OF_GRACE = 2  # flags are often made a month or two after their window has ended
_OVERDUE_DEFAULTS = 10  # at the book's own rate. By chance and the cycle, none comes once in 2,000 times
_ODDS = 10  # by so much, a missing outcome may always be likelier a default than its PD says
_TRIFLE = 0.02  # of the known defaults


@dataclass(frozen=True)
class Silence:
    """Nothing has been heard since the outcomes of the period `since` were due.

    `defaults` would have come by now at the book's own rate. It is 0 if the flags themselves are missing.
    """

    since: int
    defaults: float = 0.0


def silence_of(sample: Sample) -> Silence | None:
    """An event panel cannot tell a missing default from none, so there only their number shows it."""
    wait = 1 if sample.timed else sample.horizon
    due = [each for each in sample.periods if each + wait <= sample.as_of and _awaited(sample, each)]
    sums, cut = [sample.sums[each] for each in due], len(due)
    known = np.array([each.rows[: Standing.NO_OUTCOME].sum() for each in sums])
    if not sample.timed:
        cut = _thin_from(known, np.array([_awaited(sample, each) for each in due]))
    defaults = np.array([each.prompt if sample.timed else each.flagged.sum() for each in sums[:cut]])
    heard = np.flatnonzero(defaults)
    quiet = int(heard[-1]) + 1 if len(heard) else 0
    if quiet < cut:
        overdue = _overdue_defaults(sample, defaults[:quiet], known[:cut]) if quiet else 0.0
        # Some books record their defaults only now and then.
        is_unusual = overdue >= _OVERDUE_DEFAULTS and cut - quiet >= np.diff(heard).max(initial=1)
        if is_unusual or (sample.was_silent and cut == len(due)):
            return Silence(due[quiet] + wait, max(overdue, _OVERDUE_DEFAULTS))
    if cut == len(due):
        return None
    months = (sample.as_of - due[cut] - wait + 1) * 12 / sample.calendar.per_year
    return Silence(due[cut] + wait) if months > _MONTHS_OF_GRACE else None


def before(sample: Sample, silence: Silence) -> Sample:
    """As it stood when the last outcomes came."""
    as_of = silence.since - 1

    def cut(rows: Cohorts) -> Cohorts:
        seen = as_of - rows.period
        return rows.but(
            lifetime=np.minimum(rows.lifetime, seen),
            exit=np.where(rows.lifetime > seen, np.int8(Exit.NONE), rows.exit),
        )

    return replace(
        sample,
        issued=sample.issued.view(cut) if sample.timed else sample.issued,
        periods=[each for each in sample.periods if each < as_of],
        as_of=as_of,
        was_silent=False,
    )


def _awaited(sample: Sample, period: int) -> float:
    return float(sample.sums[period].rows[: Standing.NO_OUTCOME + 1].sum())


def _thin_from(known: Floats, rows: Floats) -> int:
    """The first cohort from which on none has more than half the share of flags that those before had."""
    usual = np.r_[0, known.cumsum() / rows.cumsum()][:-1]
    best = np.maximum.accumulate((known / rows)[::-1])[::-1]
    return int(np.r_[best <= usual / 2, True].argmax())


def _overdue_defaults(sample: Sample, defaults: Floats, rows: Floats) -> float:
    """In the cohorts after those that have `defaults`, at the lower of their rate and their last year's."""
    earlier, later, year = (
        rows[: len(defaults)],
        rows[len(defaults) :],
        slice(-sample.calendar.per_year, None),
    )
    rate = min(defaults[each].sum() / max(earlier[each].sum(), 1) for each in (slice(None), year))
    # Snapshots flag one default in a whole window of cohorts.
    return float(rate * (later[0] + later[1:].sum() / (1 if sample.timed else sample.horizon)))


@dataclass(frozen=True)
class MissingOutcomes:
    """So many `rows` have a forecast and no outcome, which is a `share` of all. None of them may be a
    default, or as many as the share `worst`. That is `odds` times what their PDs say.
    """

    rows: int
    share: float
    worst: float
    odds: float

    def filled(self, sample: Sample, *, with_defaults: bool, by_pd: bool = True) -> Sample:
        """With one end of the plausible outcomes. Unless `by_pd`, their defaults ignore the forecast."""
        horizon, as_of, timed, odds = sample.horizon, sample.as_of, sample.timed, self.odds
        worst, by_pd = self.worst, by_pd and sample.has_pds

        def fill(rows: Cohorts) -> Cohorts:
            missing, lost_in = _is_missing(rows, horizon, timed), rows.lifetime
            rows = rows.but(
                lifetime=np.where(missing, np.minimum(horizon, as_of - rows.period), lost_in),
                exit=np.where(missing, np.int8(Exit.NONE), rows.exit),
                exposure=None,
                path=None,
            )
            if not with_defaults:
                return rows
            # A missing row becomes two, a default and a survivor, which share its weight.
            source, at = np.arange(len(rows)).repeat(1 + missing), np.flatnonzero(missing)
            pds = rows.score[at].clip(1e-6, 1) if by_pd else np.zeros(len(at))
            chance = (odds * pds / (1 - pds + odds * pds) if by_pd else pds + worst).clip(1e-9, 1 - 1e-9)
            rows, share, first = rows.take(source), np.ones(len(source)), at + np.arange(len(at))
            share[first], share[first + 1], rows.exit[first] = chance, 1 - chance, Exit.DEFAULT
            if timed:
                rows.lifetime[first] = lost_in[at].clip(1)
            return rows.reweighted(share)

        return replace(sample, issued=sample.issued.view(fill), periods=sample.evidence)


def missing_outcomes(sample: Sample) -> MissingOutcomes | None:
    """None if they are too few to matter. A cohort without any outcome says nothing of who lacks one.

    Defaulters have worse forecasts than the others. So the missing rows can be told from a random draw, and
    the more their forecasts differ from the survivors', either way, the more of them may be defaults.
    """
    periods = [each for each in sample.evidence if each >= sample.since]
    totals = sample.totals(periods)
    if not (sample.timed and totals.censored) and not totals.rows[Standing.NO_OUTCOME]:
        return None
    moments = partial(_moments, periods, sample.horizon, sample.timed, sample.has_pds)
    sums, rows, obligors = sample.issued.sum(moments)
    (missing, defaults, others), everyone = sums[:, 0], sums[:, 0].sum()
    if not rows:
        return None
    own, bad, good = sums[:, 1] / np.maximum(sums[:, 0], 1e-100)
    spread = np.sqrt(max(sums[:, 2].sum() / everyone - (sums[:, 1].sum() / everyone) ** 2, 0))
    distance = abs(own - good) + 2 * spread / np.sqrt(obligors)
    selected = distance / (bad - good) if defaults and others and distance < bad - good else 1.0
    usual = sums[0, 3] / missing if sample.has_pds else defaults / max(defaults + others, 1e-100)
    usual = float(np.clip(usual, 1e-6, 1 - 1e-6))
    odds = max(_ODDS, selected / max(1 - selected, 1e-9) * (1 - usual) / usual)
    worst = odds * usual / (1 - usual + odds * usual)
    if worst * missing < _TRIFLE * defaults:
        return None
    return MissingOutcomes(rows, float(missing / everyone), float(worst), float(odds))


def _is_missing(rows: Cohorts, horizon: int, timed: bool) -> Bools:
    """An obligor that is lost from view may have defaulted in the very period in which it vanished."""
    standing = standing_of(rows)
    lost = (standing == Standing.JUDGED) & (rows.exit == Exit.CENSORED) & (rows.lifetime <= horizon) & timed
    return lost | ((standing == Standing.NO_OUTCOME) & ~np.isnan(rows.score))


def _moments(
    periods: list[int], horizon: int, timed: bool, has_pds: bool, rows: Cohorts
) -> tuple[Floats, int, int]:
    """For the missing rows, the defaults and the others: the sums of 1, the risk, its square and the PD.
    Then how many rows are missing, and how many obligors they have.
    """
    counted = np.isin(rows.period, periods) & np.isfinite(rows.score)
    missing = _is_missing(rows, horizon, timed) & counted
    known, defaulted = counted & ~missing & (standing_of(rows) == Standing.JUDGED), rows.defaulted(horizon)
    sums = []
    for kind in (missing, known & defaulted, known & ~defaulted):
        score = rows.score[kind].astype(float)
        risk = np.log(score.clip(1e-5, 1)) if has_pds else score
        weight = np.ones(len(score)) if rows.weight is None else rows.weight[kind]
        sums.append([weight.sum(), weight @ risk, weight @ risk**2, weight @ score])
    return np.array(sums), int(missing.sum()), len(np.unique(rows.obligor[missing]))
