"""Every speed ratio of the project beside its peer: `python -m benchmarks`.

The simulation studies take much longer, and are run one by one; docs/benchmarks.md lists them.
"""

import subprocess
import sys

SPEED = ("fit", "concordance", "ingest", "challengers", "dfm")

if __name__ == "__main__":
    missed = []
    for name in SPEED:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
            missed.append(name)
    sys.exit(f"\nMissed or failed: {', '.join(missed)}" if missed else 0)
