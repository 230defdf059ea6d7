"""The ECB's return. A missing figure is NaN, with a reason."""

from math import nan

from models.results import ResultTable


class EcbPortfolio(ResultTable, name="ecb_portfolio", filed="ecb"):
    """The ECB's return: the customers before exclusions at the `start` and the `end` of the year, and the
    `defaults` of the year up to that `date`.
    """

    date: str
    obligors: float
    grades: int
    defaults: float


class EcbCustomers(ResultTable, name="ecb_customers", filed="ecb"):
    """The ECB's return: customers, exclusions, overrides and technical defaults."""

    item: str
    obligors: float = nan
    share: float = nan
    pd: float = nan
    defaults: float = nan
    reason: str = ""


class EcbCalibration(ResultTable, name="ecb_calibration", filed="ecb"):
    """The ECB's return: Jeffreys' test by grade."""

    grade: str
    pd: float
    obligors: int
    defaults: int
    p_value: float
    exposure: float
    reason: str


class EcbAuc(ResultTable, name="ecb_auc", filed="ecb"):
    """The ECB's return: the AUC of the grades against that of the development."""

    years: int
    obligors: float = nan
    defaults: float = nan
    auc: float = nan
    variance: float = nan
    development_auc: float = nan
    statistic: float = nan
    p_value: float = nan
    reason: str = ""


class EcbMigration(ResultTable, name="ecb_migration", filed="ecb"):
    """The ECB's return: the migration matrix with its z-tests."""

    from_grade: str
    to_grade: str
    obligors: float
    share: float
    z: float
    p_value: float
    reason: str


class EcbBandwidth(ResultTable, name="ecb_bandwidth", filed="ecb"):
    """The ECB's return: the matrix weighted bandwidths."""

    side: str
    bandwidth: float
    reason: str


class EcbConcentration(ResultTable, name="ecb_concentration", filed="ecb"):
    """The ECB's return: concentration in grades."""

    weighted_by: str
    herfindahl: float = nan
    cv: float = nan
    development_cv: float = nan
    p_value: float = nan
    reason: str = ""
