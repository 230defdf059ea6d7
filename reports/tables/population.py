"""How the population has moved, and what each input is worth."""

from models.results import ResultTable


class Drift(ResultTable, name="drift"):
    """Each covariate, input, score or PD against the reference's period. A categorical one has no median."""

    variable: str
    role: str
    psi: float
    limit: float
    reference_missing: float
    missing: float
    reference_median: float
    median: float
    reason: str


class DriftBin(ResultTable, name="drift_bins"):
    """The bins of each population stability index."""

    variable: str
    bin: str
    reference_share: float
    share: float


class InputSummary(ResultTable, name="inputs", validation=True):
    """Each input of an external model. `missing` is its share of today's obligors, and `psi` with its `limit`
    compares today with the reference. The `information_value` and the `gini` are for default within
    `horizon`, on the `rows` of the window's matured cohorts. `higher_is` is `riskier` or `safer`, and empty
    for levels.
    """

    input: str
    categorical: bool
    missing: float
    reference_missing: float
    psi: float
    limit: float
    horizon: int
    rows: int
    defaults: int
    information_value: float
    gini: float
    std_error: float
    higher_is: str
    reason: str


class InputBin(ResultTable, name="input_bins", validation=True):
    """The bins of each input's information value. A positive `weight_of_evidence` is safer than the book."""

    input: str
    bin: str
    share: float
    default_rate: float
    weight_of_evidence: float
