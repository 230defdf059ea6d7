"""The PDs against the default rates that followed."""

from math import nan

from models.results import ResultTable


class Outcome(ResultTable, name="outcomes"):
    """Expected and observed defaults of each matured cohort. `observed` counts every default, also the
    `unscored_defaults` of obligors without a forecast. With an exposure, both are given in money too, for
    the obligors that have a forecast. With weights, all are for the book that the sample stands for.
    """

    horizon: int
    cohort: str
    obligors: int
    expected: float
    observed: int
    unscored: int
    unscored_defaults: int
    expected_exposure: float
    defaulted_exposure: float


class Bucket(ResultTable, name="calibration", validation=True):
    """Predicted against observed default rates in each bucket of PDs."""

    horizon: int
    estimator: str
    bucket: int
    upper_pd: float
    rows: int
    defaults: int
    predicted: float
    observed: float
    std_error: float
    reason: str


class CalibrationTest(ResultTable, name="calibration_tests", validation=True):
    """Each test of calibration."""

    horizon: int
    test: str
    statistic: float
    degrees_of_freedom: int
    p_value: float
    intercept: float
    slope: float
    reason: str


class BrierScore(ResultTable, name="brier", validation=True):
    """The Brier score."""

    horizon: int
    estimate: float
    std_error: float
    skill: float
    reason: str


class Proposal(ResultTable, name="proposals", validation=True):
    """The means of the textbook recalibrations in `proposed_pds`."""

    horizon: int
    pd: float
    parametric: float
    by_bucket: float


class ProposedPd(ResultTable, name="proposed_pds", validation=True, derived=True):
    """Today's PDs with the proposed [remedy](remedies.md) (`proposed_pd`), at the horizon that is judged.
    `parametric` and `by_bucket` are the textbook recalibrations on the whole window, which have no record. It
    is made by `export`, and is not in the archive.
    """

    obligor: str
    horizon: int
    pd: float
    parametric: float
    by_bucket: float
    proposed_pd: float = nan
