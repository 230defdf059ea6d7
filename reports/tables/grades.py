"""Grades, the supervisors' tests, and the tests of the rating scale."""

from models.results import ResultTable


class GradePd(ResultTable, name="grade_pds", validation=True):
    """Each grade's PD by the life table."""

    horizon: int
    grade: str
    rows: int
    defaults: int
    pd: float
    std_error: float
    reason: str


class GradeBound(ResultTable, name="grade_bounds", validation=True):
    """Pluto and Tasche's upper bound for each grade's PD, as `pd`."""

    horizon: int
    grade: str
    obligors: int
    defaults: int
    pd: float
    reason: str


class SegmentGradePd(ResultTable, name="grade_segments", validation=True):
    """Each grade's PD in each segment, by the life table and by empirical Bayes (`pd`)."""

    horizon: int
    segment: str
    grade: str
    rows: int
    defaults: int
    life_table: float
    pd: float
    reason: str


class Capital(ResultTable, name="capital", validation=True):
    """The capital that each estimator's PDs need. `exposure` is in obligors."""

    segment: str
    estimator: str
    grade: str
    exposure: float
    pd: float
    capital: float
    expected_loss: float
    reason: str


class Migration(ResultTable, name="migration", validation=True):
    """The migration matrix."""

    horizon: int
    from_grade: str
    to_grade: str
    obligors: int


class SupervisoryTest(ResultTable, name="supervisory_tests", validation=True):
    """Each supervisors' test with its colour."""

    horizon: int
    cohort: str
    test: str
    grade: str
    null_hypothesis: str
    sample: str
    statistic: float
    p_value: float
    threshold: str
    colour: str
    reason: str
    note: str


class ScaleTest(ResultTable, name="scale_tests", filed="validate"):
    """The tests of a rating scale, each summed up under the grade `all`."""

    test: str
    grade: str
    against: str
    ratio: float
    p_value: float
    colour: str
    reason: str


class LongRunRate(ResultTable, name="long_run_rates", filed="validate"):
    """Each grade's PD against its long-run default rate."""

    horizon: int
    first_cohort: str
    last_cohort: str
    grade: str
    cohorts: int
    obligors: int
    defaults: int
    pd: float
    rate: float
    lower: float
    upper: float
    colour: str
    reason: str


class Override(ResultTable, name="overrides", filed="validate"):
    """Overrides by cohort and direction."""

    cohort: str
    direction: str
    obligors: int
    share: float
    notches: float
    defaults: float
    expected: float


class OverrideRanking(ResultTable, name="override_ranking", filed="validate"):
    """The AUC of the grades before and after overrides."""

    model_auc: float
    final_auc: float
    difference: float
    std_error: float
