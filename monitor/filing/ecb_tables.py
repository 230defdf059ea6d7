"""The tables of the ECB's return, from the counts of a year. A missing figure is NaN, with a reason."""

from collections.abc import Collection, Iterator, Sequence
from math import nan

import numpy as np
from scipy import special

from models.grades import ecb
from models.grades.capital import PORTFOLIO
from models.grades.ecb import TOO_FEW, grade_auc
from models.results import ResultTable, Rows
from models.words import counted
from monitor.config.validation import FilingSettings
from monitor.filing.customers import EXITS, EcbCounts
from reports.tables.ecb import (
    EcbAuc,
    EcbBandwidth,
    EcbCalibration,
    EcbConcentration,
    EcbCustomers,
    EcbMigration,
    EcbPortfolio,
)

POOLED_YEARS = 3
_NO_PD = "the model has no one-year PD"
_NO_EXPOSURE = "no exposure is given; name its column in [data] exposure"
_NO_END = "no customer of the start has a grade at the end of the year"
_EXCLUSIONS = ("process_deficiency", "outdated_rating", "transferred_rating")
_ONLY_IF_ANY = (
    *("already_in_default", "no_exposure", "under_other_model"),
    *("outcome_unknown", "lost_from_view", "default_without_event"),
)


def ecb_tables(
    years: Sequence[EcbCounts], names: Sequence[str], settings: FilingSettings, told: Collection[str]
) -> Iterator[Rows[ResultTable]]:
    """`years` has the latest first. `told` are the optional keys whose column has a value in that year."""
    counts = years[0]
    names = [f"{name} (grade)" if name in EXITS else name for name in names]
    (customers, defaults, _), earlier = counts.items["all"], years[1].items["all"][1] if years[1:] else nan
    start = EcbPortfolio("start", customers, len(names), earlier)
    yield EcbPortfolio.of([start, EcbPortfolio("end", counts.last_customers or nan, len(names), defaults)])
    yield EcbCustomers.of(_customers(counts, settings, told))
    yield EcbCalibration.of(_calibration(counts, names))
    yield EcbAuc.of(_auc(years, span, settings.development_auc) for span in (1, POOLED_YEARS))
    untold = "" if "other_model" in told else _untold(settings, "other_model")
    yield EcbMigration.of(_migration(counts, names, untold))
    yield EcbBandwidth.of(_bandwidths(counts))
    yield EcbConcentration.of(_concentration(counts, settings.development_cv))


def _untold(settings: FilingSettings, *keys: str) -> str:
    if named := [column for key in keys if (column := getattr(settings, key))]:
        return f"the column {named[0]!r} has no value for this year"
    return f"no column is named in [filing.MODEL] {' or '.join(keys)}"


def _customers(counts: EcbCounts, settings: FilingSettings, told: Collection[str]) -> Iterator[EcbCustomers]:
    for item, (obligors, defaults, pds) in ((key, each.tolist()) for key, each in counts.items.items()):
        if item in _ONLY_IF_ANY:
            if obligors:
                yield EcbCustomers(item, obligors)
            continue
        keys = ("model_grade", item) if item == "overridden" else (item,)
        untold = "" if item in ("all", "sample") or set(keys) & set(told) else _untold(settings, *keys)
        share = obligors / counts.items["all" if item in ("all", "sample", *_EXCLUSIONS) else "sample"][0]
        if item == "process_deficiency" and (obligors or not untold):
            reason = untold and f"only customers without a rating or an outcome are counted, since {untold}"
            yield EcbCustomers(item, obligors, share, reason=reason)
        elif untold:
            yield EcbCustomers(item, reason=untold)
        elif item == "overridden" and item not in told and (unknown := counts.without_model_grade):
            reason = f"the grade before overrides of {counted(unknown, 'customer')} is not known"
            known = unknown < counts.obligors.sum()
            yield (
                EcbCustomers(item, obligors, share, reason=reason)
                if known
                else EcbCustomers(item, reason=reason)
            )
        elif item in ("all", "overridden", "technical_default"):
            yield EcbCustomers(item, obligors, share)
        else:
            reason = "there are none" if not obligors else _NO_PD if np.isnan(pds) else ""
            yield EcbCustomers(item, obligors, share, pds / obligors if obligors else nan, defaults, reason)


