"""The result tables of a factor model. Every run declares them, so they load no model."""

from models.results import ResultTable


class DynamicsParameter(ResultTable, name="dynamics"):
    """A factor model's `reversion`, `feedback`, `factor_var` and `factor_persistence`, and each setting that
    was `chosen` for it.
    """

    parameter: str
    term: str
    estimate: float


class Factor(ResultTable, name="factors"):
    """Each factor in each period of the window."""

    period: str
    factor: int
    value: float


class CovariateFit(ResultTable, name="covariate_fit"):
    """A histogram of each series' correlation of fitted with observed values."""

    term: str
    lower: float
    upper: float
    series: int
    mean_correlation: float


class CovariatePath(ResultTable, name="covariate_paths"):
    """Each covariate's mean over the obligors in each period, after differencing."""

    term: str
    period: str
    observed: float
    fitted: float


class IntensityForm(ResultTable, name="intensity_form"):
    """Observed against fitted event rates, in ranges of the linear predictor."""

    exit: str
    log_intensity: float
    rows: int
    events: int
    observed: float
    fitted: float
