"""What a model issued, and how its intervals fared."""

from models.results import ResultTable


class ModelSummary(ResultTable, name="models"):
    """Each model. `issuing_fit` is the period of the fit that issued its PDs, and empty for an external
    model. Drift is measured against the period `baseline`.
    """

    kind: str
    description: str
    version: int
    reference: str
    approved_by: str
    refit: str
    refitted: bool
    issuing_fit: str
    obligors: int
    forecasts: int
    pd_horizon: int
    mean_pd: float
    baseline: str = ""

    @property
    def compared_with(self) -> str:
        return self.baseline or self.reference


class ListedObligor(ResultTable, name="watchlist"):
    """The `riskiest` obligors, and the `movers` whose PD has changed most since the period before."""

    list: str
    obligor: str
    horizon: int
    pd: float
    lower: float
    upper: float
    previous_pd: float


class ListedChange(ResultTable, name="watchlist_changes", validation=True):
    """For each obligor of the `watchlist`, the parts of `pd_changes`. They add up to the change of its PD."""

    obligor: str
    part: str
    subject: str
    change: float


class ListedPd(ResultTable, name="watchlist_pds", validation=True):
    """For each obligor of the `watchlist`, today's PD at every horizon, and those `issued` before."""

    obligor: str
    issued: str
    horizon: int
    pd: float


class IntervalScore(ResultTable, name="interval_scores"):
    """Each matured interval. It covers only the obligors that had a PD, so it is scored on `observed` less
    `unscored_defaults`. `excess`, `correlated` and the `own_` columns are about the model's own interval,
    without the common shock.
    """

    cohort: str
    segment: str
    horizon: int
    level: float
    expected: float
    lower: int
    upper: int
    observed: int
    unscored_defaults: int
    covered: bool
    above: bool
    coverage: float
    pit: float
    interval_score: float
    tail: float
    excess: bool
    replicates: int
    correlated: bool
    multiplier: float
    own_lower: int
    own_upper: int
    own_tail: float


class LossScore(ResultTable, name="loss_scores"):
    """Each matured interval of the loss. `observed` is `lgd` times the exposure that defaulted."""

    cohort: str
    segment: str
    horizon: int
    level: float
    lgd: float
    expected: float
    lower: float
    upper: float
    observed: float
    covered: bool


class PowerCurve(ResultTable, name="power_curves"):
    """The share of defaults caught when obligors are ranked by `pd`, and by the `width` of its interval."""

    horizon: int
    ranking: str
    share: float
    caught: float
    area: float


class WidthTerm(ResultTable, name="width_regression"):
    """The regression of default on the PD and the width of its interval."""

    horizon: int
    term: str
    estimate: float
    std_error: float
    p_value: float
    reason: str
