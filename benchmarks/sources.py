"""A million simulated rows from a query, against the same rows from a CSV file.

Run with `python -m benchmarks.sources`. PostgreSQL is measured if PDWATCH_TEST_POSTGRES names a server, as
`.ci/postgres start` prints it.

Each figure is of a whole `pdwatch ingest` into a new store, in a process of its own: the time from its start
to its end, and its peak memory. The candidates take turns, and each is given its least time and memory.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path

import sqlalchemy as sa

from benchmarks.ingest import CONFIGURATION, write_csv
from benchmarks.timing import Ratio, apart, report, timed
from models.simulation import simulate

OBLIGORS, PERIODS = 4000, 250
REPEATS = 5
# Linux passes a parent's peak on to getrusage in its child, but not to this figure.
_COMMAND = """
import atexit, re, monitor.cli
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
monitor.cli.main()
"""


def _write(folder):
    """The file and the SQLite database. Returns the covariates, and the columns for PostgreSQL."""
    simulation = simulate(obligors=OBLIGORS, periods=PERIODS, default_rate=0.01, extra_covariates=4)
    panel = simulation.panel.merge(simulation.macro, how="left").round(6)
    write_csv(panel, folder / "panel.csv")
    panel.to_sql("loans", sa.create_engine(f"sqlite:///{folder / 'loans.db'}"), index=False, chunksize=50_000)
    types = {"f": "{number}", "i": "int", "O": "text"}
    return list(simulation.covariates), ", ".join(
        f"{name} {types[each.kind]}" for name, each in panel.dtypes.items()
    )


@contextmanager
def _table(server, columns, file):
    import psycopg

    name = f"loans_{uuid.uuid4().hex}"
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(f"create table {name} ({columns})")
        try:
            with (
                connection.cursor().copy(f"copy {name} from stdin csv header") as copy,
                file.open("rb") as text,
            ):
                shutil.copyfileobj(text, copy)
            connection.execute(f"vacuum analyze {name}")
            yield name
        finally:
            connection.execute(f"drop table {name}")


def _ingest(folder, arguments):
    """Seconds and megabytes."""
    command = [sys.executable, "-c", _COMMAND, "--config", folder / "config.toml", "ingest", *arguments]
    seconds, done = timed(lambda: subprocess.run(command, capture_output=True, text=True, check=True))
    if f"accepted as delivery 1 ({OBLIGORS * PERIODS:,} rows" not in done.stdout:
        raise RuntimeError(f"The rows were not stored whole: {done.stdout}")
    shutil.rmtree(folder / "var")
    return seconds, int(done.stdout.split()[-1]) / 1024


def ratios():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        covariates, columns = apart(_write, folder)
        sources = {"SQLite": ("sqlite:///loans.db", "loans")}
        if server := os.environ.get("PDWATCH_TEST_POSTGRES"):
            for number in ("float8", "numeric"):
                table = stack.enter_context(
                    _table(server, columns.format(number=number), folder / "panel.csv")
                )
                sources[f"PostgreSQL, as {number}"] = server, table
        settings, commands = CONFIGURATION.format(covariates=covariates), {"CSV": [folder / "panel.csv"]}
        for at, (name, (url, table)) in enumerate(sources.items()):
            settings += f'[sources.s{at}]\nurl = "{url}"\nquery = "select * from {table}"\n'
            commands[name] = ["--source", f"s{at}", "--period", "2030-12"]
        (folder / "config.toml").write_text(settings)
        turns = [{name: _ingest(folder, each) for name, each in commands.items()} for _ in range(REPEATS)]
    least = {name: [min(turn[name][at] for turn in turns) for at in (0, 1)] for name in commands}
    for name in sources:
        work, peer = f"a million rows of 15 columns from {name}", "The same rows as CSV"
        yield Ratio(f"Ingesting {work}", least[name][0], peer, least["CSV"][0], at_most=2)
        yield Ratio(f"Peak memory for {work}", least[name][1], peer, least["CSV"][1], at_most=1, unit="MB")


if __name__ == "__main__":
    report(ratios())
