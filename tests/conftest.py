import os
import shutil
import subprocess
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ["PDWATCH_STRICT"] = "1"  # or a run would carry on past a bug, and hide it
# Each of SQLite's commits waits for the disk, with a core idle. A container's /dev/shm can be tiny.
if os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 8 * 2**30:
    os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", "/dev/shm")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and R's reference values, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir() or not (folder / "reference").is_dir():
        pytest.skip("../shared/data and ../shared/reference are not there")
    return folder


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """Only a power cut would tell the difference. Commands that run as processes of their own do wait."""
    with patch("os.fsync", lambda _: None):
        yield


@pytest.fixture(scope="session")
def missing():
    """Call it for want of a server or a browser. CI has them, so there a test must not pass by skipping."""
    return pytest.fail if os.environ.get("CI") == "true" else pytest.skip


@pytest.fixture(scope="session")
def reproduce_elsewhere(tmp_path_factory):
    """Gives `reproduce` as if on an old processor: no wide instructions, and no fused multiply-add."""
    own = tmp_path_factory.getbasetemp()
    of_all_workers = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    environment = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(of_all_workers / "compiled-elsewhere"),
        "OPENBLAS_CORETYPE": "Nehalem",
        "NPY_DISABLE_CPU_FEATURES": " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", [])),
        "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA",
    }

    def reproduce(project, *arguments):
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        process = project.spawn("reproduce", *arguments, env=os.environ | environment, **output)
        text = process.communicate()[0]
        assert process.returncode == 0, text
        return text

    return reproduce


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's installation, with what the command `said`. Copy it to change it."""
    from tests.project import Project

    folder = tmp_path_factory.mktemp("demo")
    project = Project(folder)
    project.said = project.cli("demo", folder / "demo")
    project.path, project.var = folder / "demo/config.toml", folder / "demo/var"
    return project
