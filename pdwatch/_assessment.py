"""`pdwatch.assess`: the command of that name, for a DataFrame."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import asdict, replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from pandas import DataFrame, Index

from models.causes.bins import InputRatio
from models.causes.inquiry import InputWeight
from models.causes.ranking import Cause
from models.compute.frames import plain
from models.display import Axes, Shown, draw_bars, draw_cap
from models.judging.findings import KeyFigure
from models.judging.key_figures import Reconciliation
from models.judging.verdict import Check
from models.judging.where import GroupRatio
from models.remedies.replay import Remedy
from monitor.assessing.baseline import read_scale
from monitor.assessing.frames import assess_tables
from monitor.assessing.request import KEYS, Options, Request
from monitor.errors import InputError, UsageError
from reports.assessment import Assessment as Assessed

_ROLES = ("pd", "score", "rating", "outcome", "id", "date", "exposure", "weight", "obligors")
_FLAGS = (
    *_ROLES,
    "higher-is",
    "window",
    "segment",
    "outcomes-until",
    "baseline",
    "scale",
    "bins",
    "input",
    "challenger",
)


class Assessment(Shown):
    """The verdict on a scored table, from `assess`. `print` gives it in the command's sentences.

    Attributes
    ----------
    verdict : {"holds", "watch", "action", "not_evaluable"}
        What the answers add up to.
    reason : str
        Why, in words.
    actions : list of str
        What to do.
    rows : int
        The rows that were judged.
    defaults, expected : number
        The defaults among them, and the sum of their PDs; None without PDs. With weights, the whole book's.
    auc : float or None
        None unless there are both defaults and others.
    window : int
        The flag's window, in months.
    columns : dict
        The column that was used for each role.
    notes : list of str
        What was left out or assumed. Read them.
    checks, groups, grades : DataFrame
        Each answer; expected and observed defaults by band of PD, segment and vintage; and by grade.
    key_figures, reconciliation : DataFrame
        The figures of each named sample, and the way from the table's rows to those that were judged.
    causes, remedies : DataFrame
        Why the PDs are wrong, the likeliest first; and each correction with its record and its cost.
    formula : str
        That of the proposed remedy.
    input_weights, input_ratios : DataFrame
        Each input's weight in the PDs and in the defaults; and expected and observed defaults by its bins.

    Examples
    --------
    >>> import pdwatch
    >>> result = pdwatch.assess(pdwatch.simulate_scores())
    >>> result.summary().set_index("question")["colour"]["ranking"]
    'green'
    """

    def __init__(self, result: Assessed) -> None:
        self._result = result
        self.verdict, self.reason, self.actions = result.verdict.status, result.verdict.text, result.actions
        self.rows, self.expected, self.auc = result.rows, result.expected, result.auc
        self.defaults = result.defaults
        self.window = result.sample.outcome_months
        self.columns = dict(result.columns)
        self.notes = list(result.notes)
        self.checks, self.groups = result.results[Check].frame, result.results[GroupRatio].frame
        self.key_figures, self.reconciliation = (
            result.results[each].frame for each in (KeyFigure, Reconciliation)
        )
        self.causes, self.remedies, self.input_weights, self.input_ratios = (
            result.results[each].frame for each in (Cause, Remedy, InputWeight, InputRatio)
        )
        self.formula = " ".join(result.formula)
        grades = DataFrame(map(asdict, result.grades), columns=["name", "rows", "defaults", "expected"])
        self.grades = grades.rename(columns={"name": "grade"})

    def summary(self) -> DataFrame:
        """A row for each answer to the five questions, with its value, 95% interval, colour and reason."""
        return self.checks[["question", "subject", "colour", "value", "lower", "upper", "reason"]].copy()

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """The report that the command writes: one page that needs no network.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to as well.

        Returns
        -------
        str
            The page.

        Examples
        --------
        >>> import pdwatch
        >>> "Holds" in pdwatch.assess(pdwatch.simulate_scores()).to_html("assessment.html")
        True
        """
        page = self._result.page()
        if path is not None:
            Path(path).write_text(page, "utf-8", newline="\n")
        return page

    def __str__(self) -> str:
        return "\n".join([*self._result.lines(), *self.notes])

    def _figures(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("verdict", "rows", "defaults", "expected", "auc")}

    def _caption(self) -> str:
        return " ".join([f"{self._result.verdict.word}.", self._result.figures, *self.actions, *self.notes])

    def _why_no_plot(self) -> str | None:
        return None if self._result.cap or (self.groups["grouping"] == "PD").any() else self.reason

    def _draw(self, ax: Axes) -> None:
        if len(bands := self.groups[self.groups["grouping"] == "PD"]):
            names = bands["group"].str.replace(r"^PDs (from )?", "", regex=True)
            draw_bars(ax, names, {name: bands[name] for name in ("expected", "observed")}, "defaults")
            ax.set_xlabel("PD")
        elif cap := self._result.cap:
            draw_cap(ax, cap.obligor_share, cap.default_share)


def assess(
    frame: DataFrame | str | PathLike[str],
    *,
    pd: str | None = None,
    score: str | None = None,
    higher_is: Literal["safer", "riskier"] | None = None,
    rating: str | None = None,
    outcome: str | None = None,
    window: int | None = None,
    id: str | None = None,
    date: str | None = None,
    segment: str | Sequence[str] | None = None,
    exposure: str | None = None,
    outcomes_until: object = None,
    weight: str | None = None,
    obligors: str | None = None,
    baseline: DataFrame | str | PathLike[str] | None = None,
    scale: Sequence[object] | None = None,
    bins: int | Sequence[float] | None = None,
    input: str | Sequence[str] | None = None,
    challenger: str | Sequence[str] | None = None,
    lgd: str | float | None = None,
    maturity: str | float | None = None,
    **settings: Any,
) -> Assessment:
    """Say whether the PDs or scores in a table are right, as `pdwatch assess` does.

    A column that is not named is looked for, and used where it is evident. An empty name, as in `date=""`,
    does without it. A frame passes through a private temporary file, which is then removed.

    Parameters
    ----------
    frame : DataFrame, str or path
        Rows with a PD, score or rating, and a default flag; or a file of them. A named index is a column.
    pd : str, optional
        The column with the PD, from 0 to 1.
    score : str, optional
        The column with a score that is no PD. It needs `higher_is`.
    higher_is : {"safer", "riskier"}, optional
        The direction of the score.
    rating : str, optional
        The column with the grade. An ordered categorical runs from safe to risky, unless higher is safer.
    outcome : str, optional
        The column with the flag for default within the window.
    window : int, optional
        The flag's window in months; 12 unless given.
    id, date : str, optional
        The columns with the obligor, and with the date of the PD.
    segment : str or list of str, optional
        Columns whose values are searched for errors.
    exposure : str, optional
        The column with the money at risk.
    outcomes_until : str, date or Period, optional
        The last month whose defaults the flags include; by default the last date in the table. A row counts
        once its window has ended by then.
    weight : str, optional
        The column that says how many rows each stands for, in a sample.
    obligors : str, optional
        In a table of counts, the column with each row's obligors. `outcome` then has its defaults.
    baseline : DataFrame, str or path, optional
        The development sample, to compare with.
    scale : list, optional
        The rating's grades in order, the safest first.
    bins : int or list of float, optional
        For the PSI against the baseline: a number of quantiles, or the PDs or scores between the bins.
    input : str or list of str, optional
        Columns that went into the model, or might have. Each is tested as a cause.
    challenger : str or list of str, optional
        Columns with other models' PDs, which are tried as remedies.
    lgd, maturity : str or float, optional
        The loss given default, and the maturity in years: a column, or a constant.
    **settings
        The keys of the command's `--set`, such as `tolerance=1.5`, `conservative=True`,
        `pd_in_percent=True` or `default_values=["charged off"]`.

    Returns
    -------
    Assessment
        With `verdict`, `rows`, `defaults`, `expected` and `auc`, as in the command's JSON.

    Raises
    ------
    UsageError
        If the table cannot be assessed. The message names the column or row, and what to do.

    Examples
    --------
    >>> import pdwatch
    >>> book = pdwatch.simulate_scores(south_factor=3)
    >>> result = pdwatch.assess(book, pd="pd", outcome="default_12m", segment="region")
    >>> result.verdict, result.rows
    ('action', 20000)
    >>> result.checks.query("colour == 'red'")["subject"].tolist()
    ['region=south']
    """
    given = zip(_ROLES, (pd, score, rating, outcome, id, date, exposure, weight, obligors), strict=True)
    roles: dict[str, Any] = {role: None if name is None else _name(role, name) for role, name in given}
    for key, value in (("lgd", lgd), ("maturity", maturity)):
        if value is not None:
            (roles if isinstance(value, str) else settings)[key] = value
    if higher_is not in (None, "safer", "riskier"):
        raise UsageError(f'higher_is is "safer" or "riskier", not {higher_is!r}.')
    if window is not None and not (isinstance(window, Integral) and 1 <= window <= 600):
        raise UsageError(f"window is a whole number of months from 1 to 600, not {window!r}.")
    if unknown := [key for key in settings if key not in KEYS]:
        nearest = difflib.get_close_matches(
            unknown[0], [*KEYS, *(each.replace("-", "_") for each in _FLAGS)], 1
        )
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"its settings are {', '.join(KEYS)}."
        raise TypeError(f"assess() has no argument {unknown[0]!r}; {hint}")
    request = Request(
        Path(),
        **roles,
        higher_is=higher_is,
        window=window and int(window),
        segments=_names("segment", segment),
        inputs=_names("input", input),
        challengers=_names("challenger", challenger),
        outcomes_until=None if outcomes_until is None else re.sub(r" \d\d:.*", "", str(outcomes_until)),
        bins=plain(bins),
    )
    tables = _table("frame", frame), None if baseline is None else _table("baseline", baseline)
    try:
        request = replace(request, scale=read_scale(scale))
        result = assess_tables(request, Options.from_keys(settings), *tables)
    except InputError as error:
        raise InputError(
            [replace(each, message=_reworded(each.message)) for each in error.problems]
        ) from None
    except UsageError as error:
        raise UsageError(_reworded(str(error))) from None
    return Assessment(replace(result, notes=[_reworded(note) for note in result.notes], reader="library"))


def _name(role: str, name: object) -> str:
    if not isinstance(name, str | Integral):
        raise TypeError(f"{role} takes the name of a column, not a {type(name).__name__}.")
    return str(name)


def _names(role: str, names: object) -> list[str]:
    listed = [] if names is None else names if isinstance(names, list | tuple | Index) else [names]
    return [_name(role, each) for each in listed]


def _table(role: str, table: object) -> DataFrame | Path:
    if isinstance(table, str | PathLike):
        return Path(table)
    if not isinstance(frame := plain(table), DataFrame):
        raise TypeError(f"{role} must be a DataFrame or a file's path, not a {type(table).__name__}.")
    return frame


def _reworded(text: str) -> str:
    """With arguments where a message names the command's flags."""
    text = re.sub(r"--set '([^']*)'", r"--set \1", text)
    text = re.sub(
        r"--set (\w+ ?= ?)(true|false)( or false)?",
        lambda found: found[0].replace("true", "True").replace("false", "False"),
        text,
    )
    text = text.replace("--higher-is safer or riskier", 'higher_is="safer" or "riskier"').replace(
        "--set ", ""
    )
    return re.sub(rf"(?<![\w-])--({'|'.join(sorted(_FLAGS, key=len, reverse=True))})\b", _argument, text)


def _argument(flag: re.Match[str]) -> str:
    return f"`{flag[1].replace('-', '_')}=`"
