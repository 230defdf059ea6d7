"""Capital and expected loss under Basel's internal ratings-based approach, from one-year PDs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from models.backtesting.calibration import checked_pds
from models.compute.arrays import Floats
from models.compute.frames import plain
from models.policy import ExposureClass
from models.sample.outcomes import check_choice

PORTFOLIO = "all"
# The maturity adjustment has a pole at a PD of 3e-6, so below this PD it is held at its value here.
_LOWEST_ADJUSTED_PD = 1e-5
# That of the safest obligors, that of the riskiest, and how fast the one turns into the other.
_CORRELATIONS = {
    "corporate": (0.24, 0.12, 50),
    "mortgage": (0.15, 0.15, 1),
    "revolving": (0.04, 0.04, 1),
    "other_retail": (0.16, 0.03, 35),
}


def asset_correlation(pds: ArrayLike, exposure_class: ExposureClass = "corporate") -> Floats:
    safest, riskiest, pace = _CORRELATIONS[exposure_class]
    return safest + (riskiest - safest) * np.expm1(-pace * checked_pds(pds)) / np.expm1(-pace)


def basel_capital(
    pds: ArrayLike,
    *,
    lgd: float | Floats = 0.45,
    maturity: float | Floats = 2.5,
    floor: float = 0.0,
    exposure_class: ExposureClass = "corporate",
) -> Floats:
    """Capital per unit of exposure under the internal ratings-based approach, without any scaling factor.

    Parameters
    ----------
    pds : array-like
        One-year PDs.
    lgd : float or array, default 0.45
        The loss given default.
    maturity : float or array, default 2.5
        In years, from 1 to 5. Only corporate exposures are adjusted for it.
    floor : float, default 0.0
        PDs are first raised to this.
    exposure_class : {"corporate", "mortgage", "revolving", "other_retail"}, default "corporate"
        Banks and sovereigns have the corporate formula.

    Returns
    -------
    ndarray
        The capital for each PD. Its risk weight is 12.5 times that.

    Examples
    --------
    >>> import models
    >>> (12.5 * models.basel_capital([0.01, 0.05])).round(4).tolist()
    [0.9232, 1.4985]
    """
    check_choice("exposure_class", exposure_class, ExposureClass)
    if not (np.all((lgd >= 0) & (lgd <= 1) & (maturity >= 1) & (maturity <= 5)) and 0 <= floor < 1):
        raise ValueError("lgd and floor must lie between 0 and 1, and maturity between 1 and 5 years.")
    values = np.maximum(checked_pds(pds), floor)
    correlation = asset_correlation(values, exposure_class)
    stressed = (special.ndtri(values) + np.sqrt(correlation) * special.ndtri(0.999)) / np.sqrt(
        1 - correlation
    )
    slope = (0.11852 - 0.05478 * np.log(np.maximum(values, _LOWEST_ADJUSTED_PD))) ** 2
    slope *= exposure_class == "corporate"
    return (
        lgd
        * np.maximum(special.ndtr(stressed) - values, 0)
        * (1 + (maturity - 2.5) * slope)
        / (1 - 1.5 * slope)
    )


def capital_table(
    estimates: Mapping[str, pd.DataFrame],
    exposure: Mapping[str, float],
    *,
    lgd: float = 0.45,
    maturity: float = 2.5,
    floor: float = 0.0,
    exposure_class: ExposureClass = "corporate",
) -> pd.DataFrame:
    """The capital and the expected loss that each estimate of the grades' PDs leads to.

    Parameters
    ----------
    estimates : dict of DataFrame
        By name. Each has the columns grade and pd, and a row for each grade.
    exposure : dict
        An amount or a count for each grade.
    lgd : float, default 0.45
        The loss given default.
    maturity : float, default 2.5
        In years, from 1 to 5.
    floor : float, default 0.0
        PDs are first raised to this.
    exposure_class : {"corporate", "mortgage", "revolving", "other_retail"}, default "corporate"
        Whose formula applies.

    Returns
    -------
    DataFrame
        Columns estimator, grade, exposure, pd, capital, expected_loss and reason, per unit of exposure. Each
        estimator ends with the exposure-weighted grade "all".

    Examples
    --------
    >>> import models, pandas as pd
    >>> issued = pd.DataFrame({"grade": ["A", "B"], "pd": [0.01, 0.05]})
    >>> models.capital_table({"issued": issued}, {"A": 75, "B": 25})["capital"].round(3).tolist()
    [0.074, 0.12, 0.085]
    """
    amounts = pd.Series(exposure, dtype=np.float64)
    if not estimates or not (np.isfinite(amounts) & (amounts >= 0)).all():
        raise ValueError("Give at least one estimate, and exposures that are finite and not negative.")
    parts = []
    for name, estimate in zip(estimates, map(plain, estimates.values()), strict=True):
        if not estimate["grade"].is_unique:
            raise ValueError(f"{name!r} has several PDs for a grade. Keep one segment's one-year PDs.")
        pds = np.maximum(estimate.set_index("grade")["pd"].reindex(amounts.index).astype(np.float64), floor)
        capital = basel_capital(pds, lgd=lgd, maturity=maturity, exposure_class=exposure_class)
        table = pd.DataFrame({"exposure": amounts, "pd": pds, "capital": capital, "expected_loss": lgd * pds})
        held = table[amounts > 0]
        total = held.mul(held["exposure"] / amounts.sum(), axis=0).sum(skipna=False, min_count=1)
        total = total.clip(upper=held.max())  # the weights add up to 1 only within rounding
        total["exposure"] = amounts.sum()
        table = pd.concat([table, total.to_frame(PORTFOLIO).T])
        reasons = ["the grade has no PD"] * len(amounts) + [
            "a grade with exposure has no PD" if len(held) else "no exposure"
        ]
        table["reason"] = np.where(table["pd"].isna(), reasons, "")
        parts.append(table.rename_axis("grade").reset_index())
        parts[-1].insert(0, "estimator", name)
    return pd.concat(parts, ignore_index=True)
