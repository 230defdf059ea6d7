"""An external model's inputs as terms that have a value for every obligor, so that none drops out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards
from models.compute.tally import Tally
from models.data.coding import RARE, LevelCount, count_levels
from models.data.exits import Exit
from models.data.panel import Panel, ShardedPanel, is_common
from models.data.terms import LevelTerm, Term

_FEWEST_DEFAULTS = 10  # behind a term
_MOST_LEVELS = 12  # each further term makes the chart slower to see a change in any one
# Beyond the first and the last decile, in distances between them. For a normal law, 5 and 13 deviations out.
_HELD_AT, _MISSING_FROM = 1.5, 4.5
_TOO_FEW = f"fewer than {_FEWEST_DEFAULTS} defaults of the reference window"


@dataclass(frozen=True)
class InputTerm(Term):
    """The distance from `centre`, within the bounds. It is 0 for a value that is missing or not `credible`.

    The centre is the mean of the defaults. A row there adds next to nothing to the score of this term.
    """

    centre: float = 0.0
    credible: tuple[float, float] = (-np.inf, np.inf)

    def values(self, panel: Panel, rows: Ints) -> Floats:
        values = _delivered(panel, self.column, rows)
        is_credible = (values > self.credible[0]) & (values < self.credible[1])
        return np.where(is_credible, np.clip(values, self.lower, self.upper) - self.centre, 0.0)


@dataclass(frozen=True)
class InputLevel(LevelTerm):
    """An obligor whose category is missing has none of the levels."""

    def values(self, panel: Panel, rows: Ints) -> Floats:
        values = _delivered(panel, self.column, rows)
        listed = np.isin(values, panel.labels_of(self.column).numbers(self.keys))
        return ((listed != self.negated) & ~np.isnan(values)).astype(float)


@dataclass(frozen=True)
class InputTerms:
    """`left_out` has the reason for each input that has no term."""

    terms: tuple[Term, ...] = ()
    left_out: dict[str, str] = field(default_factory=dict)


def learn_inputs(inputs: Mapping[str, bool], score: str, book: ShardedPanel, window: int) -> InputTerms:
    """From the window's rows that have the model's `score`. `inputs` says which are categorical."""

    def chosen(panel: Panel) -> tuple[Panel, Ints, Ints]:
        rows = panel.window_rows(window)
        rows = rows[~np.isnan(panel.delivered[score][rows])]
        return panel, rows, rows[(panel.lifetime[rows] == 1) & (panel.exit[rows] == Exit.DEFAULT)]

    samples, terms, left_out = book.view(chosen), list[Term](), {}
    for column, is_categorical in inputs.items():
        defaults = _tally(samples, column, of_defaults=True)
        if defaults.size < _FEWEST_DEFAULTS:
            left_out[column] = f"{_TOO_FEW} have a value"
        elif is_common(book, column):
            left_out[column] = "it is the same for all obligors"
        elif own := _levels(samples, column) if is_categorical else _amount(samples, column, defaults):
            terms += own
        else:
            left_out[column] = f"{_TOO_FEW} stand for any second value"
    return InputTerms(tuple(terms), left_out)


_Samples = Shards[tuple[Panel, Ints, Ints]]  # with the rows that count, and those of them that defaulted


def _tally(samples: _Samples, column: str, *, of_defaults: bool = False) -> Tally:
    return Tally.over(samples, lambda own: _delivered(own[0], column, own[2] if of_defaults else own[1]))


def _amount(samples: _Samples, column: str, defaults: Tally) -> Sequence[Term]:
    low, middle, high = (everyone := _tally(samples, column)).quantile([0.1, 0.5, 0.9]).tolist()
    if low == high:  # a flag, or an amount that few obligors have
        low, high = everyone.quantile([0.001, 0.999]).tolist()
    lower, upper = low - _HELD_AT * (high - low), high + _HELD_AT * (high - low)
    credible = low - _MISSING_FROM * (high - low), high + _MISSING_FROM * (high - low)
    counts = defaults.counts * ((defaults.values > credible[0]) & (defaults.values < credible[1]))
    if counts[defaults.values != middle].sum() < _FEWEST_DEFAULTS:
        return []
    centre = float(np.average(np.clip(defaults.values, lower, upper), weights=counts))
    return [InputTerm(column, column, lower=lower, upper=upper, centre=centre, credible=credible)]


def _levels(samples: _Samples, column: str) -> Sequence[Term]:
    """Every level has a term, also the largest, so that a change can be put down to any of them."""

    def count(sample: tuple[Panel, Ints, Ints]) -> dict[str, LevelCount]:
        panel, rows, defaults = sample
        levels = panel.labels_of(column).levels(_delivered(panel, column, rows))
        return count_levels(levels, np.isin(rows, defaults))

    counts = samples.sum(count)
    keys = sorted(counts, key=lambda key: (-counts[key].rows, key))
    keys = [key for key in keys if counts[key].defaults >= _FEWEST_DEFAULTS][:_MOST_LEVELS]
    terms = [InputLevel(f"{column}={counts[key].name}", column, keys=(key,)) for key in keys]
    if sum(each.defaults for key, each in counts.items() if key not in keys) >= _FEWEST_DEFAULTS:
        terms.append(InputLevel(f"{column}={RARE}", column, keys=tuple(keys), negated=True))
    return terms if len(terms) > 2 else terms[1:]  # of two levels, one says it all


def _delivered(panel: Panel, column: str, rows: Ints) -> Floats:
    return panel.delivered[column][rows] if column in panel.delivered else np.full(len(rows), np.nan)
