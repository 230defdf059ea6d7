"""Today's PDs: why they moved, what they rest on, and the obligors that stand out."""

from collections.abc import Sequence

from models.issuing.changes import PdChange
from reports.sections.view import ModelView
from reports.tables.forecasts import ListedChange, ListedPd

_NAMES = {
    "entered": "new obligors",
    "left": "obligors that left",
    "refit": "the refit",
    "other": "unexplained",
}
_REASONS, _PAST = 3, 4  # that are told of one obligor


def name_of(row: PdChange | ListedChange) -> str:
    return row.subject or _NAMES[row.part]


def changes(view: ModelView) -> list[PdChange]:
    """The largest first, without what is only rounding."""
    return sorted(
        (row for row in view.rows(PdChange) if abs(row.change) > 1e-9), key=lambda row: -abs(row.change)
    )


def reasons(view: ModelView, obligor: str) -> str:
    """In percentage points."""
    own = [row for row in view.rows(ListedChange) if row.obligor == obligor]
    if own and own[0].part == "entered":
        return "new"
    told = [f"{name_of(row)} {100 * row.change:+.2f}" for row in own[:_REASONS]]
    rest = [f"the rest {100 * sum(row.change for row in own[_REASONS:]):+.2f}"] if own[_REASONS:] else []
    return ", ".join([*told, *rest])


def history(view: ModelView, obligor: str) -> str:
    """Before the last period, which has a column of its own."""
    past = [row for row in view.rows(ListedPd) if row.obligor == obligor and row.issued != view.content.as_of]
    return ", ".join(f"{row.issued}: {row.pd:.2%}" for row in _spaced(past[:-1]))


def term_structure(view: ModelView, obligor: str) -> str:
    today = [
        row for row in view.rows(ListedPd) if row.obligor == obligor and row.issued == view.content.as_of
    ]
    shown = {view.summary.pd_horizon, *view.content.settings["monitor"]["horizons"]}
    own = [row for row in today if row.horizon in shown or not view.summary.issuing_fit]
    return ", ".join(f"{view.calendar.span(row.horizon)}: {row.pd:.2%}" for row in own) if own[1:] else ""


def _spaced(rows: Sequence[ListedPd]) -> Sequence[ListedPd]:
    return rows[:: max(-(-len(rows) // _PAST), 1)]
