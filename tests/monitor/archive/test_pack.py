import json
import re
import zipfile

import monitor
from monitor.store.files import sha256
from tests.monitor.store.samples import advance, overwrite
from tests.project import BY


def test_a_pack_can_be_checked_without_pdwatch(project, tmp_path):
    advance(project, "2012-03")
    project.cli("approve", "fi", *BY)
    project.cli("pack", tmp_path / "audit.zip", "--from", "2012-03", "--to", "2012-03", "--with-data")
    with zipfile.ZipFile(tmp_path / "audit.zip") as pack:
        files = {name: pack.read(name) for name in pack.namelist()}
    sums = dict(line.split("  ")[::-1] for line in files.pop("SHA256SUMS").decode().splitlines())
    assert sums == {name: sha256(content) for name, content in files.items()}
    assert [name for name in files if name.endswith("report.html")] == ["2012-03/r1/report.html"]
    assert files["deliveries/1-panel.csv"] == (project.folder / "panel.csv").read_bytes()
    assert set(re.findall(r'<a href="([^"]+)"', files["index.html"].decode())) <= set(files)
    previous = None
    for content in (content for name, content in files.items() if name.endswith("manifest.json")):
        assert json.loads(content)["previous"] == previous
        previous = sha256(content)
    assert previous == monitor.verify(project.config).head and previous in files["README.txt"].decode()


def test_a_replayed_period_is_packed_with_its_page_and_tables(project, tmp_path):
    project.cli("pack", tmp_path / "audit.zip", "--to", "2012-01")
    with zipfile.ZipFile(tmp_path / "audit.zip") as pack:
        held = [name for name in pack.namelist() if "/" in name and not name.endswith("manifest.json")]
        assert "This page was made later" in pack.read("2012-01/r1/report.html").decode()
    assert "2012-01/r1/tables/checks.csv" in held and all(name.startswith("2012-01/") for name in held)


def test_what_is_not_packed(project, tmp_path):
    target = tmp_path / "audit.zip"
    assert "No report" in project.cli("pack", target, "--from", "2013-01", status=2).err
    assert "not overwritten" in project.cli("pack", project.path, status=2).err
    assert "in the archive" in project.cli("pack", project.var / "archive/a.zip", status=2).err
    overwrite(project.var / "archive/2012-02/r1/report.html", b"")
    assert "does not verify" in project.cli("pack", target, status=1).err
    assert not target.exists()
