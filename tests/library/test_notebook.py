import os

import nbformat
import pytest
from nbclient import NotebookClient

from tests.project import ROOT


@pytest.mark.slow
def test_the_notebook_runs_quietly_and_shows_tables_and_plots(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "docs/tour.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    nbformat.write(notebook, tmp_path / "executed.ipynb")

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not [each.text for each in outputs if "Warning" in each.get("text", "")]
    shown = [each.data for each in outputs if "data" in each]
    assert sum("image/png" in each for each in shown) == 4
    assert any("region=south" in each.get("text/html", "") for each in shown)
