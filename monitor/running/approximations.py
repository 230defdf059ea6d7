"""What a run had to approximate, because its book has several shards."""

from collections.abc import Iterator, Mapping, Sequence
from math import nan

from charts.scores.risk_sets import added_variance
from models.compute.tally import KNOTS
from models.data.exits import Exit
from models.data.panel import ShardedPanel
from models.outlook import OutlookSummary
from models.ranking.discrimination import accuracy_of
from models.results import Results, Rows
from models.sample.sample import Sample
from models.sample.weights import share
from monitor.running.loading.model import MonitoredModel
from reports.tables.run import Approximation


def approximations(
    model: MonitoredModel,
    panel: ShardedPanel,
    samples: Mapping[int, Sample],
    results: Results,
) -> Iterator[Rows[Approximation]]:
    if (shards := model.source.shards) > 1:
        found = (
            *_of_ranks([samples[each] for each in model.scored_horizons]),
            *_of_charts(model, panel),
            *_of_samples(model, shards, any(row.replicates for row in results[OutlookSummary])),
        )
        yield Approximation.of(
            Approximation(subject, shards, bound, words) for subject, bound, words in found
        )


def _of_ranks(samples: Sequence[Sample]) -> Iterator[tuple[str, float, str]]:
    indices = [
        index for sample in samples for index in accuracy_of(sample.window).indices if not index.reason
    ]
    pooled = [index.bound for index in indices if index.pairs.periods is None]
    if pooled:
        yield (
            "ranks",
            max(pooled),
            "The pooled accuracy ratio and Harrell's C count scores in one narrow bin as tied.",
        )
    if cohorts := [index.pairs for index in indices if index.pairs.periods is not None]:
        bound = max(float(share(pairs.blurred, pairs.usable).max()) for pairs in cohorts)
        yield "cohort_ranks", bound, "So do those of each cohort, whose bins may be wider."
    yield (
        "quantiles",
        1 / KNOTS,
        "Medians, winsorising bounds, a PSI's shares, the edges of buckets and the points of CAP and "
        "ROC curves come from each shard's quantiles. The bound is a share of the rows.",
    )


def _of_charts(model: MonitoredModel, panel: ShardedPanel) -> Iterator[tuple[str, float, str]]:
    if model.kind.fits_every_shard:
        defaults = model.charted(panel).sum(lambda shard: shard.exits_in(shard.as_of, Exit.DEFAULT))
        yield (
            "charts",
            added_variance(defaults),
            "The charts read every default, and a sample of the other obligors that is weighted to the "
            "totals of all. The bound is a share of the variance of their scores.",
        )


def _of_samples(
    model: MonitoredModel, shards: int, has_own_intervals: bool
) -> Iterator[tuple[str, float, str]]:
    sample = f"a sample of one obligor in {shards}, chosen by a hash of the id"
    if not model.kind.fits_every_shard:
        yield "fit", nan, f"The model is fitted and charted on {sample}. Every obligor gets a PD."
        if has_own_intervals:
            shared = f"The risk that obligors share in its intervals is learnt on {sample}."
            yield "intervals", nan, f"{shared} Only those get an interval for their PD."
    elif has_own_intervals:
        yield "intervals", nan, "Estimation error enters its intervals to first order."
    if model.config.validation.bootstrap:
        yield "bootstrap", nan, f"The bootstrap resamples {sample}, and its error is scaled to the book."
