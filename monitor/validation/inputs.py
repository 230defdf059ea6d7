"""What a validation works on, whether the forecasts were issued or made afterwards."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from models.backtesting.recalibration import PdPath
from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards
from models.outlook import PORTFOLIO
from models.ranking.discrimination import ALL_INDICES
from models.ranking.indices import Index
from models.ranking.measuring import Measurement
from models.ranking.score_counts import ScoreCounts
from models.sample.cohorts import Cohorts
from models.sample.outcomes import Estimator, OtherExits
from monitor.config.settings import Config
from monitor.segments import Groups, Segments, SegmentValue


class SampleRows(NamedTuple):
    cohorts: Cohorts
    groups: Groups
    path: PdPath | None = None


@dataclass(frozen=True, eq=False)
class Sample:
    """One model's matured forecasts at one horizon. The scoring and the full validation share its sums."""

    horizon: int
    rows: Shards[SampleRows]
    other_exits: OtherExits
    is_pd: bool = False
    has_path: bool = False

    @cached_property
    def cohorts(self) -> Shards[Cohorts]:
        return self.rows.view(lambda rows: rows.cohorts)

    @cached_property
    def size(self) -> int:
        return self.cohorts.sum(len)

    @cached_property
    def indices(self) -> list[Index]:
        return Measurement(self.horizon, ALL_INDICES, other_exits=self.other_exits).of(self.cohorts)

    @cached_property
    def scores(self) -> ScoreCounts:
        return ScoreCounts.of(self.cohorts, self.horizon, self.other_exits)

    def within(self, segment: SegmentValue) -> "Sample":
        rows = self.rows.view(lambda own: SampleRows(own.cohorts.select(segment.mask(own.groups)), {}))
        return Sample(self.horizon, rows.kept(), self.other_exits)


class Latest(NamedTuple):
    """The obligors of the latest period."""

    obligors: Ints
    scores: Floats
    groups: Groups


@dataclass(frozen=True, eq=False)
class Grading:
    """Scores that grades are made from: PDs at `horizon`, or a rating's positions. `latest` has `period`."""

    horizon: int
    rows: Shards[SampleRows]
    period: int
    latest: Shards[Latest]


@dataclass(frozen=True, eq=False)
class ValidationInputs:
    """`reference` is the period that concentration is compared with; NaN for `reference_accuracy` is none."""

    config: Config
    model: str
    estimator: Estimator
    as_of: int
    segments: Segments
    reference: int
    reference_accuracy: float
    executor: Executor | None = None

    def segments_of(self, sample: Sample) -> dict[str, SegmentValue | None]:
        """The whole portfolio comes first, as None."""
        return {PORTFOLIO: None} | self.segments.found(sample.rows.view(lambda rows: rows.groups))
