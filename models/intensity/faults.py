"""Says which term keeps a regression from having an estimate, and why."""

from collections.abc import Sequence

import numpy as np

from models.compute.arrays import Bools, Floats
from models.intensity.sample import Sample, SamplePart

_EXTREME = 1e7  # in units of a term's range from its 10% to its 90% quantile


def aliased_terms(gram: Floats, estimable: Bools, names: Sequence[str], eventless: Bools, events: str) -> str:
    """Why each term that is not estimable was left out."""
    kept = np.flatnonzero(estimable)
    spread = np.sqrt(np.diag(gram))
    reasons = []
    for term in np.flatnonzero(~estimable).tolist():
        if eventless[term]:
            reasons.append(f"{names[term]} has no {events} there, and was taken as the base level")
            continue
        shares = np.abs(np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept, term])) * spread[kept]
        partners = [names[other] for other in kept[shares > 1e-4 * spread[term]] if other != 0]
        if not partners:
            why = "is constant in the window"
        elif len(partners) == 1:
            why = f"duplicates {partners[0]}"
        else:
            why = f"is a linear combination of {', '.join(partners)}"
        reasons.append(f"{names[term]} {why} and was left out")
    return "; ".join(reasons)


def separating_terms(
    sample: Sample, regression: int, estimable: Bools, last_step: Floats, names: Sequence[str], events: str
) -> str:
    """Why a regression did not converge: its likelihood keeps rising along some direction."""
    horizon = sample.horizon

    def ranges(part: SamplePart) -> Floats:
        sides = (part.x[rows] for rows in part.outcomes(regression, horizon))
        return np.array([[-x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)] for x in sides])

    survivors, leavers = np.max(list(sample.parts.map(ranges)), axis=0)
    apart = (survivors[1] <= -leavers[0]) | (leavers[1] <= -survivors[0])
    alone = [names[term] for term in np.flatnonzero(estimable)[1:] if apart[term]]
    if alone:
        return (
            f"{', '.join(alone)} separates the {events} from the other rows, so it has no finite coefficient"
        )
    if extreme := [names[term] for term in np.flatnonzero(sample.reach > _EXTREME).tolist()]:
        return (
            f"the coefficients do not settle, and {', '.join(extreme)} has values millions of times its "
            "usual spread: correct them, or winsorize it"
        )
    drift = np.abs(last_step[1:])
    moving = [name for name, size in zip(names[1:], drift, strict=True) if not size < 0.01 * drift.max()]
    return (
        f"the coefficients of {', '.join(moving)} do not settle: together these terms separate, or nearly "
        f"separate, the {sample.events[regression]} {events} from the other rows"
    )
