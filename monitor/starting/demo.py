"""The demo: a simulated portfolio with four models, and one case from its red mail to its closing."""

from collections.abc import Callable
from datetime import timedelta
from importlib import resources
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from models.simulation import Simulation, simulate
from monitor import clock, operations
from monitor.access import reading
from monitor.config.loading import load_config
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.status import Status, read_status
from monitor.store.files import write_whole
from monitor.workers import Progress

_STORY = """\
Simulating five years of a portfolio with four models:
  scorecard  the bank's own PDs, which are less than half of what they should be
  legacy     the bank's own PDs, which are too low in the south
  intensity  a forward-intensity model, refitted here, whose best input decays from 2024-07 on
  factor     a dynamic factor model, refitted here, which does without that input"""
_MARK = b"# The demo: a simulated portfolio"
_REGIONS = np.array(["north", "east", "south", "west", "centre"], dtype=object)
_DECAY_FROM = "2024-06"  # these rows forecast the defaults of 2024-07
_LEFT_OF_DTD = 0.2  # its correlation with the truth from then on
_TOO_LOW = 2.5  # the factor by which the scorecard is wrong until it is mended
_RED, _MENDED = "2025-05", "2025-06"  # the months of the first mail, and of the scorecard's new PDs
_VALIDATOR, _OWNER = "Model Validation", "Risk Modelling"
_FADING = 0.87  # an obligor's risk drifts toward the mean, so a year's PD is flatter than a month's


def play_demo(folder: Path, say: Callable[[str], None], progress: Progress | None = None) -> str | None:
    """Returns the path of the last report. A demo that was interrupted is carried on."""
    say(_STORY)
    path, macro, panel, last_month = _write_files(folder)
    config = load_config(path)
    if _status(config).last_done != _MENDED:
        say(f"Storing {panel} and {macro}, and replaying them. The first month may have to compile code.")
        operations.ingest(config, [macro], kind="macro")
        operations.ingest(config, [panel])
        operations.run(config, _RED, progress=progress)
        say(f"The red findings of {_RED} are mailed to {folder / 'var' / 'mail'}, and each gets an owner.")
        _answer(config)
        say(f"The scorecard's PDs are mended in {last_month}. pdwatch checks that they have moved enough.")
        operations.ingest(config, [last_month])
        operations.run(config, progress=progress)
    status = _status(config)
    for model, verdict in status.verdicts.items():
        say(f"{model}: {verdict.word}. {verdict.note or verdict.text}")
    say(f"Go on with `pdwatch --config {path} status`. The report, which links to the earlier ones, is at")
    return status.report


def _status(config: Config) -> Status:
    with reading(config) as store:
        return read_status(store, config)


def _answer(config: Config) -> None:
    due, reds = (
        clock.now().date() + timedelta(60),
        [each for each in _status(config).alerts if each.severity == "red"],
    )
    for alert in (each for each in reds if not each.owner):
        operations.assign_alert(config, alert.id, to=_OWNER, due=due, by=_VALIDATOR, reason="confirmed")
    if any(each.model == "scorecard" for each in reds):
        operations.recalibrated(config, "scorecard", _MENDED, by=_VALIDATOR, reason="the PDs are raised")


def _write_files(folder: Path) -> tuple[Path, Path, Path, Path]:
    config, macro, panel, last_month = (
        folder / name for name in ("config.toml", "macro.csv", "panel.csv", f"{_MENDED}.csv")
    )
    if folder.is_file() or (
        any(folder.glob("*")) and not (config.is_file() and config.read_bytes().startswith(_MARK))
    ):
        raise UsageError(f"{folder} holds something other than a demo; name a new folder.")
    if not config.exists():
        write_whole(config, resources.files(__package__).joinpath("demo.toml").read_bytes())
    if not panel.exists():
        # This seed has a calm economy, so that its stories are all that happens.
        simulation = simulate(obligors=2000, periods=60, first="2020-07", default_rate=0.08, seed=6)
        write_whole(macro, _as_csv(simulation.macro))
        rows = _with_models(simulation)
        write_whole(last_month, _as_csv(rows[rows["period"] == _MENDED]))
        write_whole(panel, _as_csv(rows[rows["period"] < _MENDED]))
    return config, macro, panel, last_month


def _as_csv(frame: pd.DataFrame) -> bytes:
    """pandas takes seconds to write the numbers."""
    content = BytesIO()
    csv.write_csv(pa.Table.from_pandas(frame.round(6), preserve_index=False), content)
    return content.getvalue()


def _with_models(simulation: Simulation) -> pd.DataFrame:
    rows, random = simulation.panel, np.random.default_rng(0)
    obligor, names = pd.factorize(rows["obligor"])
    region = random.choice(_REGIONS, len(names))[obligor]
    pds = _yearly_pds(simulation)
    dtd = rows["dtd"]
    noise = dtd.std() * random.standard_normal(len(names))[obligor]
    decayed = dtd.mean() + _LEFT_OF_DTD * (dtd - dtd.mean()) + np.sqrt(1 - _LEFT_OF_DTD**2) * noise
    return rows.assign(
        dtd=dtd.mask(rows["period"] >= _DECAY_FROM, decayed),
        region=region,
        exposure=(1000 * np.ceil(random.lognormal(4.5, 0.6, len(names))))[obligor],
        scorecard_pd=np.where(rows["period"] < _MENDED, pds / _TOO_LOW, pds),
        legacy_pd=np.where(region == "south", pds / 3, pds),
    )


def _yearly_pds(simulation: Simulation) -> np.ndarray:
    """From the true intensities, at the level of the defaults that followed within a year."""
    rows, covariates = simulation.panel.merge(simulation.macro, how="left"), simulation.covariates
    risk = np.exp(_FADING * rows[covariates].to_numpy() @ simulation.truth[covariates].iloc[0].to_numpy())
    spells = rows.groupby("obligor")
    defaulted = (spells["event"].transform("last") == 1) & (spells.cumcount(ascending=False) < 12)
    matured = (rows["period"] < simulation.macro["period"].iloc[-12]).to_numpy()
    scale = 1.0
    for _ in range(20):
        scale *= defaulted[matured].mean() / -np.expm1(-scale * risk[matured]).mean()
    return -np.expm1(-scale * risk)
