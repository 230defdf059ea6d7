"""The demo's simulated portfolio and its configuration."""

from importlib import resources
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from models.simulation import Simulation, simulate
from monitor.errors import UsageError
from monitor.store.files import write_whole

STORY = (
    "Simulating five years of a portfolio with three models. The scorecard's PDs are right. Those of\n"
    "the legacy model have always been too low in the south. The intensity model rests on a feed that\n"
    "decays from 2024-07 on."
)
_MARK = b"# The demo: a simulated portfolio"
_REGIONS = np.array(["north", "east", "south", "west", "centre"], dtype=object)
_DECAY_FROM = "2024-06"  # these rows forecast the defaults of 2024-07
_LEFT_OF_DTD = 0.2  # its correlation with the truth from then on
_FADING = 0.87  # an obligor's risk drifts toward the mean, so a year's PD is flatter than a month's


def write_demo(folder: Path) -> tuple[Path, Path, Path]:
    """The configuration, the panel and the macro file. A demo that is already there is carried on."""
    config, panel, macro = folder / "config.toml", folder / "panel.csv", folder / "macro.csv"
    if folder.is_file() or (
        any(folder.glob("*")) and not (config.is_file() and config.read_bytes().startswith(_MARK))
    ):
        raise UsageError(f"{folder} holds something other than a demo; name a new folder.")
    if not config.exists():
        write_whole(config, resources.files(__package__).joinpath("demo.toml").read_bytes())
    if not panel.exists():
        # This seed has a calm economy, so that the three stories are all that happens.
        simulation = simulate(obligors=2000, periods=60, first="2020-07", default_rate=0.08, seed=6)
        write_whole(macro, _as_csv(simulation.macro))
        write_whole(panel, _as_csv(_with_models(simulation)))
    return config, panel, macro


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
        scorecard_pd=pds,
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
