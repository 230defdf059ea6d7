"""The result tables of the challengers. Every run declares them, so they load no model."""

from models.results import ResultTable


class MarginalEffect(ResultTable, name="marginal_effects"):
    """The derivative of a challenger's PD in each term, at the window's means."""

    horizon: int
    term: str
    effect: float
    reason: str


class BaselineSurvivor(ResultTable, name="baseline_survivor"):
    """A Cox model's survival to each horizon, at the window's means."""

    horizon: int
    survival: float
