"""The demo's simulated portfolio and its configuration."""

from pathlib import Path

from models.simulation import Change, simulate
from monitor.errors import UsageError
from monitor.starting.proposal import example_text
from monitor.store.files import write_whole

PLANTED = Change("dtd", "2024-07", 0.5)
_HEADING = "# The demo: a simulated portfolio in which the effect of dtd halves from 2024-07 on.\n"
_ENDING = """
[report]
title = "Simulated portfolio"

[intervals]                    # fewer replicates than by default, so that the demo is quick
replicates = 200
replay_replicates = 8
"""


def write_demo(folder: Path) -> tuple[Path, Path, Path]:
    """The configuration, the panel and the macro file. A demo that is already there is carried on."""
    config, panel, macro = folder / "config.toml", folder / "panel.csv", folder / "macro.csv"
    if folder.is_file() or (
        any(folder.glob("*")) and not (config.is_file() and config.read_bytes().startswith(_HEADING.encode()))
    ):
        raise UsageError(f"{folder} holds something other than a demo; name a new folder.")
    if not config.exists():
        write_whole(
            config, (_HEADING + example_text().replace("[1, 12, 36]", "[1, 6, 12] ") + _ENDING).encode()
        )
    if not panel.exists():
        simulation = simulate(
            obligors=2000, periods=180, first="2011-01", default_rate=0.04, changes=[PLANTED]
        )
        rows = simulation.panel
        # A weak model that should hold: no other obligor covariates are less correlated with dtd.
        rows["scorecard"] = (400 + 1000 * rows["cash_ta"] + 30 * rows["market_to_book"]).round()
        write_whole(macro, simulation.macro.to_csv(index=False, float_format="%.4f").encode())
        write_whole(panel, rows.to_csv(index=False, float_format="%.5g").encode())
    return config, panel, macro
