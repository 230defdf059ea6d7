"""Turns a model's bootstrap replicates into intervals (Yuan et al. 2018, Algorithms 2 and 3)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.compute.parallel import map_on_cores, serial_blas
from models.intervals.counts import CountDistribution, draw_counts, poisson_binomial
from models.outlook import PORTFOLIO, Outlook, OutlookRequest
from models.protocol import Forecast, NotEvaluable

_BATCH, _SHARING_BATCH = 5, 20  # replicates a task
_PATHS, _PATHS_PER_REPLICATE = 800, (8, 64)
_DRAWS, _MOST_DRAWS_PER_REPLICATE = 20_000, 400
_SORTED = 256  # obligors whose replicates are sorted at a time
_STREAM = 0x1A7E  # keeps these random streams apart from others with the same seed and period


class Replicator(Protocol):
    def __call__(self, random: np.random.Generator, paths: int) -> tuple[Floats, Floats]:
        """Under one draw of the parameters: PDs by obligor and horizon, and those along covariate paths."""


@runtime_checkable
class BatchReplicator(Protocol):
    def batch(self, randoms: Sequence[np.random.Generator], paths: int) -> Iterator[tuple[Floats, Floats]]:
        """The same for each generator, from a model whose replicates can share work."""


class CountForecast(NamedTuple):
    """The defaults of one segment within one horizon."""

    key: tuple[str, int]  # the segment and the horizon
    obligors: int
    expected: float
    laws: tuple[CountDistribution, ...]  # as issued, with the estimates taken as true, and as published
    variances: Floats  # by chance, from the covariates and from the parameters


@dataclass(frozen=True, eq=False)
class _Replicate:
    mixture: Ints  # defaults by draw, segment and period
    published: Ints
    moments: Floats  # by segment and horizon: the variance by chance, that over paths, and the mean
    pds: np.ndarray  # by requested horizon and obligor


@dataclass(frozen=True, eq=False)
class _Job:
    replicator: Replicator | BatchReplicator
    member: Bools
    columns: Ints
    replicates: int
    key: tuple[int, ...]

    def __call__(self, numbers: range) -> list[_Replicate]:
        randoms = [np.random.default_rng([*self.key, number]) for number in numbers]
        paths = int(np.clip(math.ceil(_PATHS / self.replicates), *_PATHS_PER_REPLICATE))
        if isinstance(self.replicator, BatchReplicator):
            drawn = self.replicator.batch(randoms, paths)
        else:
            drawn = map(self.replicator, randoms, repeat(paths))
        weights = self.member.T.astype(float)
        return [self._one(*each, weights, random) for each, random in zip(drawn, randoms, strict=True)]

    def _one(self, pds: Floats, along: Floats, weights: Floats, random: np.random.Generator) -> _Replicate:
        paths = along.shape[2]
        draws = math.ceil(min(_DRAWS / self.replicates, _MOST_DRAWS_PER_REPLICATE) / paths)
        if paths > 1:
            totals, squares = np.tensordot(weights, along, 1), np.einsum("ihp,ihp->ih", along, along)
        else:  # the same, without reordering the array
            totals, squares = (weights @ along[:, :, 0])[:, :, None], along[:, :, 0] ** 2
        chance = totals.mean(axis=2) - weights @ squares / paths
        mixture = draw_counts(along, self.member, draws, random)
        return _Replicate(
            mixture,
            draw_counts(pds[:, :, None].copy(), self.member, draws * paths, random) if paths > 1 else mixture,
            np.stack([chance, totals.var(axis=2, ddof=int(paths > 1)), weights @ pds]),
            pds.T[self.columns].astype(np.float32),
        )


def countable(forecast: Forecast, request: OutlookRequest) -> tuple[Bools, int]:
    """The obligors that have a PD, and the longest horizon of the request at which they have one."""
    known = ~np.isnan(forecast.pds[:, : max(request.horizons)])
    if not known.any():
        raise NotEvaluable("no obligor has a PD")
    return known[:, 0], int(known.any(axis=0).sum())


def bootstrap_outlook(
    forecast: Forecast,
    replicator: Replicator | BatchReplicator,
    request: OutlookRequest,
    period: int,
    caveat: str,
) -> Outlook:
    """`replicator` covers the obligors and horizons that `countable` names."""
    counted, horizon = countable(forecast, request)
    pds = forecast.pds[counted, :horizon]
    masks = {PORTFOLIO: np.ones_like(counted), **request.segments}
    for name, mask in masks.items():
        if np.shape(mask) != counted.shape or np.asarray(mask).dtype != np.bool_:
            raise ValueError(
                f"the segment {name!r} needs one boolean for each of the {len(counted)} obligors"
            )
    member = np.ascontiguousarray(np.column_stack(list(masks.values()))[counted])
    columns = np.array(sorted({each - 1 for each in request.horizons if each <= horizon}), dtype=np.int64)
    job = _Job(replicator, member, columns, request.replicates, (_STREAM, request.seed, period))
    numbers = range(request.replicates)
    size = _SHARING_BATCH if isinstance(replicator, BatchReplicator) else _BATCH
    with serial_blas():
        batches = request.map(job, [numbers[first : first + size] for first in numbers[::size]])
        replicates = [each for batch in batches for each in batch]
    counts = list(_count_forecasts(replicates, pds, member, list(masks), request))
    bounds = _pd_table(replicates, forecast.obligors[counted], pds, columns, request.level)
    return Outlook(*count_tables(counts, request.level), bounds, request.replicates, caveat)


def _count_forecasts(
    replicates: list[_Replicate], pds: Floats, member: Bools, names: list[str], request: OutlookRequest
) -> Iterator[CountForecast]:
    draws = {
        name: np.concatenate([getattr(each, name) for each in replicates]).cumsum(axis=2, dtype=np.int32)
        for name in ("mixture", "published")
    }
    chance, covariates, means = np.stack([each.moments for each in replicates], axis=1)
    sources = np.stack([chance.mean(axis=0), covariates.mean(axis=0), means.var(axis=0, ddof=1)], axis=-1)
    for s, segment in enumerate(names):
        for h, column in enumerate(np.ascontiguousarray(pds[member[:, s]].T)):
            laws = {
                name: CountDistribution.from_masses(np.bincount(counts[:, s, h]).astype(float), request.level)
                for name, counts in draws.items()
            }
            plug_in = CountDistribution.from_masses(poisson_binomial(column), request.level)
            stated = laws[request.construction], plug_in, laws["published"]
            yield CountForecast((segment, h + 1), len(column), column.sum(), stated, sources[s, h])


def count_tables(forecasts: Sequence[CountForecast], level: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The `intervals` and the `distribution` of an `Outlook`."""
    rows, issued = [], [each.laws[0] for each in forecasts]
    for key, obligors, expected, laws, variances in forecasts:
        bounds = [bound for law in laws for bound in law.interval(level)]
        rows.append((*key, obligors, level, expected, *bounds, *variances / (variances.sum() or np.nan)))
    columns = ["segment", "horizon", "obligors", "level", "expected"]
    columns += [prefix + side for prefix in ("", "plug_in_", "published_") for side in ("lower", "upper")]
    intervals = pd.DataFrame(rows, columns=[*columns, "chance", "covariates", "parameters"])
    keys = intervals.loc[intervals.index.repeat([len(law.counts) for law in issued]), ["segment", "horizon"]]
    return intervals, keys.reset_index(drop=True).assign(
        count=np.concatenate([law.counts for law in issued]),
        cumulative=np.concatenate([law.cumulative for law in issued]),
    )


