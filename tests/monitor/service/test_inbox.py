import os
import sys
from itertools import repeat

import pytest

from monitor.access import writing
from monitor.service import inbox
from monitor.service.attempts import attempt
from monitor.service.inbox import look_into
from tests.monitor.mail.server import text_of
from tests.monitor.store.samples import months
from tests.project import BY, stressed_portfolio


def files(project):
    folder = project.folder / "inbox"
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def reported(project):
    return project.table("runs", reported=True)["as_of"].tolist()


@pytest.mark.slow
def test_complete_files_are_taken_and_the_others_left(project):
    for name in ("march.csv", "april.csv.part", ".hidden.csv", "~$open.xlsx"):
        project.write(months("2012-03"), f"inbox/{name}")
    project.write(stressed_portfolio()[1], "inbox/macro/rates.csv")
    (project.folder / "inbox/empty.csv").touch()
    project.cli("cycle")
    project.write(months("2012-04"), "inbox/march.csv")
    project.cli("cycle")
    assert [name for name in files(project) if "/" in name] == [
        "done/2-march.csv",
        "done/march.csv",
        "done/rates.csv",
    ]
    assert len(files(project)) == 7
    assert reported(project) == ["2012-02", "2012-03", "2012-04"]


def test_a_file_that_grows_while_it_settles_waits(project, monkeypatch):
    path = project.write(months("2012-03").head(9), "inbox/march.csv")
    monkeypatch.setattr("monitor.clock.wait", lambda *_: project.write(months("2012-03"), "inbox/march.csv"))
    found = look_into(project.config)
    assert (found.ready, found.unfinished) == ([], [path])


@pytest.mark.slow
def test_a_refused_file_is_mailed_and_holds_up_no_other(project, server):
    project.write(months("2012-03"), "inbox/march.csv")
    (project.folder / "inbox/bad.csv").write_text("x,y\n1,2\n")
    project.cli("cycle", status=1)
    assert files(project) == ["done/march.csv", "refused/bad.csv"]
    [message] = server.messages
    assert "RED fi" in message["Subject"] and "column 'obligor'" in text_of(message)


def test_a_held_delivery_is_mailed_once_and_runs_when_accepted(project, server):
    project.write(months("2012-03").head(40), "inbox/march.csv")
    project.cli("cycle", status=1)
    project.cli("cycle")
    assert server.subjects == ["[pdwatch] RED: delivery march.csv is held; accept or reject it"]
    assert reported(project) == ["2012-02"]
    project.cli("deliveries", "accept", 2, *BY)
    project.cli("cycle")
    assert reported(project) == ["2012-02", "2012-03"]


def test_a_file_that_clashes_with_a_stored_one_is_refused(project):
    """The problem is worded as one of the stored panel."""
    project.write(stressed_portfolio()[1].assign(dtd=1.0), "inbox/macro/clash.csv")
    project.write(months("2012-03"), "inbox/march.csv")
    project.cli("cycle", status=1)
    assert files(project) == ["done/march.csv", "refused/clash.csv"]


def failing_on(name, error, monkeypatch):
    def ingest(store, config, paths, kind, real=inbox.ingest_files):
        if any(path.name == name for path in paths):
            raise error
        return real(store, config, paths, kind)

    monkeypatch.setattr(inbox, "ingest_files", ingest)


def test_a_file_that_crashes_ingest_is_refused(project, monkeypatch):
    failing_on("zombie.csv", MemoryError("too much"), monkeypatch)
    for name in ("zombie.csv", "march.csv"):
        project.write(months("2012-03"), f"inbox/{name}")
    project.cli("cycle", status=1)
    assert files(project) == ["done/march.csv", "refused/zombie.csv"]
    assert "MemoryError" in project.table("alerts", rule="refused_delivery")["summary"].item()
    project.cli("cycle")


@pytest.mark.parametrize(("deaths", "outcome"), [(1, "done"), (2, "refused")])
def test_a_file_that_keeps_killing_the_process_is_refused(project, deaths, outcome):
    project.write(months("2012-03"), "inbox/march.csv")
    with writing(project.config) as store:
        # Like a killed process, these never leave their `with`.
        begun = [attempt(store, step) for step in repeat(f"ingest {look_into(project.config).ready}", deaths)]
        for each in begun:
            each.__enter__()
    project.cli("cycle", status=deaths - 1)
    assert files(project) == [f"{outcome}/march.csv"]


@pytest.mark.slow
def test_a_file_waits_when_the_store_is_at_fault_and_loaded_data_still_run(project, monkeypatch):
    project.ingest(months("2012-03"), "march.csv")
    project.write(months("2012-04"), "inbox/april.csv")
    with monkeypatch.context() as patched:
        failing_on("april.csv", OSError("No space left on device"), patched)
        project.cli("cycle", status=1)
    assert (files(project), reported(project)[-1]) == (["april.csv"], "2012-03")
    assert project.table("alerts", rule="run_failed")["state"].item() == "open"
    project.cli("cycle")
    assert reported(project)[-1] == "2012-04"


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_name_that_is_not_text(project, server):
    (project.folder / "inbox" / os.fsdecode(b"m\xe4rz\n.csv")).write_text("x\n1\n")
    project.cli("cycle", status=1)
    assert server.subjects == ["[pdwatch] RED: delivery m?rz .csv was refused; have it corrected"]
