"""No cache outlives a change to the code that filled it, or damage to its files."""

import importlib
import subprocess
import sys

import pandas as pd
import pytest

from monitor.access import writing
from monitor.mail.outbox import _housing_matplotlib
from monitor.store import code
from monitor.store.files import Cache, sha256
from reports import templating
from tests.monitor.store.samples import advance, monitored
from tests.project import Project, copy_of_source

# How a kernel's module may reach a number that another file holds.
IMPORTS = {
    "from charts.toy_near import near": "near()",
    "from charts.toy_near import (\n    NUMBER,\n)": "NUMBER",
    "from charts import toy_near": "toy_near.near()",
    "import charts.toy_near as near": "near.near()",
    "from .toy_near import near": "near()",
    "from . import toy_near as near": "near.NUMBER",
}
KERNEL = "from models.compute.jit import kernel\n{}\n\n@kernel\ndef {}():\n    return {}\n"


@pytest.fixture
def source(tmp_path):
    return copy_of_source(tmp_path / "source")


@pytest.fixture
def restart():
    """Forgets what a process works out once."""

    def forget():
        code.source_digest.cache_clear()
        code.code_digest.cache_clear()

    forget()
    yield forget
    forget()


@pytest.mark.slow
def test_a_change_to_any_source_file_empties_the_stores_cache(source, restart, tmp_path, monkeypatch):
    monkeypatch.setattr(code, "_ROOT", source)
    cache, files = Cache(tmp_path / "cache", tmp_path), sorted(source.rglob("*.py"))
    assert {source / "models/hazard.py", source / "models/data/terms.py"} < set(files)
    cache.put("slot", "key", b"value")
    for path in files:
        text = path.read_bytes()
        path.write_bytes(text + b"# changed\n")
        restart()
        assert cache.get("slot", "key") is None, path
        path.write_bytes(text)
    restart()
    assert cache.get("slot", "key") == b"value"


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_anything_that_it_imports_changes(source):
    far = "from models.toy_far import NUMBER"
    (source / "charts/toy_near.py").write_text(KERNEL.format(far, "near", "NUMBER"))
    script = ""
    for number, (statement, value) in enumerate(IMPORTS.items()):
        (source / f"charts/toy_{number}.py").write_text(KERNEL.format(statement, "toy", value))
        script += f"from charts.toy_{number} import toy; print(toy(), len(toy.stats.cache_hits))\n"

    def values_and_cache_hits(number):
        (source / "models/toy_far.py").write_text(f"NUMBER = {number}\n")
        output = subprocess.check_output([sys.executable, "-B", "-c", script], cwd=source, text=True)
        return set(output.splitlines())

    assert values_and_cache_hits(1) == {"1 0"}
    assert values_and_cache_hits(1) == {"1 1"}
    assert values_and_cache_hits(2) == {"2 0"}


def damaged(content):
    """Cut short, and with one bit flipped, at places from the first byte to the last."""
    for at in {*range(0, len(content), len(content) // 3), len(content) - 1}:
        yield content[:at]
        yield content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Imports it afresh, as a new process would."""
    (tmp_path / "toy_kernel.py").write_text(KERNEL.format("", "toy", "12345.678"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "compiled"))

    def load():
        toy = importlib.import_module("toy_kernel").toy
        del sys.modules["toy_kernel"]
        return toy(), len(toy.stats.cache_hits)

    return load


def test_damaged_compiled_code_is_compiled_again(new_kernel, tmp_path):
    assert [new_kernel(), new_kernel()] == [(12345.678, 0), (12345.678, 1)]
    [path] = (tmp_path / "compiled").glob("*/*")
    for content in damaged(path.read_bytes()):
        path.write_bytes(content)
        assert [new_kernel(), new_kernel()] == [(12345.678, 0), (12345.678, 1)]
    path.unlink()
    path.mkdir()  # it can be neither read nor written
    assert new_kernel() == (12345.678, 0)


def test_a_damaged_compiled_template_is_compiled_again(tmp_path):
    def fill():
        environment = templating._environment.__wrapped__()
        environment.bytecode_cache._folder = tmp_path
        template = environment.get_template("pack.txt")
        return template.render(title="Title", labels=["a", "b"], head="head", with_data=False)

    expected = fill()
    [path] = tmp_path.iterdir()
    whole = path.read_bytes()
    assert b"SHA256SUMS" in whole
    for content in [*damaged(whole), whole.replace(b"SHA256SUMS", b"SHA256SUMZ")]:
        path.write_bytes(content)
        assert fill() == expected and path.read_bytes() != content


def test_the_stores_cache_gives_nothing_from_a_damaged_file(tmp_path):
    cache = Cache(tmp_path / "cache", tmp_path)
    cache.put("slot", "key", b"value" * 20)
    [path] = (tmp_path / "cache").iterdir()
    for content in damaged(path.read_bytes()):
        path.write_bytes(content)
        assert cache.get("slot", "key") is None
    path.unlink()
    (path / "in the way").mkdir(parents=True)
    cache.put("slot", "key", b"value")
    assert cache.get("slot", "key") is None


@pytest.mark.slow
def test_a_run_on_damaged_caches_gives_the_same_results_and_mends_them(tmp_path, monkeypatch):
    for picture in ("chart_picture", "defaults_picture"):
        monkeypatch.setattr(f"monitor.mail.outbox.{picture}", lambda *_: None)
    sound, hurt = monitored(tmp_path / "sound"), monitored(tmp_path / "hurt")
    files = sorted(path for path in (hurt.var / "cache").iterdir() if path.is_file())
    assert len(files) > 1
    for number, path in enumerate(files):
        content = path.read_bytes()
        path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]) * (number % 2))
    for project in (sound, hurt):
        advance(project, "2012-03")
    for name in ("charts", "coefficients", "pds", "outcomes"):
        pd.testing.assert_frame_equal(hurt.table(name), sound.table(name), check_exact=True)
    for path in files:
        content = path.read_bytes()
        assert content[64:128] == sha256(content[128:]).encode()


def test_a_damaged_list_of_fonts_is_thrown_away(tmp_path):
    with writing(Project(tmp_path).config) as store:
        fonts = store.directory / "cache/matplotlib/fontlist-v390.json"
        with _housing_matplotlib(store):
            fonts.parent.mkdir(parents=True)
            fonts.write_text('{"weight": 400}')
        with _housing_matplotlib(store):
            assert fonts.exists()
        fonts.write_text('{"weighu": 400}')
        with _housing_matplotlib(store):
            assert not fonts.exists()