def _quantiles(samples: Sequence[np.ndarray], shares: Floats) -> Floats:
    """Across the samples, by share. They are NumPy's "weibull" quantiles, which a full sort finds sooner."""
    position = np.clip(shares * (len(samples) + 1) - 1, 0, len(samples) - 1)
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)

    def part(first: int) -> Floats:
        ordered = np.array([each[:, first : first + _SORTED] for each in samples]).transpose(1, 2, 0).copy()
        ordered.sort()
        return ordered[..., below] + (ordered[..., above] - ordered[..., below]) * (position - below)

    parts = map_on_cores(part, range(0, samples[0].shape[1], _SORTED))
    return np.concatenate(parts, axis=1).transpose(2, 0, 1)


def _pd_table(
    replicates: list[_Replicate], obligors: pd.Index, pds: Floats, columns: Ints, level: float
) -> pd.DataFrame:
    """The replicates' percentiles, moved on the log-intensity scale so that their median is the issued PD.

    A replicate repeats the estimator's bias, which would otherwise put some PDs outside their own interval.
    """
    issued = pds[:, columns]
    quantiles = _quantiles([each.pds for each in replicates], np.array([1 - level, 1, 1 + level]) / 2).mT
    low, middle, high, own = (
        -np.log1p(-np.clip(each.astype(float), 1e-37, 1 - 1e-15)) for each in (*quantiles, issued)
    )
    return pd.DataFrame(
        {
            "obligor": obligors.repeat(len(columns)),
            "horizon": np.tile(columns + 1, len(obligors)),
            "pd": issued.ravel(),
            "lower": np.minimum(-np.expm1(-own * low / middle), issued).ravel(),
            "upper": np.maximum(-np.expm1(-own * high / middle), issued).ravel(),
        }
    )
