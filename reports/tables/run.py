"""The data and the methods of a run, and what went wrong in it."""

from models.results import ResultTable


class FailedPart(ResultTable, name="failures"):
    """Each part of a run that ended in an error, and so has no results. `model` is empty for a shared one."""

    part: str
    message: str


class Method(ResultTable, name="methods", per_model=False):
    """The release that made the run, and its version of each method that has ever changed."""

    method: str
    version: int
    release: str


class Approximation(ResultTable, name="approximations"):
    """What was approximated for a book of several `shards`. `bound` is the largest error that this can have
    caused, where that is known.
    """

    subject: str
    shards: int
    bound: float
    sentence: str


class PortfolioPeriod(ResultTable, name="data", per_model=False):
    """The portfolio in each period of the window. In a scored table, `defaults` are the flags of the rows
    whose window ends in that period.
    """

    period: str
    obligors: int
    entered: int
    defaults: int
    other_exits: int
    censored: int
    set_aside: int


class MissingValues(ResultTable, name="missing", per_model=False):
    """Each column's missing and filled values, in this period and in the window."""

    column: str
    rows: int
    missing: int
    filled: int
    window_rows: int
    window_missing: int
    window_filled: int


class Restatement(ResultTable, name="restatements", per_model=False):
    """Each item that a restatement changed. `subject` is `data`, `outcomes` or `charts`."""

    subject: str
    model: str
    period: str
    item: str
    before: float
    after: float
    note: str


class RestatedResult(ResultTable, name="restated_results"):
    """If an external model's PDs of the window were [delivered twice](data.md#pds-stay-as-issued), the result
    on each: those `first_delivered`, and the `latest` or the `corrected` ones. The verdict is on those that
    are `judged`. The figures are of the cohorts from `first` to `last`; `level` and `ranking` are colours.
    """

    pds: str
    judged: bool
    first: str
    last: str
    mean_pd: float
    default_rate: float
    accuracy_ratio: float
    level: str
    ranking: str
