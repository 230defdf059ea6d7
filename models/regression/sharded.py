"""Maximises a likelihood that is a sum over the shards of a book."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from models.compute.arrays import Floats, Ints, numbered
from models.compute.shards import Shards
from models.regression.newton import Derivatives, Optimum, maximise


class Likelihood(Protocol):
    def __call__(self, parameters: Floats) -> Derivatives: ...

    def scores(self, parameters: Floats, obligor: Ints, obligors: int) -> Floats: ...


def maximise_over(book: Shards[Likelihood], starts: Sequence[Floats], reach: Floats) -> Optimum:
    """The first shard's own optimum saves most passes."""
    if len(book) > 1 and (own := book.on_sample(lambda shard: maximise(shard, starts, reach))).converged:
        starts = [own.parameters, *starts]
    return maximise(lambda parameters: book.sum(lambda shard: _quietly(shard, parameters)), starts, reach)


def clustered_covariance(book: Shards[tuple[Likelihood, Any]], optimum: Optimum) -> Floats:
    """Each shard has its likelihood and its rows' obligors."""
    return book.sum(
        lambda shard: optimum.clustered_covariance(shard[0].scores(optimum.parameters, *numbered(shard[1])))
    )


def _quietly(likelihood: Likelihood, parameters: Floats) -> Derivatives:
    with np.errstate(all="ignore"):  # a step that overflows is refused
        return likelihood(parameters)
