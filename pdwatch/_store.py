"""Reads a monitor's store, and never writes to it."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd
from sqlalchemy import URL

from models.display import Axes, Shown, draw_reason, literal
from monitor.config.loading import load_config
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.export import TABLES, table_chunks
from monitor.store import database, schema, store
from monitor.store.ledger import latest_runs

# The shapes tell them apart without colour.
_MARKS = {
    "holds": ("o", "#2e7d32"),
    "watch": ("^", "#c77700"),
    "action": ("s", "#b3261e"),
    "not_evaluable": ("x", "#66707a"),
}


class Store(Shown):
    """A monitor's results, from `open_store`. `store[name]` is short for `store.table(name)`.

    It takes no lock and holds no connection, so the monitor runs on, and each call sees what it has finished.

    Attributes
    ----------
    directory : Path
        The store's folder.
    tables : tuple of str
        The names of all tables.
    periods : list of str
        The periods that have been run.

    Examples
    --------
    >>> import pdwatch
    >>> store = pdwatch.open_store("config.toml")
    >>> store.periods[-1], "checks" in store.tables
    ('2012-02', True)
    """

    tables = tuple(sorted(TABLES))

    def __init__(self, directory: Path, url: URL, config: Config | None) -> None:
        self.directory, self._url, self._config = directory, url, config

    @property
    def periods(self) -> list[str]:
        with self._opened() as (opened, config):
            return [config.calendar.label(run.period) for run in latest_runs(opened)]

    def table(
        self, name: str, as_of: str | None = None, *, model: str | None = None, revision: int | None = None
    ) -> pd.DataFrame:
        """One of the tables that `pdwatch export` prints.

        Parameters
        ----------
        name : str
            One of `tables`, such as "verdicts", "checks", "alerts" or "pds".
        as_of : str, optional
            One period, such as "2024-06". By default, all of them.
        model : str, optional
            Only this model's rows.
        revision : int, optional
            An earlier revision of that period.

        Returns
        -------
        DataFrame
            The rows, with the columns that docs/tables.md lists.

        Examples
        --------
        >>> import pdwatch
        >>> pdwatch.open_store("config.toml").table("verdicts", "2012-02")["model"].tolist()
        ['intensity', 'scorecard']
        """
        if revision is not None and as_of is None:
            raise UsageError("A revision needs as_of.")
        with self._opened() as (opened, config):
            chunks = table_chunks(opened, config, name, None if as_of is None else str(as_of), revision)
            if model is not None:
                known = {*config.models, *(each for run in latest_runs(opened) for each in run.verdicts)}
                if model not in known:
                    raise UsageError(f"There is no model {model!r}; there are {', '.join(sorted(known))}.")
                chunks = (_of_model(chunk, name, model) for chunk in chunks)
            return pd.concat(chunks, ignore_index=True)

    def summary(self) -> pd.DataFrame:
        """Each model's latest verdict, with its reason and what to do."""
        latest = self.table("verdicts", *self.periods[-1:])
        return latest[["as_of", "model", "verdict", "reason", "action"]]

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.table(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.tables)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to close."""

    def _ipython_key_completions_(self) -> tuple[str, ...]:
        return self.tables

    def _figures(self) -> dict[str, Any]:
        periods = self.periods
        return {
            "directory": str(self.directory),
            "periods": " to ".join(periods[:1] + periods[1:][-1:]) or "none",
        }

    def _draw(self, ax: Axes) -> None:
        if (verdicts := self.table("verdicts")).empty:
            draw_reason(ax, "no period has been run")
            return
        (x, periods), (y, models) = pd.factorize(verdicts["as_of"]), pd.factorize(verdicts["model"])
        for verdict, (marker, colour) in _MARKS.items():
            if (chosen := (verdicts["verdict"] == verdict).to_numpy()).any():
                ax.plot(x[chosen], y[chosen], marker, color=colour, label=verdict.replace("_", " "))
        every = 1 + len(periods) // 7
        ax.set_xticks(range(0, len(periods), every), periods[::every])
        ax.set_yticks(range(len(models)), [literal(each) for each in models])
        ax.set_ylim(len(models) - 0.5, -1)
        ax.legend(loc="upper left", ncols=4, frameon=False)

    @contextmanager
    def _opened(self) -> Iterator[tuple[store.Store, Config]]:
        """`Store.reading` would stand an empty store in for an absent one, and upgrade an older one."""
        found = None
        if self._url.get_backend_name() != "sqlite" or Path(self._url.database or "").is_file():
            engine = database.connect(self._url)
            try:
                found = database.revision(engine)
            finally:
                engine.dispose()
        if found is None:
            raise UsageError(f"There is no store in {self.directory} yet. `pdwatch ingest` makes it.")
        if found != schema.HEAD:
            raise UsageError(
                f"The store in {self.directory} has an older format. `pdwatch status` upgrades it."
            )
        with store.Store.reading(self.directory, self._url) as opened:
            yield opened, self._config or _stored_config(opened)


def open_store(path: str | PathLike[str] = "config.toml") -> Store:
    """Open a monitor's store for reading. Nothing is created, locked or changed.

    Parameters
    ----------
    path : str or path, default "config.toml"
        The configuration file, or its folder. A store that uses SQLite also opens by its own folder, such
        as "var", which is all that an auditor needs.

    Returns
    -------
    Store
        It gives each table as a DataFrame. `summary()` has the latest verdicts, and `plot()` their history.

    Raises
    ------
    UsageError
        If there is no store.

    Examples
    --------
    >>> import pdwatch
    >>> pdwatch.open_store("config.toml")["verdicts"]["as_of"].unique().tolist()
    ['2012-01', '2012-02']
    """
    place = Path(path).expanduser().absolute()
    if not place.exists():
        raise UsageError(f"{place} does not exist. Name a configuration file, or the folder of a store.")
    folder = place.parent if place.name == database.SQLITE_FILE else place
    if (folder / database.SQLITE_FILE).is_file():
        opened = Store(folder, database.sqlite_url(folder / database.SQLITE_FILE), None)
    elif place.is_dir() and not (place / "config.toml").is_file():
        raise UsageError(f"{place} has neither a config.toml nor a {database.SQLITE_FILE}.")
    else:
        config = load_config(place / "config.toml" if place.is_dir() else place)
        url = database.database_url(config.store, config.path("."))
        opened = Store(config.path(config.store.directory), url, config)
    with opened._opened():
        return opened


def _stored_config(opened: store.Store) -> Config:
    if (latest := opened.last(schema.configurations)) is None:
        raise UsageError(f"{opened.directory} has recorded no configuration yet. Open it by its config.toml.")
    return Config.model_validate(latest.content)


def _of_model(rows: pd.DataFrame, table: str, model: str) -> pd.DataFrame:
    if "model" not in rows:
        raise UsageError(f"The table {table} is not kept by model; leave out model.")
    return rows[rows["model"] == model]
