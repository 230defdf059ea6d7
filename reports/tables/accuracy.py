"""How well the forecasts ranked obligors."""

from models.results import ResultTable


class Discrimination(ResultTable, name="discrimination"):
    """The `accuracy_ratio` and `harrell_c` by horizon. `cohorts` is a period, `pooled` or `weighted`."""

    measure: str
    horizon: int
    cohorts: str
    estimate: float
    std_error: float
    usable_pairs: int
    rows: int
    defaults: int
    reason: str


class CapPoint(ResultTable, name="cap"):
    """The points of each pooled CAP curve."""

    horizon: int
    obligor_share: float
    default_share: float


class AccuracyFall(ResultTable, name="accuracy_fall"):
    """The accuracy ratio of the window's latest two years of cohorts, from `first` to `last`, against that of
    the reference's window. Both are averages over the cohorts, weighted by their defaults.
    """

    horizon: int
    reference: float
    current: float
    fall: float
    std_error: float
    p_value: float
    threshold: float
    signal: bool
    reason: str
    first: str = ""
    last: str = ""


class Accuracy(ResultTable, name="accuracy", validation=True):
    """Both measures by segment, `pooled` and `weighted`, with 95% intervals."""

    segment: str
    horizon: int
    measure: str
    cohorts: str
    estimate: float
    std_error: float
    std_error_overlap: float
    lower: float
    upper: float
    rows: int
    defaulters: int
    reason: str


class Bootstrap(ResultTable, name="bootstrap", validation=True):
    """The cluster bootstrap of Harrell's C."""

    horizon: int
    measure: str
    estimate: float
    std_error: float
    lower: float
    upper: float
    replicates: int
    reason: str


class RocPoint(ResultTable, name="roc", validation=True):
    """The points of each segment's ROC curve. `ks` is its largest gap from the diagonal on either side, and
    `note` says if the score's direction looks reversed.
    """

    segment: str
    horizon: int
    false_alarm_rate: float
    hit_rate: float
    auc: float
    ks: float
    note: str


class SegmentCapPoint(ResultTable, name="segment_cap", validation=True):
    """The points of each segment's CAP curve."""

    segment: str
    horizon: int
    obligor_share: float
    default_share: float


class LeagueRow(ResultTable, name="league", per_model=False, validation=True):
    """The models ranked on the rows that they share."""

    model: str
    horizon: int
    measure: str
    cohorts: str
    rank: float
    estimate: float
    std_error: float
    rows: int
    defaulters: int
    reason: str


class PairedTest(ResultTable, name="paired_tests", per_model=False, validation=True):
    """Each model `against` each other. `estimate` is the difference."""

    model: str
    against: str
    segment: str
    horizon: int
    measure: str
    cohorts: str
    estimate: float
    std_error: float
    lower: float
    upper: float
    p_value: float
    reason: str


class NotchCount(ResultTable, name="notches", per_model=False, validation=True):
    """Today's obligors by how many grades riskier a model puts them than the one it is set `against`. The
    [`basis`](challengers.md#in-notches) is `grades`, `pd` or `rank`. `horizon` is that of both PDs, or 0.
    """

    model: str
    against: str
    basis: str
    horizon: int
    notches: int
    obligors: int


class NotchGap(ResultTable, name="notch_gaps", per_model=False, validation=True):
    """The ten obligors on which each two models differ by the most notches."""

    model: str
    against: str
    obligor: str
    grade: str
    against_grade: str
    notches: int
    pd: float
    against_pd: float
