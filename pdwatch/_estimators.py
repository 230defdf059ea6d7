"""The kinds of model, each as a class that fits and predicts DataFrames."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from models.challengers.settings import (
    CoxSettings,
    LogLogisticSettings,
    StepwiseLogitSettings,
)
from models.data.transforms import Transform
from models.dfm.settings import SpotDfmSettings
from models.frailty.settings import FrailtySettings
from models.intensity.settings import ForwardIntensitySettings
from models.kind_settings import MIN_LEVEL_DEFAULTS
from models.sample.outcomes import check_choice
from pdwatch._classifier import Classifier
from pdwatch._estimator import Estimator
from pdwatch._saving import SavedFit, understood

Part = Literal["coefficients", "factors", "loadings"]


class ForwardIntensity(Estimator):
    """The forward-intensity model: a regression for each exit and each period ahead (Duan and Fulop 2013).

    Its PDs allow for other exits as a competing risk.

    Parameters
    ----------
    covariates : list of str
        The columns that explain defaults.
    transforms : dict of Transform, optional
        By covariate, how it is averaged or winsorized.
    term_structure : {"separate", "nelson_siegel"}, default "separate"
        Whether each period ahead has its own coefficients, or they lie on curves.
    fitted_horizon : int, optional
        Curves rest on the periods up to this one, and extrapolate beyond.
    categorical : list of str, optional
        Covariates whose numbers are codes. Text and pandas categoricals need not be listed.
    base_levels : dict, optional
        For a covariate in `categorical`, the level that the others are compared with.
    min_level_defaults : int, default 5
        Levels with fewer defaults are pooled.
    guard : bool, default False
        Forecast with covariates held to the window's range, and with doubtful macro effects shrunk.

    Examples
    --------
    >>> import pdwatch
    >>> panel = pdwatch.simulate(periods=36, default_rate=0.1).panel
    >>> model = pdwatch.ForwardIntensity(["dtd", "ni_ta"])
    >>> model.fit(panel, event_timing="next_period", other_exit_values=[2]).predict(panel).shape
    (36000, 12)
    """

    _kind = ForwardIntensitySettings

    def __init__(
        self,
        covariates: Sequence[str],
        *,
        transforms: Mapping[str, Transform] | None = None,
        term_structure: Literal["separate", "nelson_siegel"] = "separate",
        fitted_horizon: int | None = None,
        categorical: Sequence[str] = (),
        base_levels: Mapping[str, str] | None = None,
        min_level_defaults: int = MIN_LEVEL_DEFAULTS,
        guard: bool = False,
    ) -> None:
        super().__init__(
            covariates,
            guard=guard,
            transforms=transforms,
            term_structure=term_structure,
            fitted_horizon=fitted_horizon,
            categorical=categorical,
            base_levels=base_levels,
            min_level_defaults=min_level_defaults,
        )


class _Challenger(Estimator):
    def __init__(
        self,
        covariates: Sequence[str],
        *,
        transforms: Mapping[str, Transform] | None = None,
        categorical: Sequence[str] = (),
        base_levels: Mapping[str, str] | None = None,
        min_level_defaults: int = MIN_LEVEL_DEFAULTS,
    ) -> None:
        super().__init__(
            covariates,
            transforms=transforms,
            categorical=categorical,
            base_levels=base_levels,
            min_level_defaults=min_level_defaults,
        )


class Cox(_Challenger):
    """Proportional hazards for the lifetime that starts at each row. Its PDs treat other exits as censoring.

    Parameters
    ----------
    covariates : list of str
        The columns that explain defaults.
    transforms : dict of Transform, optional
        By covariate, how it is averaged or winsorized.
    categorical : list of str, optional
        Covariates whose numbers are codes. Text and pandas categoricals need not be listed.
    base_levels : dict, optional
        For a covariate in `categorical`, the level that the others are compared with.
    min_level_defaults : int, default 5
        Levels with fewer defaults are pooled.

    Examples
    --------
    >>> import pdwatch
    >>> panel = pdwatch.simulate(periods=36, default_rate=0.1).panel
    >>> model = pdwatch.Cox(["dtd", "ni_ta"])
    >>> model.fit(panel, event_timing="next_period", other_exit_values=[2]).predict(panel).shape
    (36000, 12)
    """

    _kind = CoxSettings


class LogLogistic(Estimator):
    """Proportional odds for the lifetime that starts at each row. Its PDs treat other exits as censoring.

    Parameters
    ----------
    covariates : list of str
        The columns that explain defaults.
    transforms : dict of Transform, optional
        By covariate, how it is averaged or winsorized.
    lifetimes : {"exact", "interval"}, default "exact"
        Whether a default is at the end of its period, or anywhere in it.
    categorical : list of str, optional
        Covariates whose numbers are codes. Text and pandas categoricals need not be listed.
    base_levels : dict, optional
        For a covariate in `categorical`, the level that the others are compared with.
    min_level_defaults : int, default 5
        Levels with fewer defaults are pooled.

    Examples
    --------
    >>> import pdwatch
    >>> panel = pdwatch.simulate(periods=36, default_rate=0.1).panel
    >>> model = pdwatch.LogLogistic(["dtd", "ni_ta"])
    >>> model.fit(panel, event_timing="next_period", other_exit_values=[2]).predict(panel).shape
    (36000, 12)
    """

    _kind = LogLogisticSettings

    def __init__(
        self,
        covariates: Sequence[str],
        *,
        transforms: Mapping[str, Transform] | None = None,
        lifetimes: Literal["exact", "interval"] = "exact",
        categorical: Sequence[str] = (),
        base_levels: Mapping[str, str] | None = None,
        min_level_defaults: int = MIN_LEVEL_DEFAULTS,
    ) -> None:
        super().__init__(
            covariates,
            transforms=transforms,
            lifetimes=lifetimes,
            categorical=categorical,
            base_levels=base_levels,
            min_level_defaults=min_level_defaults,
        )


class StepwiseLogit(_Challenger):
    """A logit for each period ahead; no terms are selected. Its PDs treat other exits as censoring.

    Parameters
    ----------
    covariates : list of str
        The columns that explain defaults.
    transforms : dict of Transform, optional
        By covariate, how it is averaged or winsorized.
    categorical : list of str, optional
        Covariates whose numbers are codes. Text and pandas categoricals need not be listed.
    base_levels : dict, optional
        For a covariate in `categorical`, the level that the others are compared with.
    min_level_defaults : int, default 5
        Levels with fewer defaults are pooled.

    Examples
    --------
    >>> import pdwatch
    >>> panel = pdwatch.simulate(periods=36, default_rate=0.1).panel
    >>> model = pdwatch.StepwiseLogit(["dtd", "ni_ta"])
    >>> model.fit(panel, event_timing="next_period", other_exit_values=[2]).predict(panel).shape
    (36000, 12)
    """

    _kind = StepwiseLogitSettings


class SpotDfm(Estimator):
    """One-period intensities, carried forward along paths of a dynamic factor model of the covariates.

    Parameters
    ----------
    covariates : list of str
        The columns that explain defaults.
    **settings
        The other fields of `models.SpotDfmSettings`, such as `difference` and `factors`.

    Examples
    --------
    >>> import pdwatch
    >>> panel = pdwatch.simulate(obligors=200, periods=36, default_rate=0.2).panel
    >>> model = pdwatch.SpotDfm(["dtd"], difference="auto", min_history="auto", factors=1, paths=64)
    >>> model.fit(panel, event_timing="next_period", other_exit_values=[2], horizon=3).predict(panel).shape
    (200, 3)
    """

    _kind = SpotDfmSettings
    _follows_economy = True

    def summary(self, part: Part = "coefficients") -> pd.DataFrame:
        """The "coefficients"; the "factors" by period; or the "loadings" on them by term and obligor.

        A row of loadings without an obligor is that of a macro covariate, or of all with a short history.
        """
        check_choice("part", part, Part)
        if part == "coefficients":
            return super().summary()
        fit = self.fit_
        names = [f"factor_{each + 1}" for each in range(fit.factors.shape[1])]
        if part == "factors":
            periods = range(fit.period - len(fit.factors) + 1, fit.period + 1)
            keys, values = {"period": list(map(self._calendar.label, periods))}, fit.factors
        else:
            is_own = fit.unit != fit.unit[:, -1:]
            is_own[:, -1] = True
            term, obligor = np.nonzero(is_own & ~fit.held[:, None])
            keys = {
                "term": [fit.terms[at].name for at in term],
                "obligor": list(np.array([*fit.obligors, None])[obligor]),
            }
            values = fit.dynamics.loadings[fit.unit[term, obligor]]
        return pd.DataFrame(keys | dict(zip(names, values.T, strict=True)))

    def _caption(self) -> str:
        return f'{self!r} See also summary("factors") and summary("loadings").'


class Frailty(Estimator):
    """Forward intensities with a shock that all obligors share. A fit on a large panel takes minutes.

    Parameters
    ----------
    covariates : list of str
        The columns that explain defaults.
    **settings
        The other fields of `models.FrailtySettings`, such as `specification` and `particles`.

    Examples
    --------
    >>> import pdwatch
    >>> panel = pdwatch.simulate(obligors=200, periods=24, default_rate=0.2).panel
    >>> model = pdwatch.Frailty(["dtd"], specification="DSW-F", particles=64, moves=2)
    >>> model.fit(panel, event_timing="next_period", other_exit_values=[2], horizon=3).predict(panel).shape
    (200, 3)
    """

    _kind = FrailtySettings
    _follows_economy = True


def load_fit(path: str | Path) -> Estimator:
    """Read a model that `save` has written. The file can run no code.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    ForwardIntensity, Cox, LogLogistic, StepwiseLogit, SpotDfm, Frailty or Classifier
        Fitted, as it was saved.

    Raises
    ------
    ValueError
        If the file is damaged, or holds something else.

    Examples
    --------
    >>> import pdwatch
    >>> panel = pdwatch.simulate(periods=36, default_rate=0.1).panel
    >>> model = pdwatch.Cox(["dtd"]).fit(panel, event_timing="next_period", other_exit_values=[2])
    >>> pdwatch.load_fit(model.save("cox.fit")).as_of_
    '2012-12'
    """
    saved = SavedFit.read(Path(path))
    classes = (ForwardIntensity, Cox, LogLogistic, StepwiseLogit, SpotDfm, Frailty, Classifier)
    kinds: dict[str, type[Estimator]] = {each._kind.model_fields["kind"].default: each for each in classes}
    with understood(Path(path)):
        return kinds[json.loads(saved.settings)["kind"]]._restored(saved)
