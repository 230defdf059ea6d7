"""Does the model separate defaulters from the others well enough?

Open cohorts are judged by Harrell's C, which has the accuracy ratio's scale and allows for the time that they
lack. They show first when a ranking breaks, and when it has been mended.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.judging.book import Book
from models.judging.doubts import with_doubts
from models.judging.findings import LARGEST_MISSED, POWER_Z, Colour, Finding, KeyFigure
from models.policy import Limits, Policy
from models.ranking.curves import roc_curve
from models.ranking.discrimination import accuracy_of
from models.ranking.inference import accuracy_interval
from models.sample.outcomes import Measure
from models.sample.sample import LAST_YEAR, Sample, Subsample


class RankingFigure(NamedTuple):
    figure: KeyFigure
    defaulters: int

    def detectable(self, limits: Limits) -> float:
        """How far below the amber limit it would have to be, as a factor. A weak score's standard error
        follows from the number of defaulters alone.
        """
        missed = limits.amber - POWER_Z / np.sqrt(3 * self.defaulters)
        return limits.amber / missed if missed > 0 else np.inf if limits.amber else 1.0


def ranking_of(sample: Sample, part: Subsample, policy: Policy) -> RankingFigure:
    """What cannot be measured is NaN."""
    measure: Measure = "harrell_c" if part.name == LAST_YEAR and sample.timed else "accuracy_ratio"
    index = accuracy_of(part).pooled(measure)
    lower, upper = accuracy_interval(index.estimate, index.jackknife_std_error, index.defaulters)
    first, last = (sample.label(part.periods[at]) if part.periods else "" for at in (0, -1))
    limit = policy.accuracy_ratio.amber
    figure = KeyFigure(part.name, measure, index.estimate, lower, upper, limit=limit, first=first, last=last)
    return RankingFigure(figure, index.defaulters)


def check_ranking(sample: Sample, policy: Policy) -> list[Finding]:
    return with_doubts(Book(sample, policy), lambda book: list(_check(book.sample, policy)), of_ranking=True)


def _check(sample: Sample, policy: Policy) -> Iterator[Finding]:
    limits = policy.accuracy_ratio

    def measured(part: Subsample) -> RankingFigure | None:
        ranking = ranking_of(sample, part, policy)
        return None if np.isnan(ranking.figure.lower) else ranking

    whole = measured(sample.window)
    latest = None if sample.last_year.periods == sample.window.periods else measured(sample.last_year)
    mended = (
        latest if whole and latest and latest.figure.lower > max(whole.figure.upper, limits.red) else None
    )
    if whole and latest and latest.figure.upper < limits.amber <= whole.figure.value:
        yield _judged(sample, latest, limits)
    elif whole:
        yield _judged(sample, whole, limits, mended)
    elif latest:
        yield _judged(sample, latest, limits, provisional=not sample.window.size)
    else:
        is_followed = sample.window.size or sample.last_year.size
        claim = "ranking_few_defaults" if is_followed else "ranking_nothing"
        yield Finding(claim, "grey", question="ranking", subject="accuracy_ratio")
    if whole and policy.ks:
        ks = roc_curve(accuracy_of(sample.window).scores, sample.horizon).ks
        # Dvoretzky, Kiefer and Wolfowitz bound the error of the defaulters' distribution, the thin one.
        margin = float(np.sqrt(np.log(2 / 0.05) / (2 * whole.defaulters)))
        figure = replace(
            whole.figure, figure="ks", value=ks, lower=max(ks - margin, 0), upper=min(ks + margin, 1)
        )
        yield replace(_judged(sample, whole._replace(figure=figure), policy.ks, mended), cause="ks")


def _judged(
    sample: Sample,
    ranking: RankingFigure,
    limits: Limits,
    mended: RankingFigure | None = None,
    *,
    provisional: bool = False,
) -> Finding:
    figure, detectable = replace(ranking.figure, limit=limits.amber), ranking.detectable(limits)
    colour: Colour = "amber"
    if figure.upper >= limits.amber and detectable > LARGEST_MISSED:
        claim, colour = "ranking_few_defaults", "grey"
    elif figure.value >= limits.amber:
        claim, colour = "ranking_good", "green"
    elif mended:
        claim = "ranking_past"
    elif figure.upper < limits.red and not provisional:
        claim, colour = "ranking_reversed" if figure.upper < 0 else "ranking_useless", "red"
        figure = replace(figure, limit=limits.red)
    else:
        claim = "ranking_provisional" if figure.upper < limits.red else "ranking_poor"
    facts = {"sample": sample, "defaulters": ranking.defaulters, "mended": mended and mended.figure}
    return Finding(claim, colour, facts, "ranking", figure.figure, figure, detectable)
