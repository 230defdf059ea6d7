import re

import pytest
from pydantic import BaseModel

import monitor
from monitor.config.loading import _tables_in
from monitor.config.settings import Config
from monitor.starting.proposal import example_text
from tests.project import ROOT


def test_the_root_configuration_is_the_example_and_valid():
    assert (ROOT / "config.toml").read_text() == example_text()
    assert monitor.load_config(ROOT / "config.toml").monitor.horizons == (1, 12, 36)


def test_the_examples_commented_keys_are_valid_too(tmp_path):
    path = tmp_path / "config.toml"
    path.write_text(re.sub(r"(?m)^# (\[[\w.]+\]|[\w.]+ = )", r"\1", example_text()))
    config = monitor.load_config(path)
    assert config.mail.host and config.store.url and config.models["intensity"].transforms


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"monitor": {"windw": 3}}, "[monitor] windw is not a known key; did you mean 'window'?"),
        ({"chart": {"arl0": 100}}, "did you mean 'charts'?"),
        ({"monitor": {"arl0": 100}}, "it belongs under [charts]"),
        (
            {"models": {"fi": {"covariate": ["x"]}}},
            "[models.fi] covariate is not a known key; did you mean 'covariates'?",
        ),
        ({"mail": {"routes": [{"to": "a@b.example", "model": ["fi"]}]}}, "did you mean 'models'?"),
        ({"models": {"fi": {"kind": "logit"}}}, "[models.fi] kind must be one of"),
        ({"models": {"fi": {"kind": None}}}, "[models.fi] kind is required"),
        ({"models": {"fi": None}}, "[models]"),
        ({"data": {"event_timing": None}}, "[data] event_timing is required"),
        ({"data": {"default_values": 1}}, "[data] default_values must be a list"),
        ({"data": {"default_values": None}}, "list the values that mean default"),
        (
            {"data": {"frequency": "weekly"}},
            "[data] frequency: it should be 'monthly', 'quarterly' or 'yearly'",
        ),
        ({"monitor": {"start": "2012"}}, "[monitor] start: '2012' is not a monthly period"),
        ({"monitor": {"horizons": [36]}}, "lengthen the window or shorten the horizons"),
        ({"monitor": {"horizons": [0]}}, "[monitor] horizons: it should be greater than 0"),
        ({"models": {"fi": {"covariates": ["event"]}}}, "is the event"),
        ({"charts": {"smoothing": 0}}, "[charts] smoothing"),
        ({"mail": {"host": "smtp.example"}}, "needs sender and to"),
        ({"mail": {"to": ["a@b.example\nBcc: c@d.example"]}}, "is not one e-mail address"),
        ({"mail": {"password": "hunter22"}}, "environment variable"),
        ({"schedule": {"timezone": "Mars/Olympus"}}, "is not a time zone"),
    ],
)
def test_a_fault_is_named_with_its_place(project, changes, words):
    project.configure(**changes)
    message = project.cli("status", status=2).err
    assert words in message
    assert "hunter22" not in message


def test_all_faults_come_at_once(project):
    project.configure(monitor={"window": "long"}, charts={"arl": 1})
    assert len(project.cli("run", status=2).err.splitlines()) == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(project, encoding):
    expected = project.config.public()
    project.path.write_bytes(project.path.read_text().replace("\n", "\r\n").encode(encoding))
    assert project.config.public() == expected


@pytest.mark.parametrize(
    ("content", "words"), [(b"[data", "not valid TOML"), (b"\n# \xe4", "line 2"), (None, "pdwatch init")]
)
def test_an_unreadable_file_is_explained(project, content, words):
    project.path.unlink() if content is None else project.path.write_bytes(content)
    assert words in project.cli("run", status=2).err


def test_paths_are_relative_to_the_file(project, monkeypatch):
    monkeypatch.chdir(project.folder.parent)
    assert monitor.load_config(f"{project.folder.name}/config.toml").path("var") == project.var


def test_the_archived_settings_give_the_same_configuration(project):
    config = project.config
    again = Config.model_validate(config.public())
    assert again.public() == config.public()
    assert again.definition("fi") == config.definition("fi")


def keys_of(table: type[BaseModel]):
    for name, field in table.model_fields.items():
        yield name
        for inner in _tables_in(field.annotation):
            yield from keys_of(inner)


def test_every_key_is_in_the_manual():
    manual = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    named = {word for span in re.findall(r"`([^`\n]+)`", manual) for word in re.findall(r"\w+", span)}
    assert set(keys_of(Config)) - named == set()