def _calibration(counts: EcbCounts, names: Sequence[str]) -> Iterator[EcbCalibration]:
    columns = np.array(
        [counts.obligors, counts.defaults, counts.pds, counts.exposure, counts.without_exposure]
    )
    has_exposure = counts.without_exposure.sum() < counts.obligors.sum()
    for name, row in zip([*names, PORTFOLIO], [*columns.T, columns.sum(axis=1)], strict=True):
        obligors, defaults, pds, exposure, unknown = row.tolist()
        mean = pds / obligors if obligors else nan
        reasons = ["the grade has no customers" if not obligors else _NO_PD if np.isnan(mean) else ""]
        if not has_exposure:
            reasons.append(_NO_EXPOSURE * (name == PORTFOLIO))
        elif unknown:
            reasons.append(f"the exposure of {counted(int(unknown), 'customer')} is not known")
        yield EcbCalibration(
            name,
            mean,
            int(obligors),
            int(defaults),
            ecb.jeffreys(mean, obligors, defaults),
            exposure if has_exposure and (not obligors or unknown < obligors) else nan,
            "; ".join(filter(None, reasons)),
        )


def _auc(years: Sequence[EcbCounts], span: int, development: float | None) -> EcbAuc:
    reference = nan if development is None else development
    if len(years) < span:
        return EcbAuc(
            span, development_auc=reference, reason=f"the ratings cover only {counted(len(years), 'year')}"
        )
    obligors, defaults = np.sum([(each.obligors, each.defaults) for each in years[:span]], axis=0)
    auc = grade_auc(obligors - defaults, defaults)
    statistic = (reference - auc.value) / np.sqrt(auc.variance) if auc.variance > 0 else nan
    reason = "[filing.MODEL] development_auc is not set" if development is None else ""
    if not auc.variance > 0:
        reason = TOO_FEW if np.isnan(auc.variance) else "the variance is 0, so there is no test"
    numbers = auc.value, auc.variance, reference, statistic, float(special.ndtr(-statistic))
    return EcbAuc(span, obligors.sum(), defaults.sum(), *numbers, reason)


def _migration(counts: EcbCounts, names: Sequence[str], untold: str) -> Iterator[EcbMigration]:
    """Without the flag for another model, such customers cannot be told from those who have left."""
    moves, size = counts.moves.copy(), len(names)
    z, reasons = ecb.migration_z(counts.moves), [""] * (size + 3)
    if not counts.at_end:
        moves[:, np.arange(size + 3) != size], z[:] = nan, nan
        reasons = [_NO_END * (column != size) for column in range(size + 3)]
    elif untold:
        reasons[-2:] = untold, "includes any who left for another model"
        if moves[:, -2].any():
            reasons[-2] = f"only customers who are no longer rated are counted, since {untold}"
        else:
            moves[:, -2] = nan
    if unflagged := int(counts.items["default_without_event"][0]):
        reasons[size] = (
            f"includes {counted(unflagged, 'customer')} in default at the end without a default event"
        )
    shares = moves / np.where(counts.obligors > 0, counts.obligors, nan)[:, None]
    for row, source in enumerate(names):
        for column, target in enumerate([*names, *EXITS]):
            numbers = moves[row, column], shares[row, column], z[row, column], special.ndtr(z[row, column])
            yield EcbMigration(source, target, *numbers, reasons[column])


def _bandwidths(counts: EcbCounts) -> Iterator[EcbBandwidth]:
    square = counts.moves[:, : len(counts.moves)]
    for side, moves, word in (("upper", np.triu(square, 1), "down"), ("lower", np.tril(square, -1), "up")):
        reason = _NO_END if not counts.at_end else "" if moves.any() else f"there is no {word}grade"
        yield EcbBandwidth(side, ecb.bandwidth(moves), reason)


def _concentration(counts: EcbCounts, development: float | None) -> Iterator[EcbConcentration]:
    cv, reference = ecb.variation(counts.obligors), nan if development is None else development
    p_value = ecb.concentration_p_value(cv, reference, len(counts.obligors))
    reason = "[filing.MODEL] development_cv is not set" if development is None else ""
    if not reason and np.isnan(p_value):
        reason = "the spread is exactly even, so there is no test"
    yield EcbConcentration("number", ecb.herfindahl(counts.obligors), cv, reference, p_value, reason)
    unknown = int(counts.without_exposure.sum())
    if not counts.exposure.any():
        yield EcbConcentration("exposure", reason=_NO_EXPOSURE)
        return
    reason = f"the exposure of {counted(unknown, 'customer')} is not known" if unknown else ""
    yield EcbConcentration(
        "exposure", ecb.herfindahl(counts.exposure), ecb.variation(counts.exposure), reason=reason
    )
