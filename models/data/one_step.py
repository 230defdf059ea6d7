"""A scored table as the control charts and their regression need it: one outcome a period, and each once."""

from dataclasses import replace

import numpy as np

from models.compute.arrays import Bools
from models.compute.tally import Tally
from models.data.exits import Exit
from models.data.panel import Panel, ShardedPanel


def one_step(book: ShardedPanel, first_period: int) -> ShardedPanel:
    """Each row that has its outcome, moved to the period before that became known.

    Overlapping windows would show one default in many periods running, which a chart takes for a trend. So
    each obligor keeps rows that lie a window apart. A panel of another layout is returned as it is.
    """
    if not book.outcome_window:
        return book
    steps = Tally.over(book, lambda panel: np.diff(panel.period)[np.diff(panel.obligor) == 0].astype(float))
    step = min(int(steps.quantile(0.5)), book.outcome_window) if steps.size else book.outcome_window
    return ShardedPanel(book.view(lambda panel: _moved(panel, step, first_period).indexed()).kept())


def _moved(panel: Panel, step: int, first_period: int) -> Panel:
    known = panel.take((panel.exit != Exit.NONE) & _apart(panel, step, first_period))
    window = panel.outcome_window
    return replace(
        known,
        period=known.period + window - 1,
        lifetime=np.ones(len(known.period), np.int64),
        exit_periods=known.period + window,
        exit_kinds=known.exit,
        outcome_window=0,
        covers=window,
    )


def _apart(panel: Panel, step: int, first_period: int) -> Bools:
    """From its first row on. The book of the first period is spread over the window by a hash of the id."""
    entered = panel.entered[panel.obligor]
    window, age = panel.outcome_window, panel.period - entered
    hashes = panel.id_hashes % np.uint64(window // step)
    offset = np.where(entered == first_period, hashes.astype(np.int64)[panel.obligor] * step, 0)
    return (age >= offset) & ((age - offset) % window == 0)
