"""The control charts and their diagnoses."""

from math import nan

from models.results import ResultTable


class ChartPoint(ResultTable, name="charts"):
    """Each chart's point. A signal is a statistic above its limit. For the two-sided `level` chart both are
    distances from 1 on the side where the value lies, and `value`, `lower` and `upper` are observed over
    expected. `status` is `signal`, `in control`, `not evaluable`, or `cannot tell` if the limits would miss
    an error in the level by a factor of two. `stand_in` names a charted regression that is not the model's.
    """

    chart: str
    exit: str
    forward: int
    statistic: float
    limit: float
    signal: bool
    alerting: bool
    value: float
    lower: float
    upper: float
    reference: str
    reason: str
    status: str = ""
    stand_in: str = ""


class TermPoint(ResultTable, name="term_charts"):
    """Each smoothed rolling estimate between its limits."""

    exit: str
    forward: int
    term: str
    value: float
    lower: float
    upper: float
    signal: bool


class SignalDiagnosis(ResultTable, name="diagnoses"):
    """Each signal: since when, and what it does to the annual rate of the portfolio and of its riskiest
    tenth. `factor` is the most by which the change moves the PDs, from the 5th to the 95th percentile of
    obligors. `obligors` names those whose extreme values explain the signal away, and is otherwise empty.
    A `caveat` says why the chart may signal more often than designed; such a signal is at most amber.
    """

    chart: str
    exit: str
    forward: int
    change_period: str
    plausible_periods: str
    rate_before: float
    rate_after: float
    riskiest_before: float
    riskiest_after: float
    headline: str
    sentence: str
    factor: float = nan
    obligors: str = ""
    caveat: str = ""


class TermShift(ResultTable, name="shifts"):
    """Each term of a signal, the likeliest cause first. For `slopes`, `before` is its slope within the
    reference's periods, and `after` that since the change. For the window charts they are the reference fit's
    and the latest rolling fit's.
    """

    chart: str
    exit: str
    forward: int
    rank: int
    term: str
    before: float
    after: float
    lower: float
    upper: float
    moved: bool


class UsualValue(ResultTable, name="usual_range"):
    """Each metric under the reference, against its range in the reference's own window."""

    metric: str
    value: float
    lower: float
    upper: float
    outside: bool
    law: str
    autocorrelation: float
    reason: str
