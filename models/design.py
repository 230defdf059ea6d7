"""Learns a fit's terms on its window: those of its numeric covariates, and one for each coded level."""

from collections.abc import Mapping, Sequence
from inspect import signature
from typing import NamedTuple, Self

import numpy as np

from models.compute.shards import Shards
from models.data.coding import Coding, LevelCount, count_levels, learn_coding
from models.data.exits import Exit
from models.data.labels import level_key
from models.data.panel import Panel, is_common
from models.data.terms import LevelTerm, Term, check_request, learn_terms
from models.data.transforms import Transform
from models.kind_settings import CategorySettings, CovariateSettings
from models.protocol import Fit, Model


class Design(NamedTuple):
    terms: tuple[Term, ...]
    codings: tuple[Coding, ...]


class CovariateModel(Model):
    """A kind whose public class takes the keys of its `[models.NAME]` table as arguments."""

    _settings: CovariateSettings

    @classmethod
    def configured(cls, settings: CovariateSettings) -> Self:
        return cls(**{key: getattr(settings, key) for key in signature(cls).parameters})

    @property
    def lookback(self) -> int:
        return self._settings.lookback

    def _design(self, book: Shards[Panel], window: int, horizon: int, previous: Fit | None) -> Design:
        settings, codings = self._settings, self.codings(previous) if previous else ()
        book.on_sample(lambda shard: check_request(shard, settings.covariates, window, horizon))
        return learn_design(book, window, settings, settings.transforms, codings)


def learn_design(
    panel: Panel | Shards[Panel],
    window: int,
    settings: CategorySettings,
    transforms: Mapping[str, Transform],
    previous: Sequence[Coding] = (),
) -> Design:
    """Unless a base is stated, that of the `previous` fit stays, so that coefficients keep their meaning."""
    book = Shards.of(panel)
    texts = book.on_sample(lambda shard: [name for name in shard.labels if shard.labels_of(name).is_text])
    categorical = [column for column in settings.covariates if column in (*settings.categorical, *texts)]
    if strays := [column for column in categorical if column in settings.transformed]:
        raise ValueError(f"{strays[0]!r} holds text, so it cannot be transformed")
    numeric = [column for column in settings.covariates if column not in categorical]
    terms = list(learn_terms(book, window, numeric, transforms))
    if not categorical:
        return Design(tuple(terms), ())

    def counted(shard: Panel) -> dict[str, dict[str, LevelCount]]:
        rows = shard.window_rows(window)
        for column in settings.covariates:  # a level counts only the rows that the regressions can use
            rows = rows[~np.isnan(shard.covariates[column][rows])]
        defaulted = (shard.lifetime[rows] == 1) & (shard.exit[rows] == Exit.DEFAULT)
        return {
            column: count_levels(shard.labels_of(column).levels(shard.covariates[column][rows]), defaulted)
            for column in categorical
        }

    counts, codings = book.sum(counted), []
    for column in categorical:
        bases = [settings.base_levels[column]] if column in settings.base_levels else []
        bases += [each.base for each in previous if each.column == column]
        codings.append(learn_coding(column, counts[column], settings.min_level_defaults, bases))
        terms += _level_terms(codings[-1], is_common(book, column))
    terms.sort(key=lambda term: settings.covariates.index(term.column))
    return Design(tuple(terms), tuple(codings))


def _level_terms(coding: Coding, macro: bool) -> list[LevelTerm]:
    terms = []
    for group in coding.groups:
        if group != coding.base:
            negated = group == coding.others
            keys = tuple(level_key(each.name) for each in coding.levels if (each.group == group) != negated)
            name = coding.term_name(group)
            terms.append(LevelTerm(name, coding.column, macro=macro, keys=keys, negated=negated))
    return terms
