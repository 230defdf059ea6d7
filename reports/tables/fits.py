"""The fits."""

from math import nan

from models.results import ResultTable


class Coefficient(ResultTable, name="coefficients"):
    """Each term's estimate; the constant is `intercept`. `fitted` is the period of the latest refit. With
    macro terms, these and the intercept have a `period_std_error`, which allows for shocks to all obligors.
    """

    exit: str
    forward: int
    term: str
    estimate: float
    std_error: float
    fitted: str
    period_std_error: float = nan


class FitStatus(ResultTable, name="fits"):
    """How each regression of the latest refit went."""

    exit: str
    forward: int
    rows: int
    events: int
    status: str
    message: str
    fitted: str


class OutlierShare(ResultTable, name="outliers"):
    """The share of each continuous term's variance that the most extreme 1% of obligors hold."""

    term: str
    share: float


class LevelUse(ResultTable, name="levels"):
    """Each level of a categorical covariate in the fit that issued the PDs. `rows` and `defaults` are those
    of its window, and `obligors` have the level now. `treatment` is `own`, `rare`, `no_default` or `new`.
    The level has the coefficient of `group`, which is 0 if that is the `base`.
    """

    column: str
    level: str
    treatment: str
    group: str
    base: str
    rows: int
    defaults: int
    obligors: int
    fitted: str
